"""Names results by the settings in which they differ. A name set by the user is kept."""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from napari.layers import Image

from napari_histeq.core.spec.options import Options
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.base.file_facts import facts_of
from napari_histeq.viewer.state.auto_steps import find_auto_step
from napari_histeq.viewer.state.settings import AUTO
from napari_histeq.viewer.state.store import Origin, ViewerState

GIVEN_NAME_KEY = "histeq_name"
_SHORT_NAMES = {"value_range": "range", "independent_axes": "along", "dtype": "type"}


def name_for(origin: Origin, differences: str = "") -> str:
    """Name a result after its source and its methods."""
    steps = [x.with_explicit_method() for x in origin.plan.settings.steps if not x.is_empty]
    methods = dict.fromkeys("Auto" if step.method == AUTO else step.method for step in steps)
    words = [origin.source.name, *methods, differences]
    if origin.kind == "palette":
        words.append("(display)")
    return " ".join(filter(None, words))


def rename_results(state: ViewerState, source: Image) -> None:
    """Add to the names of a source's results the settings in which those of one method differ."""
    results = state.results_of(source)
    phrases = {layer: _setting_phrases(layer, origin) for layer, origin in results.items()}
    for layer, origin in results.items():
        alike = [phrases[x] for x, other in results.items() if name_for(other) == name_for(origin)]
        own = phrases[layer].items()
        differing = [words for key, words in own if any(x.get(key) != words for x in alike)]
        name = name_for(origin, ", ".join(differing))
        if _has_our_name(layer):
            if not layer.name.startswith(f"{name} ["):  # napari's suffix for a duplicate name
                layer.name = name
            layer.metadata[GIVEN_NAME_KEY] = layer.name


def _has_our_name(layer: Image) -> bool:
    return bool(layer.metadata.get(GIVEN_NAME_KEY) == layer.name)


def _setting_phrases(layer: Image, origin: Origin) -> dict[str, str]:
    """Write each of a result's parameters and changed options as a phrase for its name."""
    record = layers.record_of(layer) or {}
    defaults, names, values = Options().plain(), record.get("layer", {}), dict[str, Any]()
    for step in record.get("steps", [record]):
        options = {key: x for key, x in step.get("options", {}).items() if x != defaults.get(key)}
        values |= step.get("parameters", {}) | options
    if (at := find_auto_step(origin.plan.settings)) is not None:  # what Auto chose is left out
        auto = origin.plan.settings.steps[at]
        values = {**auto.parameters, "amount": auto.amount, "value_range": auto.value_range}
    values |= {key: names[key] for key in ("mask", "reference") if key in names}
    if "region" in names:
        values["slice"] = [start for start, stop in names["region"] if stop - start == 1]
    if "fitted_on" in names:
        values["fitted to"] = "view"
    if "shared_with" in names:
        values["curve"] = "shared"
    return {key: f"{_SHORT_NAMES.get(key, key)} {_text(value)}" for key, value in values.items()}


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "–".join(map(_text, value))
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)


def picture_name(named: Sequence[Image]) -> str:
    """Name the picture whose channels these layers are, after its file or their common start."""
    if len(named) > 1 and (name := facts_of(named[0]).get("picture_name")):
        return str(name)
    words = zip(*(layer.name.split() for layer in named), strict=False)
    return " ".join(same[0] for same in takewhile(lambda same: len(set(same)) == 1, words))


def channel_name(source: Image) -> str:
    """Return a layer's present name, without the file's name if it is one of several channels."""
    name = source.name.removeprefix(f"{facts_of(source).get('picture_name')} ")
    return f"Channel {name}" if name.isdecimal() and name != source.name else name


def rename_channel(state: ViewerState, source: Image, name: str) -> None:
    """Rename a channel: its layer, its results, and what a saved file will call it."""
    picture = facts_of(source).get("picture_name")
    for layer in state.versions_of(source):
        facts_of(layer)["channel"] = name
    source.name = f"{picture} {name}" if picture else name
    rename_results(state, source)
