"""A layer's pixels, masks and options, read on the main thread so that any thread can use them."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

from napari_histeq.core import Request, as_array, sliceable
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import Region, Shape, full_region, region_shape, relative
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.masks import mask_on_grid
from napari_histeq.viewer.state.options import channel_axis, options_of
from napari_histeq.viewer.state.settings import Scope, Settings, Step
from napari_histeq.viewer.state.store import ViewerState

# A pyramid's slice is read from the finest level where it has at most this many pixels.
MAX_SLICE_PIXELS = 2**22


@dataclass(frozen=True, eq=False)
class Task:
    """A region of a layer, with the options and the mask of each step."""

    layer: Image
    settings: Settings
    data: Any
    """The layer's data when the task was made, to tell later whether it is stale."""
    region: Region
    resolution: int | None
    """The pyramid level that `image` is from, or None for all levels."""
    image: Any
    options: tuple[dict[str, Any], ...]
    masks: tuple[Any, ...]
    versions: tuple[Hashable, ...]
    """`ViewerState.version_of` the layer, then of each step's mask."""
    names: dict[str, Any]
    """Provenance for the record: the region, the mask's position, and what the fit used."""
    fitted_on: tuple["Task", ...] = ()
    """What to fit to instead of `image`: the region in view, or all layers sharing a curve."""

    @property
    def is_whole(self) -> bool:
        return self.region == geometry.whole_region(self.layer)

    @property
    def key(self) -> Hashable:
        """A cache key, equal for tasks with the same pixels, masks and options."""
        spans = tuple((span.start, span.stop) for span in self.region)
        options = tuple(Options.checked(**options) for options in self.options)
        return self.versions, spans, self.resolution, options, tuple(x.key for x in self.fitted_on)

    @property
    def caveat(self) -> str:
        return f"From level {self.resolution} of the pyramid." if self.resolution else ""

    def is_current(self, viewer: Viewer) -> bool:
        """Tell whether the layer is still in the viewer, with the same data."""
        return self.layer in viewer.layers and self.layer.data is self.data

    def request(self, method: str = "he", at: int = 0, /, **arguments: Any) -> Request:
        """Make the core's request for a method, with the options and mask of step `at`."""
        mask = {} if self.masks[at] is None else {"mask": self.masks[at]}
        return Request.checked(method, **(self.options[at] | mask | arguments))

    def with_options(self, **changes: Any) -> "Task":
        """Change some options of every step."""
        return replace(self, options=tuple(options | changes for options in self.options))

    def with_fitted_on(self, others: tuple["Task", ...]) -> "Task":
        """Fit to other pixels than the task's own."""
        return replace(self, fitted_on=others)

    def first_steps(self, count: int) -> "Task":
        """Drop all but the first `count` steps."""
        settings, versions = Settings(self.settings.steps[:count]), self.versions[: count + 1]
        options, masks = self.options[:count], self.masks[:count]
        return replace(
            self, settings=settings, options=options, masks=masks, versions=versions, fitted_on=()
        )

    def placement(self, region: Region | None = None) -> dict[str, Any]:
        """Return the transform arguments that align a result with `region`, by default the task's
        own.
        """
        return geometry.placement(
            self.layer, *find_grid(self.layer, region or self.region, self.resolution or 0)
        )

    def index_of(self, region: Region) -> Region | None:
        """Convert a region of the layer to an index into `image`; None if the task does not cover
        it.
        """
        if region == self.region:
            return full_region(as_array(self.image).shape[: self.layer.ndim])
        is_within = geometry.contains(self.region, region) and not self.resolution
        return relative(region, self.region) if is_within else None

    def visible_index(self, viewer: Viewer) -> Region | None:
        """Return the slice on screen as an index into `image`; None if the task does
        not cover it.
        """
        try:
            return self.index_of(geometry.visible_region(viewer, self.layer))
        except ValueError:
            return None


def task_of(state: ViewerState, layer: Image, settings: Settings) -> Task:
    """Make the task that Apply runs: for the whole layer or one slice, according to the scope."""
    step, viewer = settings.steps[0], state.viewer

    def in_scope(image: Image) -> Task:
        is_slice = step.scope is Scope.THIS_SLICE
        region = (
            geometry.visible_region(viewer, image) if is_slice else geometry.whole_region(image)
        )
        return region_task(state, image, settings, region)

    task, partners = in_scope(layer), [layers.image_with_id(viewer, x) for x in step.shared_with]
    if len(members := tuple(map(in_scope, filter(None, partners)))) > 1:
        names = {"shared_with": [member.layer.name for member in members]}
        return replace(task, fitted_on=members, names=task.names | names)
    if step.scope is not Scope.IN_VIEW:
        return task
    view = in_all_channels(layer, step, tuple(slice(*span) for span in step.view))
    seen, shapes = slice_task(state, layer, settings, view), geometry.resolution_shapes(layer)
    spans = geometry.at_resolution(seen.region, shapes[0], shapes[seen.resolution or 0])
    fitted_on = {"level": seen.resolution, "region": [[span.start, span.stop] for span in spans]}
    return replace(task, fitted_on=(seen,), names=task.names | {"fitted_on": fitted_on})


