"""What was done to the selected picture, as text for a paper's methods or a caption."""

import re
from collections.abc import Callable, Sequence

import numpy as np
from napari.layers import Image

from napari_histeq.core import METHODS, Fitted, read_treatment
from napari_histeq.recipes.sentence import write_sentence, write_sentences
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.base.file_facts import facts_of
from napari_histeq.viewer.results.description import ShownChannel
from napari_histeq.viewer.results.naming import channel_name
from napari_histeq.viewer.results.results import record_of
from napari_histeq.viewer.state.plans import Plan
from napari_histeq.viewer.state.store import ViewerState

NOT_ADJUSTED = "The values were not adjusted."
SHARED = "One curve was fitted to all the images that are compared."
EDITED = "Some pixels were edited by hand."
# The word in the name that napari gives a projection, and ours for it.
_PROJECTIONS = {
    "max": "maximum",
    "min": "minimum",
    "std": "standard deviation",
    "sum": "sum",
    "mean": "mean",
    "median": "median",
}


def methods_text(
    state: ViewerState, channels: Sequence[ShownChannel], edited: Sequence[Image | None] = ()
) -> Callable[..., str]:
    """Read the layers now, and return a function that writes the text in the background.

    That function may be given a way to fit a plan, and other names for the channels.
    """
    own_names = [channel_name(channel.source) for channel in channels]
    displays = [_describe_display(state, channel.shown) for channel in channels]
    stored = [layers.record_of(channel.shown) for channel in channels]
    projection = _describe_projection(channels[0].source)
    earlier = facts_of(channels[0].source).get("record")

    def write(fit_of: Callable[[Plan], Fitted] = Plan.fit, names: Sequence[str] = own_names) -> str:
        records = {}
        for at, channel in enumerate(channels):
            if record := stored[at]:
                records[at] = record
            elif channel.plan:
                records[at] = record_of(channel.plan, fit_of(channel.plan))

        # Each sentence, with the indices of the channels that it is about.
        said: list[tuple[Sequence[int], str]] = list(write_sentences(records).items())
        if not earlier:
            said.append(([at for at in range(len(channels)) if at not in records], NOT_ADJUSTED))
        facts = {at: record.get("layer", {}) for at, record in records.items()}
        said.append(([at for at in facts if "shared_with" in facts[at]], SHARED))
        by_hand = [at for at in facts if "edited" in facts[at] or channels[at].shown in edited]
        said.append((by_hand, EDITED))
        said += [([at], display) for at, display in enumerate(displays) if display]

        sentences = [f"The file was itself a result. {write_sentence(earlier)}"] if earlier else []
        for group, sentence in said:
            if group and len(names) > 1:
                sentences.append(f"{', '.join(names[at] for at in group)}: {sentence}")
            elif group:
                sentences.append(sentence)
        if projection:
            sentences.append(projection)
        return _cite_once(" ".join(sentences))

    return write


def _cite_once(text: str) -> str:
    """Keep only the first mention of each method's source, since channels often share a method."""
    for method in METHODS.values():
        before, citation, after = text.partition(f"; source: {method.source})")
        if citation:
            text = before + citation + after.replace(citation, ")")
    return text


def _describe_projection(source: Image) -> str:
    """Say that a layer was made by napari's own Projections menu, if its name or axes show it."""
    named = re.search(rf" ({'|'.join(_PROJECTIONS)})-proj\b", source.name)
    if named:
        text = f"The image is a {_PROJECTIONS[named[1]]} projection of a stack, made in napari"
    elif len(facts_of(source).get("axes", "")) > source.ndim:
        text = "The image was reduced from a stack outside napari-histeq"
    else:
        return ""
    if record := layers.record_of(source):
        return f"{text} after step {len(read_treatment(record).steps)} of the adjustment."
    return f"{text}."


def _describe_display(state: ViewerState, layer: Image | None) -> str:
    """Give the contrast limits, gamma and opacity, unless they are a result's defaults."""
    if layer is None:
        return ""
    origin, (low, high) = state.origin_of(layer), layer.contrast_limits
    if origin and origin.kind == "palette":
        return ""
    words = []
    if origin is None or not np.allclose(layer.contrast_limits, origin.limits):
        words.append(f"from {low:.6g} to {high:.6g}")
    if layer.gamma != 1:
        words.append(f"with a gamma of {layer.gamma:.3g}")
    if layer.opacity != 1:
        words.append(f"at {layer.opacity:.0%} opacity")
    return f"It is displayed {', '.join(words)}." if words else ""
