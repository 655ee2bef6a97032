"""Which layers are images, masks, results or temporary, and how a result is drawn."""

from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from napari import Viewer
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes

from napari_histeq.core import is_lazy
from napari_histeq.figures import Plane

RECORD_KEY, TEMPORARY_KEY = "histeq", "histeq_temporary"
# With these blending modes, the layers below show through.
SEE_THROUGH_BLENDINGS = ("additive", "minimum", "multiplicative")

MaskLayer: TypeAlias = Labels | Shapes
Model = TypeVar("Model")


def unproxied(model: Model) -> Model:
    """Unwrap the proxy that napari gives plugins, so that `is` comparisons work."""
    return getattr(model, "__wrapped__", model)


def images(viewer: Viewer) -> list[Image]:
    """List the image layers from the bottom up, without previews and other temporary layers."""
    return [x for x in viewer.layers if isinstance(x, Image) and not is_temporary(x)]


def mask_layers(viewer: Viewer) -> list[MaskLayer]:
    """List the Labels and Shapes layers."""
    return [layer for layer in viewer.layers if isinstance(layer, Labels | Shapes)]


def id_of(layer: Layer) -> str:
    """Return a layer's id, which stays the same when it is renamed."""
    return str(layer.unique_id)


def image_with_id(viewer: Viewer, wanted: object) -> Image | None:
    """Return the image layer that has this id, or None."""
    return next((layer for layer in images(viewer) if id_of(layer) == wanted), None)


def mask_with_id(viewer: Viewer, wanted: object) -> MaskLayer | None:
    """Return the Labels or Shapes layer that has this id, or None."""
    return next((layer for layer in mask_layers(viewer) if id_of(layer) == wanted), None)


def is_temporary(layer: Layer) -> bool:
    """Tell whether a layer is a preview or a comparison. A copy that the user made is not."""
    return layer.metadata.get(TEMPORARY_KEY) == id_of(layer)


def is_lazy_layer(layer: Image) -> bool:
    """Tell whether a layer's pixels are read on demand, or are a pyramid."""
    return layer.multiscale or is_lazy(layer.data)


def is_blended(layer: Image) -> bool:
    """Tell whether the layers below show through a layer, as in a composite of channels."""
    return layer.blending in SEE_THROUGH_BLENDINGS or layer.opacity < 1


def record_of(layer: Layer | None) -> dict[str, Any] | None:
    """Return the record of how a result layer was made, or None for any other layer."""
    record = layer.metadata.get(RECORD_KEY) if isinstance(layer, Image) else None
    return record if isinstance(record, dict) else None


def select(viewer: ViewerModel, chosen: Sequence[Layer]) -> None:
    """Make these layers napari's selection."""
    selection = viewer.layers.selection
    if len(chosen) == 1:
        selection.active = chosen[0]
    elif chosen and set(chosen) != set(selection):
        selection.clear()
        selection.update(chosen)


def appearance(source: Image, limits: Sequence[float]) -> dict[str, Any]:
    """Return the display arguments for a result: its source's, with other contrast limits."""
    shared = ("rgb", "colormap", "blending", "opacity", "interpolation2d", "interpolation3d")
    settings = {name: getattr(source, name) for name in (*shared, "rendering", "projection_mode")}
    return settings | {"contrast_limits": as_limits(limits)}


def color_of(layer: Image) -> str:
    """Return the colour of a layer's brightest pixels, as in "#00ff00"."""
    return "#" + bytes(np.rint(255 * layer.colormap.map([1.0])[0, :3]).astype(np.uint8)).hex()


def display_settings_of(layer: Image) -> Plane:
    """Return a layer's contrast limits, gamma, opacity and LUT, as a `Plane` with no pixels."""
    lut = np.rint(255 * layer.colormap.map(np.linspace(0, 1, 256))[:, :3]).astype(np.uint8)
    limits = as_limits(layer.contrast_limits)
    return Plane(np.empty(0), limits, layer.gamma, layer.opacity, lut, blending=layer.blending)


def as_limits(ends: Sequence[float]) -> tuple[float, float]:
    """Turn two numbers into contrast limits.

    Equal ones are moved apart, since napari rejects them.
    """
    low, high = map(float, ends)
    return low, high if high > low else low + max(abs(low), 1)