def slice_task(
    state: ViewerState, layer: Image, settings: Settings, region: Region | None = None
) -> Task:
    """Make a task for the visible slice or `region`, at a pyramid level that is quick to read."""
    region = region or geometry.visible_region(state.viewer, layer)
    shapes = geometry.resolution_shapes(layer)
    sizes = [math.prod(region_shape(geometry.at_resolution(region, shapes[0], s))) for s in shapes]
    level = next((i for i, size in enumerate(sizes) if size <= MAX_SLICE_PIXELS), len(sizes) - 1)
    return region_task(state, layer, settings, region, level).with_options(quick=False)


def region_task(
    state: ViewerState,
    layer: Image,
    settings: Settings,
    region: Region,
    resolution: int | None = None,
) -> Task:
    """Make a task for a region, at one pyramid level or else at all. No pixel is read."""
    viewer, count = state.viewer, len(geometry.resolutions(layer))
    images: dict[Shape, tuple[int, Any]] = {}
    for level in range(count) if resolution is None else [resolution]:
        image = crop(layer, region, level)
        images.setdefault(image.shape, (level, image))  # levels may differ only across slices
    as_array(next(iter(images.values()))[1], f"layer “{layer.name}”")

    masks, versions, names = list[Any](), [state.version_of(layer)], dict[str, Any]()
    for step in settings.steps:
        drawn = layers.mask_with_id(viewer, step.mask)
        if drawn is None or not len(drawn.data):
            if step.needs_mask:
                raise ValueError("this recipe needs a mask; choose one under Options")
            masks.append(None)
            versions.append(None)
            continue
        masks.append(_pyramid([_mask(viewer, drawn, layer, region, x) for x, _ in images.values()]))
        if drawn.ndim > layer.ndim:
            names["point"] = geometry.point_in(viewer, drawn).tolist()
        versions.append((state.version_of(drawn), *names.get("point", ())))
    if region != geometry.whole_region(layer):
        names["region"] = [[span.start, span.stop] for span in region]
    return Task(
        layer=layer,
        settings=settings,
        data=layer.data,
        region=region,
        resolution=resolution,
        image=_pyramid([image for _, image in images.values()]),
        options=tuple(options_of(viewer, layer, step) for step in settings.steps),
        masks=tuple(masks),
        versions=tuple(versions),
        names=names,
    )


def in_all_channels(layer: Image, step: Step, region: Region) -> Region:
    """Widen a region to all channels of a layer that has a channel axis."""
    whole, axis = geometry.whole_region(layer), channel_axis(layer, step)
    return tuple(whole[at] if at == axis else span for at, span in enumerate(region))


def in_visible_channel(viewer: Viewer, layer: Image, step: Step, region: Region) -> Region:
    """Narrow a region to the channel on screen, if the layer has a channel axis."""
    if (axis := channel_axis(layer, step)) is None:
        return region
    return (*region[:axis], geometry.visible_region(viewer, layer)[axis], *region[axis + 1 :])


def crop(layer: Image, region: Region, resolution: int) -> Any:
    """Crop one pyramid level to a region given in full-resolution pixels. Nothing is copied."""
    shapes, data = geometry.resolution_shapes(layer), geometry.resolutions(layer)[resolution]
    if region == full_region(shapes[0]):
        return data
    return sliceable(data, layer.rgb)[geometry.at_resolution(region, shapes[0], shapes[resolution])]


def covered_by(viewer: Viewer, drawn: layers.MaskLayer, task: Task, region: Region) -> Any:
    """Return a boolean mask of where a Labels or Shapes layer covers a region of the
    task's layer.
    """
    layer, level = task.layer, task.resolution or 0
    mask = sliceable(_mask(viewer, drawn, layer, region, level))
    return np.broadcast_to(mask != 0, crop(layer, region, level).shape[: layer.ndim])


def _pyramid(levels: list[Any]) -> Any:
    return levels if len(levels) > 1 else levels[0]


def find_grid(layer: Image, region: Region, resolution: int) -> tuple[list[float], list[float]]:
    """Return a crop's offset and pixel size along each axis, in full-resolution pixels."""
    shapes, offsets, factors = geometry.resolution_shapes(layer), [], []
    coarse = geometry.at_resolution(region, shapes[0], shapes[resolution])
    for span, own, full, length in zip(region, coarse, shapes[0], shapes[resolution], strict=True):
        is_thin = span.stop - span.start == 1
        factors.append(1.0 if is_thin else full / length)
        offsets.append(span.start if is_thin else (own.start + 0.5) * full / length - 0.5)
    return offsets, factors


def _mask(
    viewer: Viewer, drawn: layers.MaskLayer, layer: Image, region: Region, resolution: int
) -> Any:
    offset, factors = find_grid(layer, region, resolution)
    to_layer = np.diag([*factors, 1.0])
    to_layer[:-1, -1] = offset
    return mask_on_grid(
        drawn,
        geometry.to_world(layer) @ to_layer,
        viewer.layers.extent.units and layer.units,
        tuple(crop(layer, region, resolution).shape[: layer.ndim]),
        geometry.point_in(viewer, drawn).tolist(),
    )
