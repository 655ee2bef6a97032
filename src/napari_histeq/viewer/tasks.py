"""From a layer and the user's choices to arrays and a request, which any thread can work on."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_histeq.core import Request, as_array, is_lazy, sliceable
from napari_histeq.core.util.arrays import Region, Shape, limits, region_of, shape_of
from napari_histeq.viewer import geometry
from napari_histeq.viewer.choices import Choices, Range, Scope, choices_of, parse_numbers
from napari_histeq.viewer.masks import mask_on_grid

# Lazy layers with more pixels get a quick fit unless the user asks for an exact one.
QUICK_ABOVE_PIXELS = 2**28
# A glance at a pyramid uses the finest level whose slice is no larger.
GLANCE_PIXELS = 2**22


@dataclass(frozen=True, eq=False)
class Task:
    """The pixels, mask and options of a layer, cut loose from the viewer."""

    layer: Any
    data: Any
    """The layer's data when the task was made, to tell later whether it is stale."""
    region: Region
    resolution: int | None
    """The one level that `image` is from, or None for all of them."""
    image: Any
    mask: Any
    options: dict[str, Any]
    layers: dict[str, Any]
    """For the record: the region, and the names of the other layers that took part."""

    @property
    def is_whole(self) -> bool:
        return self.region == region_of(geometry.resolution_shapes(self.layer)[0])

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for tasks that count the same pixels in the same way, unless those are edited."""
        mask = self.layers.get("mask") and choices_of(self.layer).mask
        spans = tuple((span.start, span.stop) for span in self.region)
        point = tuple(self.layers.get("point", ()))
        return self.layer, spans, self.resolution, self.request().options, mask, point

    @property
    def caveat(self) -> str:
        return f"From level {self.resolution} of the pyramid." if self.resolution else ""

    def visible(self, viewer: Any) -> Region | None:
        """The slice on screen as an index into `image`, if it is in there."""
        try:
            return self.local(geometry.visible_region(viewer, self.layer))
        except ValueError:
            return None

    def is_current(self, viewer: Any) -> bool:
        return self.layer in viewer.layers and self.layer.data is self.data

    def request(self, method: str = "he", **parameters: Any) -> Request:
        return Request.checked(method, mask=self.mask, **self.options, **parameters)

    def with_options(self, **changes: Any) -> "Task":
        return replace(self, options=self.options | changes)

    def placement(self, region: Region | None = None) -> dict[str, Any]:
        """The geometry of the result for a region of the layer; by default, the task's own."""
        return geometry.placement(
            self.layer, *_grid(self.layer, region or self.region, self.resolution or 0)
        )

    def local(self, region: Region) -> Region | None:
        """A region of the layer as an index into `image`; None if the task does not cover it."""
        if region == self.region:
            return region_of(as_array(self.image).shape[: self.layer.ndim])
        return region if self.is_whole and not self.resolution else None


def is_lazy_layer(layer: Any) -> bool:
    return bool(layer.multiscale) or is_lazy(layer.data)


def is_quick(layer: Any) -> bool:
    is_large = math.prod(geometry.resolution_shapes(layer)[0]) > QUICK_ABOVE_PIXELS
    chosen = choices_of(layer).quick
    return is_lazy_layer(layer) and (is_large if chosen is None else chosen)


def spatial_axes(viewer: Any, layer: Any) -> Shape:
    chosen = choices_of(layer).spatial
    if isinstance(chosen, tuple):
        return tuple(axis % (layer.ndim + layer.rgb) for axis in chosen)
    return tuple(sorted(geometry.axes_by_depth(viewer, layer)[-chosen:]))


def prepare(
    viewer: Any, layer: Any, region: Region | None = None, resolution: int | None = None
) -> Task:
    """What Apply works on; or the region and the level that are given."""
    if region is None and choices_of(layer).scope is Scope.THIS_SLICE:
        region = geometry.visible_region(viewer, layer)
    return _prepare(
        viewer, layer, region or region_of(geometry.resolution_shapes(layer)[0]), resolution
    )


def glance(viewer: Any, layer: Any) -> Task:
    """The visible slice alone, and of a pyramid on a coarse level, so that little is read."""
    region, shapes = geometry.visible_region(viewer, layer), geometry.resolution_shapes(layer)
    sizes = [math.prod(shape_of(geometry.at_resolution(region, shapes[0], s))) for s in shapes]
    resolution = next((i for i, size in enumerate(sizes) if size <= GLANCE_PIXELS), len(sizes) - 1)
    return _prepare(viewer, layer, region, resolution).with_options(quick=False)


