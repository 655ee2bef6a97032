"""Where a layer's pixels lie in the world, and which of them the user is looking at."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_histeq.core.util.arrays import Array, Region, Shape, nearest_index


def resolution_shapes(layer: Any) -> list[Shape]:
    """The shape of each level, finest first, without the colour axis."""
    resolutions = layer.data if layer.multiscale else [layer.data]
    return [tuple(map(int, resolution.shape[: layer.ndim])) for resolution in resolutions]


def to_world(layer: Any) -> Array:
    """The homogeneous matrix from the layer's data coordinates to the world's."""
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, -1] = layer.data_to_world(np.zeros(layer.ndim))
    for axis, step in enumerate(np.eye(layer.ndim)):
        matrix[:-1, axis] = layer.data_to_world(step) - matrix[:-1, -1]
    return matrix


def axes_by_depth(viewer: Any, layer: Any) -> Shape:
    """The layer's axes in the viewer's order, so that those on screen come last."""
    missing = viewer.dims.ndim - layer.ndim
    return tuple(axis - missing for axis in viewer.dims.order if axis >= missing)


def displayed_axes(viewer: Any, layer: Any) -> Shape:
    return axes_by_depth(viewer, layer)[-viewer.dims.ndisplay :]


def visible_region(viewer: Any, layer: Any) -> Region:
    """The slice on screen, or in the 3D view the volume, with length 1 along the other axes."""
    displayed, spans = displayed_axes(viewer, layer), []
    position = np.round(layer.world_to_data(viewer.dims.point)).astype(int).tolist()
    for axis, (at, length) in enumerate(zip(position, resolution_shapes(layer)[0], strict=True)):
        if axis not in displayed and not 0 <= at < length:
            raise ValueError(f"{layer.name} has no slice here; move the sliders onto it")
        spans.append(slice(0, length) if axis in displayed else slice(at, at + 1))
    return tuple(spans)


def go_to(viewer: Any, layer: Any, region: Region) -> None:
    """Move the sliders to a slice of the layer."""
    point = layer.data_to_world([span.start for span in region])
    sliders = [axis for axis in range(layer.ndim) if axis not in displayed_axes(viewer, layer)]
    for axis in sliders:
        viewer.dims.set_point(axis - layer.ndim, point[axis])


def at_resolution(region: Region, finest: Shape, shape: Shape) -> Region:
    """A region that is whole or one pixel thick along each axis, on a coarser level."""
    spans = []
    for span, full, length in zip(region, finest, shape, strict=True):
        at = nearest_index(span.start, full, length)
        spans.append(slice(0, length) if span.stop - span.start == full else slice(at, at + 1))
    return tuple(spans)


def placement(layer: Any, offset: Sequence[float], factors: Sequence[float]) -> dict[str, Any]:
    """The geometry of a layer whose pixel i lies on this layer's pixel `offset + factors·i`."""
    geometry = {
        "scale": np.array(layer.scale) * factors,
        "rotate": np.array(layer.rotate),
        "shear": np.array(layer.shear),
        "translate": np.array(layer.translate),
        "affine": np.array(layer.affine.affine_matrix),
        "units": layer.units,
        "axis_labels": layer.axis_labels,
    }
    if any(offset):
        in_world = to_world(layer)[:-1, :-1] @ offset
        geometry["translate"] += np.linalg.solve(geometry["affine"][:-1, :-1], in_world)
    return geometry
