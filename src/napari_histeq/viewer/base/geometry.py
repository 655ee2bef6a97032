"""Where a layer's pixels lie in the world, and which of them the user is looking at."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer
from pint import Unit

from napari_histeq.core.util.arrays import Array, Region, Shape, full_region, nearest_index


def resolutions(layer: Image | Labels) -> list[Any]:
    """List the array of each pyramid level, finest first."""
    return list(layer.data) if layer.multiscale else [layer.data]


def resolution_shapes(layer: Image) -> list[Shape]:
    """List the shape of each pyramid level, finest first, without the colour axis."""
    return [tuple(map(int, level.shape[: layer.ndim])) for level in resolutions(layer)]


def whole_region(layer: Image) -> Region:
    """Return the region that covers all of a layer."""
    return full_region(resolution_shapes(layer)[0])


def to_world(layer: Layer) -> Array:
    """Return the homogeneous matrix from a layer's pixel coordinates to world coordinates."""
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, -1] = layer.data_to_world(np.zeros(layer.ndim))
    for axis, step in enumerate(np.eye(layer.ndim)):
        matrix[:-1, axis] = layer.data_to_world(step) - matrix[:-1, -1]
    return matrix


def unit_factors(units: Sequence[Unit], wanted: Sequence[Unit] | None) -> Array:
    """Return the factor from `units` to `wanted` for each axis; all 1 if any pair is
    incompatible.
    """
    factors = np.ones(len(units))
    for axis, (own, other) in enumerate(zip(units[::-1], (wanted or ())[::-1], strict=False)):
        if own.dimensionality != other.dimensionality:
            return np.ones(len(units))
        factors[-1 - axis] = 1 if own == other else (1 * own).to(other).magnitude
    return factors


def to_viewer_units(viewer: Viewer, layer: Layer) -> Array:
    """Return the factor from a layer's units to the viewer's, for each of its axes."""
    return unit_factors(layer.units, viewer.layers.extent.units and viewer.dims.units)


def point_in(viewer: Viewer, layer: Layer) -> Array:
    """Return the sliders' position, converted to the layer's units on the layer's axes."""
    point = np.array(viewer.dims.point, float)
    point[-layer.ndim :] /= to_viewer_units(viewer, layer)
    return point


def is_projected(viewer: Viewer, layer: Image) -> bool:
    """Tell whether napari blends several slices of the layer into the one on screen."""
    is_thick = any(viewer.dims.thickness[axis] for axis in viewer.dims.not_displayed)
    return is_thick and layer.projection_mode != "none" and layer.ndim > viewer.dims.ndisplay


def axes_in_view_order(viewer: Viewer, layer: Image) -> Shape:
    """Return a layer's axes in the viewer's order, so that those on screen come last."""
    missing = viewer.dims.ndim - layer.ndim
    return tuple(axis - missing for axis in viewer.dims.order if axis >= missing)


def displayed_axes(viewer: Viewer, layer: Image) -> Shape:
    """Return the two axes of a layer that are on screen, or the three of the 3D view."""
    return axes_in_view_order(viewer, layer)[-viewer.dims.ndisplay :]


def visible_region(viewer: Viewer, layer: Image) -> Region:
    """Return the region of the slice on screen, or in the 3D view of the volume."""
    displayed, spans = displayed_axes(viewer, layer), []
    position = np.round(layer.world_to_data(point_in(viewer, layer))).astype(int).tolist()
    for axis, (at, length) in enumerate(zip(position, resolution_shapes(layer)[0], strict=True)):
        if axis not in displayed and not 0 <= at < length:
            raise ValueError(f"{layer.name} has no slice here; move the sliders onto it")
        spans.append(slice(0, length) if axis in displayed else slice(at, at + 1))
    return tuple(spans)


def region_in_view(viewer: Viewer, layer: Image) -> Region:
    """Return the part of the visible slice that the camera shows."""
    region, camera = list(visible_region(viewer, layer)), viewer.scene.camera
    if viewer.dims.ndisplay == 3:
        return tuple(region)
    corners = np.tile(np.array(viewer.dims.point, float), (4, 1))
    signs = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
    reach = np.array(viewer.canvas.size) / camera.zoom / 2
    corners[:, viewer.dims.displayed] = camera.center[-2:] + signs * reach
    corners = corners[:, -layer.ndim :] / to_viewer_units(viewer, layer)
    inside = np.array([layer.world_to_data(corner) for corner in corners]) + 0.5
    for axis in displayed_axes(viewer, layer):
        start = max(int(inside[:, axis].min()), 0)
        stop = min(int(np.ceil(inside[:, axis].max())), region[axis].stop)
        if start >= stop:
            raise ValueError(f"{layer.name} is not in view")
        region[axis] = slice(start, stop)
    return tuple(region)


def contains(outer: Region, inner: Region) -> bool:
    """Tell whether one region lies wholly within another."""
    return all(o.start <= i.start and i.stop <= o.stop for o, i in zip(outer, inner, strict=True))


def lies_over_middle(viewer: Viewer, layer: Image, other: Image) -> bool:
    """Tell whether a layer's bounding box holds the other's centre, along the axes on screen."""
    boxes = (
        (x.extent.world * to_viewer_units(viewer, x))[:, displayed_axes(viewer, x)[-2:]]
        for x in (layer, other)
    )
    (low, high), box = boxes
    return bool(np.all((low <= box.mean(axis=0)) & (box.mean(axis=0) <= high)))


def go_to(viewer: Viewer, layer: Image, region: Region) -> None:
    """Move the sliders to a slice of the layer."""
    point = layer.data_to_world([span.start for span in region]) * to_viewer_units(viewer, layer)
    sliders = [axis for axis in range(layer.ndim) if axis not in displayed_axes(viewer, layer)]
    for axis in sliders:
        viewer.dims.set_point(axis - layer.ndim, point[axis])


def bring_into_view(viewer: Viewer, layer: Image) -> None:
    """Zoom to one layer. napari's `fit_to_view` alone includes every layer, even hidden ones."""
    viewer.fit_to_view()
    if viewer.dims.ndisplay == 2:
        low, high = layer.extent.world * to_viewer_units(viewer, layer)
        plane, camera = list(displayed_axes(viewer, layer)), viewer.scene.camera
        sides = (high - low + layer.extent.step * to_viewer_units(viewer, layer))[plane]
        camera.center = tuple(((low + high) / 2)[plane])
        camera.zoom = 0.95 * float(np.min(np.array(viewer.canvas.size) / sides))
        with suppress(ValueError):
            visible_region(viewer, layer)
            return
        go_to(viewer, layer, tuple(slice(n // 2, n) for n in resolution_shapes(layer)[0]))


def at_resolution(region: Region, finest: Shape, shape: Shape) -> Region:
    """Convert a region from the finest pyramid level to the level that has `shape`."""
    spans = []
    for span, full, length in zip(region, finest, shape, strict=True):
        at = nearest_index(span.start, full, length)
        around = slice(span.start * length // full, -(-span.stop * length // full))
        spans.append(around if span.stop - span.start > 1 else slice(at, at + 1))
    return tuple(spans)


def placement(layer: Image, offset: Sequence[float], factors: Sequence[float]) -> dict[str, Any]:
    """Return the transform arguments for a new layer whose pixel i is at `offset + factors·i` of
    `layer`.
    """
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
