"""An original and another layer, as arrays over the pixels that both cover."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from napari.layers import Image

from napari_histeq.core import METRICS, Fitted, as_array, fit_image, measure_result
from napari_histeq.core.util.arrays import Interval, full_region, relative
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.state import tasks
from napari_histeq.viewer.state.auto_steps import NotExaminedError, resolve
from napari_histeq.viewer.state.store import ViewerState
from napari_histeq.viewer.state.tasks import Task


@dataclass(frozen=True, eq=False)
class Pair:
    """An original and another layer, cropped to the same pixels."""

    task: Task
    """The original's pixels, with its mask and options."""
    other: Any
    palette: Fitted | None
    """The fit of a display-only layer, whose data is still the original's."""
    result_range: Interval | None
    is_spread: bool
    """Whether the other layer was rescaled to an output dtype's range, not the original's."""

    def result(self) -> Any:
        """Return the other layer's pixels, with a display-only curve applied. May be slow."""
        if self.palette is None:
            return self.other
        return fit_image(self.other, self.palette.with_curves()).result()

    def measure(self, keys: Iterable[str] = METRICS) -> dict[str, float]:
        """Compute metrics of the other layer against the original. May be slow."""
        # Without the automatic mask, since noise in empty background must count against a result.
        request = self.task.with_options(mask=None).request()
        spread = self.result_range if self.is_spread else None
        return measure_result(
            self.task.image, self.result(), request.options, request.mask, spread, keys
        )


def measured_task(state: ViewerState, layer: Image, is_whole: bool) -> Task:
    """Return the pixels to measure: all of the visible channel if `is_whole`, else the visible
    slice.
    """
    settings = state.settings_of(layer)
    with suppress(NotExaminedError):  # Auto may have found padding, which is then not counted
        settings = resolve(state, layer, settings).settings
    if not is_whole:
        return tasks.slice_task(state, layer, settings)
    whole = geometry.whole_region(layer)
    region = tasks.in_visible_channel(state.viewer, layer, settings.step, whole)
    return tasks.region_task(state, layer, settings, region, 0).with_options(quick=False)


def pair_of(state: ViewerState, original: Image, other: Image, is_whole: bool) -> Pair:
    """Crop an original and another layer to the pixels that both cover, or raise if they do not
    match.
    """
    origin = state.origin_of(other) if state.source_of(other) is original else None
    task, shapes = measured_task(state, original, is_whole), geometry.resolution_shapes(other)
    covered = origin.region if origin else full_region(shapes[0])
    if not origin and shapes[0] != geometry.resolution_shapes(original)[0]:
        raise ValueError(f"{other.name} and {original.name} differ in shape")
    if not geometry.contains(covered, task.region):  # the result is of one slice, or of a part
        task = tasks.slice_task(state, original, task.settings, covered)

    wanted = as_array(task.image).shape[: original.ndim]
    within = full_region(shapes[0]) if task.region == covered else relative(task.region, covered)
    crops = (tasks.crop(other, within, level) for level in range(len(shapes)))
    if origin and origin.pixels is not None:
        crops = (x for x in [origin.pixels if task.region == covered else origin.pixels[within]])
    data = next((x for x in crops if x.shape[: original.ndim] == wanted), None)
    if data is None:
        raise ValueError(
            f"{other.name} has no level like that of {original.name}; measure the whole layer"
        )
    record = layers.record_of(other) or {}
    result_range, steps = record.get("result_range"), record.get("steps", [record])
    is_spread = any(step.get("options", {}).get("dtype") for step in steps)
    if origin and origin.fit:
        result_range = origin.fit.find_ranges(relative(task.region, origin.fitted_region))[1]
        is_spread = any(request.options.dtype for request in origin.plan.treatment.requests)
    palette = origin.fit if origin and origin.kind == "palette" else None
    return Pair(task, data, palette, result_range, is_spread)
