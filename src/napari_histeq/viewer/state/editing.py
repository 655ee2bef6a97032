"""Edits that the controls make to settings. Each applies to all given layers as one undo step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from napari.layers import Image

from napari_histeq.core import METHODS
from napari_histeq.core.util.arrays import Interval
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.state.options import default_tiles, series_axes
from napari_histeq.viewer.state.pictures import channels_of
from napari_histeq.viewer.state.settings import AUTO, AUTO_DEFAULTS, LAYER_OPTIONS, Settings, Step
from napari_histeq.viewer.state.store import ViewerState

# These options only describe the data, so setting one does not select a method.
_DATA_OPTIONS = {"channels", "ignore", "quick"}
_AXIS_OPTIONS = {"channels", "axes", "spatial"}


def with_partners(state: ViewerState, images: Sequence[Image]) -> list[Image]:
    """Add every layer that shares a curve with one of `images`, since they are treated alike."""
    ids = (key for layer in images for key in state.settings_of(layer).step.shared_with)
    partners = (layers.image_with_id(state.viewer, key) for key in dict.fromkeys(ids))
    return list(dict.fromkeys([*images, *filter(None, partners)]))


def edit_each(
    state: ViewerState,
    images: Sequence[Image],
    change: Callable[[Image, Settings], Settings],
    control: str = "",
) -> None:
    """Apply `change` to the settings of each image. `control` names the control, for undo."""
    state.edit({layer: change(layer, state.settings_of(layer)) for layer in images}, control)


def with_method(
    state: ViewerState, layer: Image, step: Step, method: str | None, **parameters: Any
) -> Step:
    """Give a step a method. A new method starts with the parameters that it last had."""
    if method is None:
        return step if step.method is None else step.without_method()
    if method != step.method:
        usual = dict(AUTO_DEFAULTS)
        if method != AUTO:
            usual = METHODS[method].defaults() | dict(state.last_parameters.get(method, {}))
        step = fit_sizes(state, layer, replace(step, method=method, parameters=usual, gamma=1))
        if step.follows_series and not step.mask and _is_along_depth(state, layer, step):
            # The mean of a whole plane would mostly say how much of it the specimen fills.
            step = replace(step, mask=AUTO)
    return replace(step, parameters={**step.parameters, **parameters})


def _is_along_depth(state: ViewerState, layer: Image, step: Step) -> bool:
    axes = series_axes(state.viewer, layer, step)
    return bool(axes) and str(layer.axis_labels[axes[0]]).lower() == "z"


def fit_sizes(state: ViewerState, layer: Image, step: Step) -> Step:
    """Reset sizes that were given for each axis, since they were meant for other axes."""
    parameters, method = dict(step.parameters), METHODS.get(step.method or "")
    for name, value in step.parameters.items():
        if name != "kernel" and isinstance(value, list) and method:
            parameters[name] = method.parameters[name].default
    suited = default_tiles(state.viewer, layer, step)
    if "tiles" in parameters and isinstance(suited, list):
        parameters["tiles"] = suited
    return replace(step, parameters=parameters)


def set_method(
    state: ViewerState,
    images: Sequence[Image],
    method: str | None,
    parameters: Mapping[str, Any] = {},
) -> None:
    """Set the method of the open step, and any of its parameters."""

    def change(layer: Image, settings: Settings) -> Settings:
        return settings.with_step(with_method(state, layer, settings.step, method, **parameters))

    edit_each(state, images, change, " ".join(parameters))


def use_auto(state: ViewerState, images: Sequence[Image]) -> None:
    """Let Auto take over the open step. It follows a correction, and does not replace one."""

    def change(layer: Image, settings: Settings) -> Settings:
        methods = [step.method for step in settings.steps]
        if AUTO in methods:
            return replace(settings, at=methods.index(AUTO))
        method = METHODS.get(settings.step.method or "")
        if method and (method.needs_image or method.is_calibration):
            settings = settings.with_new_step()
        return settings.with_step(with_method(state, layer, settings.step, AUTO))

    edit_each(state, images, change)


def set_black_and_white(
    state: ViewerState, ranges: Mapping[Image, Interval | None], **more: Any
) -> None:
    """Set each picture's black and white, whichever step is open. `more` may set its gamma."""

    def change(layer: Image, settings: Settings) -> Settings:
        changes: dict[str, Any] = {"value_range": ranges[layer], "percentiles": None} | more
        return settings.with_step(replace(settings.steps[0], **changes), at=0)

    edit_each(state, list(ranges), change, "black and white")


def set_options(
    state: ViewerState, images: Sequence[Image], method: str | None = None, **changes: Any
) -> None:
    """Set options of the open step. An empty step also gets `method`, so that they show."""

    def change(layer: Image, before: Settings) -> Settings:
        if layer.ndim != images[0].ndim and changes.keys() & _AXIS_OPTIONS:
            return before
        step = replace(before.step, **changes)
        if step.is_empty and changes.keys() - _DATA_OPTIONS:
            step = with_method(state, layer, step, method)
        elif "spatial" in changes:
            step = fit_sizes(state, layer, step)
        names = changes.keys() & LAYER_OPTIONS
        if step.scope.is_layer_wide or before.step.scope.is_layer_wide:
            names |= changes.keys() & {"scope", "view"}
        shared = {name: changes[name] for name in names}
        steps = tuple(replace(other, **shared) for other in before.with_step(step).steps)
        return replace(before, steps=steps)

    edit_each(state, images, change, " ".join(changes))


def correct_fading_first(state: ViewerState, images: Sequence[Image]) -> None:
    """Insert a bleaching correction before the existing steps."""

    def change(layer: Image, settings: Settings) -> Settings:
        step = replace(settings.steps[0].next_empty_step(), dtype=None)
        return Settings(
            (with_method(state, layer, step, "bleach"), *settings.steps), settings.at + 1
        )

    edit_each(state, images, change)


def share_curve(state: ViewerState, images: Sequence[Image], method: str | None) -> None:
    """Make matching channels of the images share one curve, using the first one's steps."""
    groups: dict[int, list[Image]] = {}
    for layer in images:
        groups.setdefault(channels_of(state, layer).index(layer), []).append(layer)
    edited: dict[Image, Settings] = {}
    for group in groups.values():
        settings, ids = state.settings_of(group[0]), tuple(map(layers.id_of, group))
        if settings.is_untouched:
            settings = settings.with_step(with_method(state, group[0], settings.step, method))
        steps = tuple(replace(step, shared_with=ids) for step in settings.steps)
        edited |= dict.fromkeys(group, Settings(steps, settings.at))
    state.edit(edited)
