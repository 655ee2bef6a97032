"""Converts a Step's options to the core's arguments, given the layer and how it is viewed."""

import math
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

from napari_histeq.core.spec.options import AUTO
from napari_histeq.core.util.arrays import Interval, Shape, limits
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.file_facts import preset_channel_axis
from napari_histeq.viewer.state.settings import NO_CHANNELS, Scope, Step

# Lazy layers with more pixels get a quick fit unless the user asks for an exact one.
QUICK_ABOVE_PIXELS = 2**28
DEFAULT_TILES = 8


def channel_axis(layer: Image, step: Step) -> int | None:
    """Return the layer's channel axis under a step's options, or None if it has none."""
    if layer.rgb or step.channels == NO_CHANNELS:
        return None
    if isinstance(step.channels, int):
        return step.channels % layer.ndim
    return preset_channel_axis(layer)


def value_range(layer: Image, step: Step) -> Interval | None:
    """Return the step's black and white, within what the layer's type can hold."""
    if step.value_range is None:
        return None
    minimum, maximum = limits(np.dtype(layer.dtype))
    low, high = (min(max(end, minimum), maximum) for end in step.value_range)
    return low, high


def is_quick(layer: Image, step: Step) -> bool:
    """Tell whether a step fits a lazy layer on a sample. By default, very large ones are."""
    is_large = math.prod(geometry.resolution_shapes(layer)[0]) > QUICK_ABOVE_PIXELS
    return layers.is_lazy_layer(layer) and (is_large if step.quick is None else step.quick)


def spatial_axes(viewer: Viewer, layer: Image, step: Step) -> Shape:
    """Return the axes along which a spatial method looks: by default, those on screen."""
    if isinstance(step.spatial, tuple):
        return tuple(axis % (layer.ndim + layer.rgb) for axis in step.spatial)
    in_order = geometry.axes_in_view_order(viewer, layer)
    axes = [axis for axis in in_order if axis != channel_axis(layer, step)]
    return tuple(sorted(axes[-step.spatial :]))


def series_axes(viewer: Viewer, layer: Image, step: Step) -> Shape:
    """Return the time and depth axes: those longer than 1 that are neither on screen
    nor channels.
    """
    others = {*geometry.axes_in_view_order(viewer, layer)[-2:], channel_axis(layer, step)}
    lengths = geometry.resolution_shapes(layer)[0]
    return tuple(axis for axis, length in enumerate(lengths) if length > 1 and axis not in others)


def spatial_grid(viewer: Viewer, layer: Image, step: Step) -> list[tuple[int, float, str]]:
    """List the length in pixels, the pixel size and the unit of each spatial axis."""
    shape = geometry.resolution_shapes(layer)[0]
    sizes = np.linalg.norm(geometry.to_world(layer)[:-1, :-1], axis=0)
    axes = [axis for axis in spatial_axes(viewer, layer, step) if axis < layer.ndim]
    return [(shape[axis], float(sizes[axis]), f"{layer.units[axis]:~P}") for axis in axes]


def default_tiles(viewer: Viewer, layer: Image, step: Step) -> int | list[int]:
    """Return the default tile count; in 3D, a count for each axis that makes the tiles nearly
    cubes.
    """
    extents = [length * size for length, size, _ in spatial_grid(viewer, layer, step)]
    counts = [max(round(DEFAULT_TILES * extent / max(extents)), 1) for extent in extents]
    return counts if len(counts) == 3 else DEFAULT_TILES


def options_of(viewer: Viewer, layer: Image, step: Step) -> dict[str, Any]:
    """Convert a step's options to keyword arguments for the core, without any mask array."""
    options: dict[str, Any] = {
        "rgb": bool(layer.rgb),
        "channel_axis": channel_axis(layer, step),
        "color": step.color,
        "mask": AUTO if step.mask == AUTO else None,
        "outside": step.outside,
        "dtype": step.dtype,
        "quick": is_quick(layer, step),
        "value_range": value_range(layer, step),
        "percentiles": step.percentiles,
        "ignore": step.ignore,
    }
    spatial = spatial_axes(viewer, layer, step)
    if len(spatial) > 1 and spatial != (layer.ndim - 2, layer.ndim - 1):
        options["spatial_axes"] = spatial
    if step.scope is Scope.EACH_SLICE:
        together = {*spatial, *geometry.displayed_axes(viewer, layer), options["channel_axis"]}
        options["independent_axes"] = [a for a in range(layer.ndim) if a not in together]
    elif step.scope is Scope.AXES:
        options["independent_axes"] = step.axes
    return options
