"""Which layers are images, results or temporary, and adding ours without moving the selection."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from napari.layers import Image, Labels, Shapes

from napari_histeq.core import Fit
from napari_histeq.core.util.arrays import Region
from napari_histeq.viewer.canvas import make_canvas_current

RECORD_KEY = "histeq"
# With these, a result would be mixed with its source rather than cover it.
MIXING_BLENDINGS = ("additive", "minimum", "multiplicative")


@dataclass(frozen=True, eq=False)
class Origin:
    """How one of our layers came about."""

    source: weakref.ref[Any]
    region: Region
    """The part of the source that the layer covers."""
    fit: Fit | None
    fitted_region: Region
    """The part of the source that the fit saw."""
    kind: Literal["result", "palette", "preview", "comparison"] = "result"


_origins: weakref.WeakKeyDictionary[Any, Origin] = weakref.WeakKeyDictionary()
_rearranging: list[None] = []


def unproxied(model: Any) -> Any:
    """napari hands plugins proxies, which cannot be told apart with `is`, nor weakly referenced."""
    return getattr(model, "__wrapped__", model)


def is_image(layer: Any) -> bool:
    return isinstance(layer, Image)


def images(viewer: Any) -> list[Any]:
    return [layer for layer in viewer.layers if is_image(layer) and not is_temporary(layer)]


def mask_layers(viewer: Any) -> list[Any]:
    return [layer for layer in viewer.layers if isinstance(layer, Labels | Shapes)]


def origin_of(layer: Any) -> Origin | None:
    return None if layer is None else _origins.get(layer)


def set_origin(layer: Any, origin: Origin) -> None:
    _origins[layer] = origin


def _forget_origin(layer: weakref.ref[Any]) -> None:
    if (remaining := layer()) is not None:
        _origins.pop(remaining, None)


def is_temporary(layer: Any) -> bool:
    origin = origin_of(layer)
    return origin is not None and origin.kind in ("preview", "comparison")


def record_of(layer: Any) -> dict[str, Any] | None:
    record = layer.metadata.get(RECORD_KEY) if is_image(layer) else None
    return record if isinstance(record, dict) else None


def source_of(viewer: Any, layer: Any) -> Any:
    """The layer that this one was made from, if that is still in the viewer."""
    origin = origin_of(layer)
    source = origin.source() if origin else None
    return source if source is not None and source in viewer.layers else None


def is_rearranging() -> bool:
    """Whether the selection is changing only because we add or remove a layer."""
    return bool(_rearranging)


@contextmanager
def keeping_selection(viewer: Any) -> Iterator[None]:
    """napari selects each new layer; the next method must still start from the user's choice."""
    selection = viewer.layers.selection
    selected = list(selection)
    _rearranging.append(None)
    try:
        yield
    finally:
        remaining = [layer for layer in selected if layer in viewer.layers]
        if len(remaining) == 1:
            selection.active = remaining[0]
        elif remaining:
            selection.intersection_update(remaining)
            selection.update(remaining)
        _rearranging.pop()


def add_image(viewer: Any, data: Any, origin: Origin, **settings: Any) -> Any:
    layer = Image(data, **settings)
    set_origin(layer, origin)
    # A fit holds its source's data, which must be freed along with the source.
    weakref.finalize(origin.source(), _forget_origin, weakref.ref(layer))
    with keeping_selection(viewer):
        # A preview must not cover the mask that is being drawn for it.
        below = [
            at for at, x in enumerate(viewer.layers) if is_image(x) or origin.kind != "preview"
        ]
        viewer.layers.insert(max(below, default=-1) + 1, layer)
    return layer


def remove(viewer: Any, layer: Any) -> None:
    if layer is not None and layer in viewer.layers:
        with keeping_selection(viewer):
            make_canvas_current(viewer)
            viewer.layers.remove(layer)


def appearance(source: Any, limits: tuple[float, float]) -> dict[str, Any]:
    """How a result is drawn: like its source, with contrast limits that fit its own range."""
    low, high = map(float, limits)
    shared = ("rgb", "colormap", "blending", "opacity", "interpolation2d", "interpolation3d")
    settings = {name: getattr(source, name) for name in (*shared, "rendering", "projection_mode")}
    return settings | {"contrast_limits": (low, high if high > low else low + max(abs(low), 1))}
