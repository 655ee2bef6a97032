"""Layer-list thumbnails for non-uint8 RGB, which napari assumes is 0..1 and so draws white."""

from contextlib import suppress

import numpy as np
from napari import Viewer
from napari.layers import Image

from napari_histeq.core.util.arrays import normalized
from napari_histeq.viewer.base import geometry


def needs_thumbnail(layer: Image) -> bool:
    """Tell whether we must draw a layer's thumbnail.

    For lazy data, that would read each slice twice.
    """
    return layer.rgb and layer.dtype != np.uint8 and isinstance(layer.data, np.ndarray)


def draw_thumbnail(viewer: Viewer, layer: Image) -> None:
    """Draw a colour layer's thumbnail within its contrast limits."""
    with suppress(ValueError):  # the sliders are outside the layer
        plane = geometry.axes_in_view_order(viewer, layer)[-2:]
        visible = np.moveaxis(layer.data[geometry.visible_region(viewer, layer)], plane, (-3, -2))
        pixels = visible[(0,) * (visible.ndim - 3)]
        step = -(-max(pixels.shape[:2]) // len(layer.thumbnail))
        scaled = normalized(pixels[::step, ::step, :3], layer.contrast_limits, layer.gamma)
        rgba = np.dstack([scaled, np.full(scaled.shape[:2], layer.opacity)])
        with layer.events.thumbnail.blocker():
            layer.thumbnail = np.rint(255 * rgba).astype(np.uint8)
