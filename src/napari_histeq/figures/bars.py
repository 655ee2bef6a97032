"""Scale bars and intensity bars."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.ticker import MaxNLocator

from napari_histeq.core.util.arrays import Array, Interval, normalized
from napari_histeq.figures.page import SMALL_FONT_SIZE, Box, Page, text_width
from napari_histeq.figures.views import Plane, ValueCurve, View, blended
from napari_histeq.io.formats.units import is_length, size_in, text_of
from napari_histeq.io.picture import AxisStep

# A scale bar is the longest round length within this fraction of the image's width.
MAX_SCALE_BAR_FRACTION = 0.3
_SCALE_UNITS = ("kilometer", "meter", "millimeter", "micrometer", "nanometer", "picometer")
# In mm on the page.
CORNER_MARGIN, SCALE_BAR_THICKNESS, LABEL_HEIGHT = 1.6, 0.7, 2.4
INTENSITY_BAR_HEIGHT, TICK_LENGTH, LABEL_GAP = 1.6, 0.6, 2.2
INTENSITY_BAR_SPACE = 6.0
SCALE_BAR_SPACE = 4.5


def round_length(view: View) -> AxisStep | None:
    """Choose a scale bar of 1, 2 or 5 times a power of ten, or None without a pixel size."""
    step = view.pixel_size[1]
    if not is_length(step):
        return None
    longest = AxisStep(abs(step.size) * view.shape[1] * MAX_SCALE_BAR_FRACTION, step.unit)
    units = list(_SCALE_UNITS)
    if step.unit == "angstrom" and longest.size < 1000:
        units.insert(0, "angstrom")
    unit = next((x for x in units if size_in(longest, x) >= 1), units[-1])
    size = size_in(longest, unit)
    power = 10.0 ** math.floor(math.log10(size))
    return AxisStep(max(k * power for k in (1, 2, 5) if k * power <= size * (1 + 1e-9)), unit)


def is_too_small_for_bar(box: Box) -> bool:
    """Tell whether an image is so small on the page that its scale bar must go below it."""
    return box.height < 12 or box.width < 18


def draw_scale_bar(page: Page, box: Box, view: View, pixels: Array) -> None:
    """Draw the bar in the lower right corner in white or black, or below a very small image."""
    if (length := round_length(view)) is None:
        return
    step, label = view.pixel_size[1], text_of(length)
    width = box.width * size_in(length, step.unit) / (abs(step.size) * view.shape[1])
    label_width, color = text_width(label, SMALL_FONT_SIZE), "black"
    if is_too_small_for_bar(box):
        bar = Box(box.left, box.bottom + 1.8, width, SCALE_BAR_THICKNESS)
        page.text(bar.right + 1, bar.bottom + 0.4, label, size=SMALL_FONT_SIZE)
    else:
        middle = box.right - CORNER_MARGIN - max(width, label_width) / 2
        top = box.bottom - CORNER_MARGIN - SCALE_BAR_THICKNESS
        bar = Box(middle - width / 2, top, width, SCALE_BAR_THICKNESS)
        wide, high = max(width, label_width) + 2, LABEL_HEIGHT + SCALE_BAR_THICKNESS + 1.8
        corner = Box(middle - wide / 2, bar.bottom + 0.9 - high, wide, high)
        dark, median, light = np.percentile(_luma_within(corner, box, pixels), (2, 50, 98))
        color, backing = ("white", "black") if median < 0.55 else ("black", "white")
        if dark < 0.55 < light:  # mixed background: neither colour would be legible everywhere
            page.rectangle(corner, facecolor=backing, alpha=0.7)
        page.text(middle, bar.top - 0.8, label, size=SMALL_FONT_SIZE, color=color, ha="center")
    page.rectangle(bar, facecolor=color, gid="scale-bar", snap=False)


def _luma_within(corner: Box, box: Box, pixels: Array) -> Array:
    """Return the brightness, from 0 to 1, of the pixels in the lower right corner of an image."""
    row = int(len(pixels) * (corner.top - box.top) / box.height)
    column = int(pixels.shape[1] * (corner.left - box.left) / box.width)
    return np.asarray(pixels[row:, max(column, 0) :] @ (0.299, 0.587, 0.114) / 255)


def draw_intensity_bar(page: Page, left: float, top: float, width: float, plane: Plane) -> None:
    """Draw the plane's colour bar, with ticks labelled in the original image's values."""
    assert plane.curve is not None
    bar = Box(left, top + 0.9, width, INTENSITY_BAR_HEIGHT)
    page.image(bar, blended([replace(plane, values=np.linspace(*plane.limits, 256)[np.newaxis])]))
    page.rectangle(bar, fill=False, edgecolor="black", linewidth=0.4)
    taken: list[tuple[float, float]] = []
    for value, position in ticks(plane.curve, plane.limits, width):
        label, x = f"{value:.6g}".replace("-", "−"), left + position * width
        wide = text_width(label, SMALL_FONT_SIZE)
        start = min(max(x - wide / 2, left), bar.right - wide)
        if all(start > b + LABEL_GAP or start + wide < a - LABEL_GAP for a, b in taken):
            taken.append((start, start + wide))
            page.rectangle(Box(x - 0.07, bar.bottom, 0.14, TICK_LENGTH), facecolor="black")
            page.text(start, bar.bottom + TICK_LENGTH + 2.1, label, size=SMALL_FONT_SIZE)


def ticks(curve: ValueCurve, limits: Interval, width: float) -> Iterator[tuple[float, float]]:
    """Yield the ticks of an intensity bar, each as an original value and a position from 0 to 1.

    The two ends come first, and then the others, from the roundest value on.
    """
    inputs, outputs = (np.asarray(values, float) for values in curve)
    low, high = ends = curve.find_ends(limits)
    if not low < high:
        return
    is_integer = curve.has_whole_labels(high - low)
    values = list(curve.label_ends(limits))
    is_linear = len(inputs) == 2
    for count in [max(int(width / 8), 2)] if is_linear else (2, 5, 10, 25, 60):
        locator = MaxNLocator(count, steps=[1, 2, 5, 10], integer=is_integer)
        values += [x + 0.0 for x in locator.tick_values(low, high) if low < x < high]
    shown = [*ends, *values[2:]]
    positions = normalized(np.interp(shown, inputs, outputs), limits)
    yield from zip(values, positions.tolist(), strict=True)
