"""Reducing an image to a small picture, for a contact sheet or a report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from napari_histeq.core import sliceable
from napari_histeq.core.util.arrays import Array, Interval
from napari_histeq.figures.views import Plane, View, blended
from napari_histeq.io.formats.streaming import loaded
from napari_histeq.io.orientation import turn_of, turned
from napari_histeq.io.picture import NAMED_COLORS, WHITE, AxisStep, Channel, Picture, ramp_to

MAX_SIDE = 512
# Larger planes are subsampled before binning, so that little data is read.
MAX_READ_SIDE = 4 * MAX_SIDE
# With more channels than colours here, as in a spectral image, only the middle one is shown.
CHANNEL_COLORS = ("green", "magenta", "cyan", "yellow", "red", "blue", "gray", "gray")


def thumbnail(picture: Picture, title: str, limits: Sequence[Interval] = ()) -> View:
    """Make an RGB thumbnail of the middle plane, the usual way up and with its channels merged.

    `limits` are contrast limits, for all channels or for each; by default the plane's min and max.
    """
    return shrink(read_middle_plane(picture, title, limits), MAX_SIDE)


def read_middle_plane(picture: Picture, title: str, limits: Sequence[Interval]) -> View:
    """Read the middle plane of each channel, the usual way up. A very large one is subsampled."""
    if picture.names_axes:
        picture = turned(picture, turn_of(picture))
    count = picture.length("C")
    if limits and len(limits) != count:
        limits = [(min(low for low, _ in limits), max(high for _, high in limits))] * count
    shown = range(count) if count <= len(CHANNEL_COLORS) else [count // 2]
    planes = []
    for index in shown:
        own = picture.at("C", index) if "C" in picture.axes else picture
        values, letters, stride = _middle_plane(own)
        lut = next(iter(own.channels), Channel()).lut
        if lut is None and len(shown) > 1:
            lut = ramp_to(NAMED_COLORS[CHANNEL_COLORS[index]])
        elif picture.is_inverted:
            lut = ramp_to(WHITE)[::-1]
        ends = limits[index] if limits else _min_max(values, picture.padding)
        planes.append(Plane(values, ends, lut=lut))
    steps = (picture.spacing.get(letter, AxisStep(1.0)) for letter in letters)
    down, across = (step._replace(size=step.size * stride) for step in steps)
    return View(title, planes, (down, across))


def shrink(view: View, max_side: int) -> View:
    """Merge a view's channels into RGB, and bin it until no side is longer than `max_side`."""
    pixels, factor = _binned(blended(view.planes), max_side)
    down, across = (step._replace(size=step.size * factor) for step in view.pixel_size)
    return View(view.title, [Plane(pixels, (0, 255))], (down, across))


def limits_in(
    record: Mapping[str, Any], key: Literal["working_range", "result_range"]
) -> list[Interval]:
    """Read each channel's working range or result range from a result's record."""
    return [tuple((own or record)[key]) for own in record.get("channels") or [record]]


def _middle_plane(picture: Picture) -> tuple[Array, str, int]:
    """Return the subsampled middle plane, the letters of its two axes, and the step taken."""
    picture = replace(picture, coarser=(), bands=None)
    picture = picture.ordered(picture.viewing_order)
    if picture.data.ndim - picture.is_rgb < 2:
        picture = picture.with_axes_added("Y")
    letters = picture.axes.removesuffix("S")
    *outer, rows, columns = picture.data.shape[: len(letters)]
    stride = -(-max(rows, columns) // MAX_READ_SIDE)
    index = (*(length // 2 for length in outer), np.s_[::stride], np.s_[::stride])
    return loaded(sliceable(picture.data)[index]), letters[-2:], stride


def _min_max(values: Array, padding: Interval | None) -> Interval:
    """Find the minimum and maximum of the finite values that are not padding."""
    has_data = np.isfinite(values)
    if padding:
        has_data &= (values < padding[0]) | (values > padding[1])
    counted = values[has_data]
    return (float(counted.min()), float(counted.max())) if counted.size else (0, 1)


def _binned(pixels: Array, max_side: int) -> tuple[Array, int]:
    """Average square blocks of RGB pixels. Return the result, and the side of a block."""
    factor = min(-(-max(pixels.shape) // max_side), *pixels.shape[:2])
    rows, columns = (length // factor for length in pixels.shape[:2])
    blocks = pixels[: rows * factor, : columns * factor].reshape(rows, factor, columns, factor, 3)
    return np.rint(blocks.mean(axis=(1, 3))).astype(np.uint8), factor
