"""The rectangles of Shapes layers, as regions of an image that a figure enlarges."""

from typing import NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Image, Shapes

from napari_histeq.core.util.arrays import Region
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.results.figure.stacks import with_span

NAME, KEY = "inset", "histeq_inset"
EDGE_WIDTH_FRACTION = 0.004


class Rectangle(NamedTuple):
    """One rectangle of a Shapes layer."""

    layer_id: str
    position: int
    """Its place among the layer's shapes."""


def list_rectangles(viewer: Viewer) -> list[tuple[str, Rectangle]]:
    """List the rectangles of all Shapes layers, each after a name for it."""
    found = []
    for layer in viewer.layers:
        if not isinstance(layer, Shapes):
            continue
        positions = [at for at, kind in enumerate(layer.shape_type) if kind == "rectangle"]
        for number, position in enumerate(positions, 1):
            name = f"{layer.name}, rectangle {number}" if len(positions) > 1 else layer.name
            found.append((name, Rectangle(layers.id_of(layer), position)))
    return found


def find_inset(viewer: Viewer, image: Image, rectangle: Rectangle, shown: Region) -> Region | None:
    """Find the pixels of `shown` whose centres lie in a rectangle's upright bounding box."""
    shapes = layers.mask_with_id(viewer, rectangle.layer_id)
    if shapes is None:
        return None
    corners = []
    for corner in shapes.data[rectangle.position]:
        point = np.array(viewer.dims.point, float)
        point[-shapes.ndim :] = (geometry.to_world(shapes) @ [*corner, 1])[:-1]
        point[-shapes.ndim :] *= geometry.to_viewer_units(viewer, shapes)
        own = point[-image.ndim :] / geometry.to_viewer_units(viewer, image)
        corners.append(image.world_to_data(own))
    low, high = np.ceil(np.round([np.min(corners, axis=0), np.max(corners, axis=0)], 3))
    region = shown
    for axis in geometry.axes_in_view_order(viewer, image)[-2:]:
        start, stop = max(int(low[axis]), shown[axis].start), min(int(high[axis]), shown[axis].stop)
        if start >= stop:
            return None
        region = with_span(region, axis, start, stop)
    return region


def start_drawing(viewer: Viewer, image: Image) -> Shapes:
    """Select a Shapes layer for insets on an image's pixels, ready for a rectangle to be drawn."""
    key = layers.id_of(image)
    drawn = (x for x in viewer.layers if isinstance(x, Shapes) and x.metadata.get(KEY) == key)
    shapes = next(drawn, None)
    if shapes is None:
        # A 2D Shapes layer shows on every slice, but only if the last two axes are on screen.
        plane = set(geometry.axes_in_view_order(viewer, image)[-2:])
        ndim = 2 if plane == {image.ndim - 2, image.ndim - 1} else image.ndim
        place = {name: getattr(image, name)[-ndim:] for name in ("scale", "translate", "units")}
        shapes = Shapes(ndim=ndim, name=NAME, metadata={KEY: key}, **place)
        shapes.current_edge_color, shapes.current_face_color = "white", "transparent"
        shapes.current_edge_width = EDGE_WIDTH_FRACTION * max(geometry.resolution_shapes(image)[0])
        viewer.add_layer(shapes)
    viewer.dims.ndisplay = 2
    viewer.layers.selection.active = shapes
    shapes.visible, shapes.mode = True, "add_rectangle"
    return shapes