def cut(layer: Any, region: Region, resolution: int) -> Any:
    """A region of a layer, given on its finest level. Nothing is read or copied."""
    shapes = geometry.resolution_shapes(layer)
    data = layer.data[resolution] if layer.multiscale else layer.data
    if region == region_of(shapes[0]):
        return data
    return sliceable(data, layer.rgb)[geometry.at_resolution(region, shapes[0], shapes[resolution])]


def _grid(layer: Any, region: Region, resolution: int) -> tuple[list[float], list[float]]:
    """Where the first pixel of a cut lies on the finest level, and how large its pixels are."""
    shapes = geometry.resolution_shapes(layer)
    lengths = shape_of(geometry.at_resolution(region, shapes[0], shapes[resolution]))
    factors = [fine / coarse for fine, coarse in zip(shape_of(region), lengths, strict=True)]
    return [s.start + (factor - 1) / 2 for s, factor in zip(region, factors, strict=True)], factors


def _prepare(viewer: Any, layer: Any, region: Region, resolution: int | None) -> Task:
    choices, shapes = choices_of(layer), geometry.resolution_shapes(layer)
    resolutions = list(range(len(shapes))) if resolution is None else [resolution]
    images = [cut(layer, region, index) for index in resolutions]
    as_array(images[0], f"layer “{layer.name}”")
    # A slice of a pyramid that shrinks only across slices is no pyramid.
    distinct = [i for i, x in enumerate(images) if not i or x.shape != images[i - 1].shape]
    resolutions, images = [resolutions[i] for i in distinct], [images[i] for i in distinct]

    masks, names = [None], {}
    if choices.mask is not None and choices.mask in viewer.layers:
        masks = [
            _mask(viewer, layer, region, i, x.shape)
            for i, x in zip(resolutions, images, strict=True)
        ]
        names = {"mask": choices.mask.name}
        if choices.mask.ndim > layer.ndim:
            names["point"] = list(map(float, viewer.dims.point))
    elif choices.needs_mask:
        raise ValueError("this recipe needs a mask; choose one under More options")
    if region != region_of(shapes[0]):
        names["region"] = [[span.start, span.stop] for span in region]

    image, mask = (x if len(x) > 1 else x[0] for x in (images, masks))
    return Task(
        layer, layer.data, region, resolution, image, mask, _options(viewer, layer, choices), names
    )


def _mask(viewer: Any, layer: Any, region: Region, resolution: int, shape: Shape) -> Any:
    offset, factors = _grid(layer, region, resolution)
    to_layer = np.diag([*factors, 1.0])
    to_layer[:-1, -1] = offset
    to_world = geometry.to_world(layer) @ to_layer
    return mask_on_grid(
        choices_of(layer).mask, to_world, tuple(shape[: layer.ndim]), viewer.dims.point
    )


def _options(viewer: Any, layer: Any, choices: Choices) -> dict[str, Any]:
    options: dict[str, Any] = {
        "rgb": bool(layer.rgb),
        "color": choices.color,
        "outside": choices.outside,
        "dtype": choices.dtype,
        "quick": is_quick(layer),
    }
    if choices.ignore.strip():
        numbers = parse_numbers(choices.ignore, "Ignore", (1, 2))
        options["ignore"] = numbers if len(numbers) == 2 else numbers[0]

    spatial = spatial_axes(viewer, layer)
    if spatial != (layer.ndim - 2, layer.ndim - 1):
        options["spatial_axes"] = spatial
    if choices.scope is Scope.EACH_SLICE:
        together = {*spatial, *geometry.displayed_axes(viewer, layer)}
        options["independent_axes"] = [a for a in range(layer.ndim) if a not in together]
    elif choices.scope is Scope.AXES:
        options["independent_axes"] = choices.axes

    if choices.range is Range.PERCENTILES:
        options["percentiles"] = choices.percentiles
    elif choices.range is Range.TYPED:
        options["value_range"] = parse_numbers(choices.typed, "The typed range", (2,))
    elif choices.range is Range.CONTRAST_LIMITS:
        least, greatest = limits(np.dtype(layer.dtype))
        options["value_range"] = [
            min(max(float(x), least), greatest) for x in layer.contrast_limits
        ]
    return options
