"""An original and another layer, as arrays over the pixels that both cover."""

from dataclasses import dataclass
from typing import Any

from napari_histeq.core import Fit, as_array
from napari_histeq.core.util.arrays import Interval, Region, region_of, relative
from napari_histeq.viewer import geometry, layers, tasks
from napari_histeq.viewer.tasks import Task


@dataclass(frozen=True, eq=False)
class Pair:
    """An original and another layer, cut to the same pixels."""

    task: Task
    """The original's pixels, with its mask and options."""
    other: Any
    palette: Fit | None
    """The fit of a display-only layer, whose data is still the original's."""
    result_range: Interval | None
    is_spread: bool

    def result(self) -> Any:
        """The other layer's pixels as they are shown. This may take time."""
        if self.palette is None:
            return self.other
        return self.palette.result_for(self.other)


def view_of(viewer: Any, layer: Any, is_whole: bool) -> Task:
    """All of a layer, or its visible slice, for counting and measuring exactly."""
    if not is_whole:
        return tasks.glance(viewer, layer)
    whole = region_of(geometry.resolution_shapes(layer)[0])
    return tasks.prepare(viewer, layer, whole, resolution=0).with_options(quick=False)


def pair_of(viewer: Any, original: Any, other: Any, is_whole: bool) -> Pair:
    origin = layers.origin_of(other) if layers.source_of(viewer, other) is original else None
    task, shapes = view_of(viewer, original, is_whole), geometry.resolution_shapes(other)
    covered = origin.region if origin else region_of(shapes[0])
    if not origin and shapes[0] != geometry.resolution_shapes(original)[0]:
        raise ValueError(f"{other.name} and {original.name} differ in shape")
    if not _contains(covered, task.region):  # the result is of one slice
        task = tasks.prepare(viewer, original, covered, task.resolution)

    wanted = as_array(task.image).shape[: original.ndim]
    cuts = (
        tasks.cut(other, _within(task.region, covered, shapes[0]), i) for i in range(len(shapes))
    )
    data = next((x for x in cuts if x.shape[: original.ndim] == wanted), None)
    if data is None:
        raise ValueError(
            f"{other.name} has no level like that of {original.name}; measure the whole layer"
        )

    fit, record = origin.fit if origin else None, layers.record_of(other) or {}
    result_range, is_spread = record.get("result_range"), record.get("options", {}).get("dtype")
    if fit:
        result_range, is_spread = fit.result_range, fit.request.options.dtype
    palette = fit if origin and origin.kind == "palette" else None
    return Pair(task, data, palette, result_range, bool(is_spread))


def _contains(outer: Region, inner: Region) -> bool:
    return all(o.start <= i.start and i.stop <= o.stop for o, i in zip(outer, inner, strict=True))


def _within(region: Region, covered: Region, shape: tuple[int, ...]) -> Region:
    return region_of(shape) if region == covered else relative(region, covered)
