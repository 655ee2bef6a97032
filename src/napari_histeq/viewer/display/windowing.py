"""Black and white as the user sees them, and setting them by a Shift+drag on the canvas."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from napari.layers import Image

from napari_histeq.core.spec.options import WINDOWS
from napari_histeq.core.util.arrays import Interval, hull, is_integer, limits, relative
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.file_facts import facts_of, file_channels, windows_of
from napari_histeq.viewer.state.editing import set_black_and_white
from napari_histeq.viewer.state.selection import Selection
from napari_histeq.viewer.state.store import ViewerState

# A drag of this many screen pixels doubles the width, or moves the level by one width.
PIXELS_PER_DOUBLING, PIXELS_PER_WIDTH = 150, 300
LEAST_HOUNSFIELD = -2000


def get_black_and_white(state: ViewerState, source: Image) -> Interval:
    """Return the values of a source that are shown as black and as white."""
    settings = state.settings_of(source)
    if typed := settings.steps[0].value_range:
        return typed
    shown = state.picked.get(layers.id_of(source)) or state.front_of(source)
    origin = state.origin_of(shown)
    if origin and origin.fit and not settings.is_untouched:
        with suppress(ValueError):  # the sliders are outside the layer
            visible = geometry.visible_region(state.viewer, source)
            if geometry.contains(origin.fitted_region, visible):
                within = relative(visible, origin.fitted_region)
                return layers.as_limits(origin.fit.find_black_and_white(within))
        return origin.fit.working_range
    return layers.as_limits(source.contrast_limits)


def find_unit(layer: Image) -> str:
    """Return "HU" if a layer's file says that it is a CT, and its values are signed like HU."""
    is_ct = [channel.kind for channel in file_channels(layer)] == ["ct"]
    is_raw = not (facts_of(layer).get("record") or layers.record_of(layer))
    return "HU" if is_ct and is_raw and np.dtype(layer.dtype).kind in "if" else ""


def list_windows(layer: Image) -> dict[str, Interval]:
    """List the windows in the layer's file, and CT's presets if its type can hold their values."""
    windows = [(f"File: {x.name}".removesuffix(": "), (x.low, x.high)) for x in windows_of(layer)]
    dtype = np.dtype(layer.dtype)
    if dtype.kind in "if" and limits(dtype)[0] <= LEAST_HOUNSFIELD:
        windows += [(f"CT {name.replace('_', ' ')}", ends) for name, ends in WINDOWS.items()]
    labelled = {}
    for name, (low, high) in windows:
        numbers = "" if "(W " in name else f" (W {high - low:g}, L {(high + low) / 2:g})"
        labelled[name + numbers] = low, high
    return labelled


def round_range(layer: Image, low: float, high: float) -> Interval:
    """Round black and white to values that the layer's type can hold, and keep them apart."""
    dtype = np.dtype(layer.dtype)
    least, greatest = limits(dtype)
    if is_integer(dtype):
        low = min(max(round(low), least), greatest - 1)
        return low, max(min(round(high), greatest), low + 1)
    # Five digits of the width are more than a hand can set, and keep a recipe readable.
    digits = 4 - int(np.floor(np.log10(max(high - low, 1e-300))))
    return layers.as_limits([round(min(max(x, least), greatest), digits) for x in (low, high)])


def move_together(ranges: Mapping[Image, Interval], new: Interval) -> dict[Image, Interval | None]:
    """Move each layer's ends by the same share of its own width, as the outermost move to `new`.

    Channels differ greatly in their ranges, so an equal shift would black out the faint ones.
    """
    low, high = layers.as_limits(hull(list(ranges.values())))
    first, last = ((end - low) / (high - low) for end in new)
    return {
        layer: round_range(layer, black + first * (white - black), black + last * (white - black))
        for layer, (black, white) in ranges.items()
    }


def make_drag_callback(
    state: ViewerState, selection: Selection, say: Callable[[str], None]
) -> Callable[[Any, Any], Iterator[None]]:
    """Make the callback for a Shift+drag: right widens the window, and down raises its level."""

    def drag(viewer: Any, event: Any) -> Iterator[None]:
        modifiers: Sequence[Any] = event.modifiers
        is_on_images = all(isinstance(layer, Image) for layer in viewer.layers.selection)
        is_shift = len(modifiers) == 1 and "Shift" in modifiers
        if not (is_shift and is_on_images and selection.images and viewer.dims.ndisplay == 2):
            return
        ranges = {source: get_black_and_white(state, source) for source in selection.images}
        (low, high), start = layers.as_limits(hull(list(ranges.values()))), np.array(event.pos)
        unit = find_unit(selection.images[0])
        yield
        while event.type == "mouse_move":
            right, down = event.pos - start
            width = (high - low) * 2 ** (right / PIXELS_PER_DOUBLING)
            level = (high + low) / 2 + (high - low) * down / PIXELS_PER_WIDTH
            moved = move_together(ranges, (level - width / 2, level + width / 2))
            set_black_and_white(state, moved)
            black, white = hull([ends for ends in moved.values() if ends])
            say(f"Width {white - black:.5g}   Level {(white + black) / 2:.5g} {unit}".strip())
            yield
        say("")

    return drag
