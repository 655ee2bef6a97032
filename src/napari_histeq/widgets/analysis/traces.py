"""What the histogram draws: a trace for each channel, or for each of the compared layers."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import Any

from napari.layers import Image

from napari_histeq.core import (
    ByChannel,
    Distribution,
    Fitted,
    NothingToCountError,
    distribution,
    slice_means,
)
from napari_histeq.core.util.arrays import Array, region_shape, relative
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.results import pairs
from napari_histeq.viewer.results.naming import channel_name
from napari_histeq.viewer.state.pictures import pictures_in
from napari_histeq.viewer.state.selection import Selection
from napari_histeq.viewer.state.store import ViewerState
from napari_histeq.viewer.state.tasks import Task
from napari_histeq.widgets.common.plots import AFTER, SERIES

LIVE_METRICS = ("contrast", "entropy", "noise")


@dataclass(frozen=True, eq=False)
class Trace:
    """One layer in the histogram, with the source that it was made from."""

    source: Image
    shown: Image
    """The source itself, or its result or preview."""
    name: str
    color: str = AFTER
    is_selected: bool = True
    """False for the other channels, while one is tuned alone."""
    counted: Distribution | None = None
    metrics: dict[str, float] | None = None


def is_comparing(state: ViewerState, selection: Selection) -> bool:
    """Tell whether the selected layers are rivals, and not the channels of one picture."""
    has_versions = len(selection.layers) > len(selection.images)
    return has_versions or len(pictures_in(state, selection.images)) > 1


def list_traces(state: ViewerState, selection: Selection) -> list[Trace]:
    """List the traces for the selection, with nothing counted yet. Selected ones come first."""
    if is_comparing(state, selection):
        colored = zip(selection.layers[: len(SERIES)], cycle(SERIES))
        return [Trace(state.source_of(x), x, x.name, color) for x, color in colored]
    traces = []
    channels = [x for picture in pictures_in(state, selection.images) for x in picture if x]
    for source in channels:
        shown = state.picked.get(layers.id_of(source)) or state.front_of(source)
        is_selected = source in selection.images
        if len(channels) == 1:
            traces.append(Trace(source, shown, shown.name))
        elif is_selected or state.is_visible(shown):
            color = layers.color_of(shown)
            traces.append(Trace(source, shown, channel_name(source), color, is_selected))
    return sorted(traces, key=lambda trace: not trace.is_selected)


def plan_counting(
    state: ViewerState, trace: Trace, is_whole: bool, measures: bool
) -> tuple[Hashable, Task, Callable[[], Trace]]:
    """Return a cache key, the original's pixels, and a function that counts and measures them."""
    origin = state.origin_of(trace.shown)
    pair = pairs.pair_of(state, trace.source, trace.shown, is_whole)
    task, request = pair.task, pair.task.request()
    fit, fitted_at = origin.fit if origin else None, None
    if origin and fit and (not fit.has_parts or _is_within_one_fit(task, fit)):
        fitted_at = relative(task.region, origin.fitted_region), region_shape(origin.fitted_region)

    def count() -> Trace:
        with suppress(NothingToCountError):  # such as a slice of nothing but padding
            result = pair.result() if origin else None
            counted = distribution(task.image, request, result, pair.result_range, fit, fitted_at)
            metrics = pair.measure(LIVE_METRICS) if measures and trace.is_selected else None
            return replace(trace, counted=counted, metrics=metrics)
        return trace

    look = trace.name, trace.color, trace.is_selected, measures
    return (origin, task.key, state.version_of(trace.shown), look), task, count


def plan_means(state: ViewerState, trace: Trace, axis: int) -> tuple[Hashable, Callable[[], Array]]:
    """Return a cache key, and a function that gives each slice's mean before and after."""
    task = pairs.measured_task(state, trace.source, is_whole=True)
    origin, request = state.origin_of(trace.shown), task.request()
    fit = origin.fit if origin else None
    after: Any = None
    if origin and fit and origin.kind == "preview":
        if geometry.contains(origin.fitted_region, task.region):  # a preview holds one slice only
            after = partial(fit.compute_region, relative(task.region, origin.fitted_region))
    elif origin and geometry.contains(origin.region, task.region):
        after = pairs.pair_of(state, trace.source, trace.shown, is_whole=True).result
    return (fit, task.key), lambda: slice_means(task.image, request, axis, after and after())


def _is_within_one_fit(task: Task, fit: Fitted) -> bool:
    """Tell whether the task's pixels lie within one independently fitted slice or channel."""
    shape = region_shape(task.region)
    axes = {*task.request().split_axes(shape)}
    if not isinstance(fit.treatment, ByChannel):
        axes.update(*(request.split_axes(shape) for request in fit.treatment.requests))
    return all(shape[axis] == 1 for axis in axes)
