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
    """The Image layers from bottom to top, without previews and other temporary layers."""
    return [x for x in viewer.layers if isinstance(x, Image) and not is_temporary(x)]


def mask_layers(viewer: Viewer) -> list[MaskLayer]:
    return [layer for layer in viewer.layers if isinstance(layer, Labels | Shapes)]


def id_of(layer: Layer) -> str:
    return str(layer.unique_id)


def image_with_id(viewer: Viewer, wanted: object) -> Image | None:
    return next((layer for layer in images(viewer) if id_of(layer) == wanted), None)


def mask_with_id(viewer: Viewer, wanted: object) -> MaskLayer | None:
    return next((layer for layer in mask_layers(viewer) if id_of(layer) == wanted), None)


def is_temporary(layer: Layer) -> bool:
    """Whether it is one of our temporary layers. The tag is its id, so a duplicate is not one."""
    return layer.metadata.get(TEMPORARY_KEY) == id_of(layer)


def is_lazy_layer(layer: Image) -> bool:
    return layer.multiscale or is_lazy(layer.data)


def is_blended(layer: Image) -> bool:
    """Whether the layers below show through it, as in a composite of channels."""
    return layer.blending in SEE_THROUGH_BLENDINGS or layer.opacity < 1


def record_of(layer: Layer | None) -> dict[str, Any] | None:
    record = layer.metadata.get(RECORD_KEY) if isinstance(layer, Image) else None
    return record if isinstance(record, dict) else None


def select(viewer: ViewerModel, chosen: Sequence[Layer]) -> None:
    selection = viewer.layers.selection
    if len(chosen) == 1:
        selection.active = chosen[0]
    elif chosen and set(chosen) != set(selection):
        selection.clear()
        selection.update(chosen)


def appearance(source: Image, limits: Sequence[float]) -> dict[str, Any]:
    """Display arguments for a result: its source's, with `limits` as the contrast limits."""
    shared = ("rgb", "colormap", "blending", "opacity", "interpolation2d", "interpolation3d")
    settings = {name: getattr(source, name) for name in (*shared, "rendering", "projection_mode")}
    return settings | {"contrast_limits": as_limits(limits)}


def color_of(layer: Image) -> str:
    """Return the colour of a layer's brightest pixels, as in "#00ff00"."""
    return "#" + bytes(np.rint(255 * layer.colormap.map([1.0])[0, :3]).astype(np.uint8)).hex()


def display_settings_of(layer: Image) -> Plane:
    """The layer's contrast limits, gamma, opacity and LUT, as a Plane with no pixels."""
    lut = np.rint(255 * layer.colormap.map(np.linspace(0, 1, 256))[:, :3]).astype(np.uint8)
    limits = as_limits(layer.contrast_limits)
    return Plane(np.empty(0), limits, layer.gamma, layer.opacity, lut, blending=layer.blending)


def as_limits(ends: Sequence[float]) -> tuple[float, float]:
    """`ends` as valid contrast limits: widened if equal, which napari rejects."""
    low, high = map(float, ends)
    return low, high if high > low else low + max(abs(low), 1)
