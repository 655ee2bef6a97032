"""What was done to the selected picture, as text for a paper's methods or a caption."""

from collections.abc import Callable, Sequence

import numpy as np
from napari.layers import Image

from napari_histeq.core import Fitted
from napari_histeq.recipes.sentence import write_sentence, write_sentences
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.base.file_facts import facts_of
from napari_histeq.viewer.results.description import ShownChannel
from napari_histeq.viewer.results.naming import channel_name
from napari_histeq.viewer.results.results import record_of
from napari_histeq.viewer.state.plans import Plan
from napari_histeq.viewer.state.store import ViewerState

NOT_ADJUSTED = "The values were not adjusted."
_REMARKS = {
    "shared_with": "One curve was fitted to all the images that are compared.",
    "edited": "Some pixels were edited by hand.",
}


def methods_text(
    state: ViewerState, channels: Sequence[ShownChannel], edited: Sequence[Image | None] = ()
) -> Callable[..., str]:
    """Read the layers now, and return a function that writes the text in the background."""
    names = [channel_name(channel.source) for channel in channels]
    displays = [_display(state, channel.shown) for channel in channels]
    records = [layers.record_of(channel.shown) for channel in channels]

    earlier = facts_of(channels[0].source).get("record")

    def text(fit_of: Callable[[Plan], Fitted] = Plan.fit) -> str:
        known = {}
        for at, (record, plan) in enumerate(zip(records, (x.plan for x in channels), strict=True)):
            if record := record or (record_of(plan, fit_of(plan)) if plan else None):
                known[at] = record
        said = list(write_sentences(known).items())
        if not earlier:
            said.append((tuple(at for at in range(len(channels)) if at not in known), NOT_ADJUSTED))
        facts = [set(known.get(at, {}).get("layer", ())) for at in range(len(channels))]
        for own, channel in zip(facts, channels, strict=True):
            if channel.shown in edited:
                own.add("edited")
        for key, remark in _REMARKS.items():
            said.append((tuple(at for at, own in enumerate(facts) if key in own), remark))
        said += [((at,), display) for at, display in enumerate(displays) if display]
        sentences = [f"The file was itself a result. {write_sentence(earlier)}"] if earlier else []
        for group, sentence in said:
            if group and len(names) > 1:
                sentences.append(f"{', '.join(names[at] for at in group)}: {sentence}")
            elif group:
                sentences.append(sentence)
        return " ".join(sentences)

    return text


def _display(state: ViewerState, layer: Image | None) -> str:
    """A sentence on the contrast limits, gamma and opacity, unless they are a result's defaults."""
    if layer is None:
        return ""
    origin, (low, high) = state.origin_of(layer), layer.contrast_limits
    if origin and origin.kind == "palette":
        return ""
    is_as_given = origin is not None and np.allclose(layer.contrast_limits, origin.limits)
    settings = {
        f"from {low:.6g} to {high:.6g}": not is_as_given,
        f"with a gamma of {layer.gamma:.3g}": layer.gamma != 1,
        f"at {layer.opacity:.0%} opacity": layer.opacity != 1,
    }
    words = [text for text, holds in settings.items() if holds]
    return f"It is displayed {', '.join(words)}." if words else ""
