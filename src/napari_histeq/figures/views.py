"""What a figure shows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, product
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from napari_histeq.core.util.arrays import Array, Interval, full_range, normalized
from napari_histeq.io.formats.units import is_length, size_in
from napari_histeq.io.picture import AxisStep

# The widths of a journal's two-column and one-column figures, in mm.
FULL_WIDTH, COLUMN_WIDTH = 180.0, 85.0


def generate_letters() -> Iterator[str]:
    """Yield the letters of panels: a to z, then aa, ab and so on."""
    return ("".join(x) for length in count(1) for x in product(ascii_lowercase, repeat=length))


class ValueCurve(NamedTuple):
    """A piecewise-linear mapping from original values (ascending) to result values."""

    inputs: Array
    outputs: Array

    def find_ends(self, limits: Interval) -> Interval:
        """Find the original values that contrast limits on the result stand for.

        If the curve is flat at an end, that end is the value where the flat part stops.
        """
        inputs, outputs = np.asarray(self.inputs, float), np.asarray(self.outputs, float)
        darkest, lightest = np.clip(sorted(limits), outputs[0], outputs[-1])
        low = np.interp(darkest, outputs, inputs)
        high = -np.interp(-lightest, -outputs[::-1], -inputs[::-1])
        return float(low), float(high)

    def label_ends(self, limits: Interval) -> Interval:
        """Return those ends as an intensity bar prints them, rounded to the digits that matter."""
        low, high = self.find_ends(limits)
        if not low < high:
            return low, high
        decimals = (
            0 if self.has_whole_labels(high - low) else 2 - math.floor(math.log10(high - low))
        )
        return round(low, decimals) + 0.0, round(high, decimals) + 0.0  # adding 0 turns -0 into 0

    def has_whole_labels(self, span: float) -> bool:
        """Tell whether a bar over this span of values is labelled in whole numbers."""
        return span >= 10 or (span >= 4 and not np.mod(self.inputs, 1).any())


@dataclass(frozen=True, eq=False)
class Plane:
    """One channel's pixels, or a colour image's, with their display settings."""

    values: Array
    """Shape (rows, columns), with a last axis of 3 or 4 for RGB or RGBA."""
    limits: Interval
    gamma: float = 1.0
    opacity: float = 1.0
    lut: Array | None = None
    """An (N, 3) RGB table from 0 to 255. None means greyscale."""
    name: str = ""
    curve: ValueCurve | None = None
    """For a result: the mapping from original values, if one curve applies to all pixels."""
    blending: str = "additive"
    """How it is laid on the planes below, by napari's name for that."""
    is_covered: Array | None = None
    """False where it has no pixel, after it was resampled to another grid."""

    def rgb(self) -> Array:
        """Colour the plane, as float RGB from 0 to 1 and before its opacity."""
        scaled = normalized(self.values, self.limits, self.gamma)
        if self.values.ndim == 3:
            colors = scaled[..., :3]
        elif self.lut is None:
            colors = np.repeat(scaled[..., np.newaxis], 3, axis=-1)
        else:
            rows = np.rint(scaled * (len(self.lut) - 1)).astype(np.intp)
            colors = (self.lut[:, :3] / np.float32(255))[rows]
        return np.asarray(colors, np.float32)

    def alpha(self) -> Array | float:
        """Return how opaque the plane is, as one number or with a value for each pixel."""
        alpha: Array | float = self.opacity
        if self.values.shape[2:] == (4,):
            alpha = alpha * normalized(self.values[..., 3:], full_range(self.values.dtype))
        if self.is_covered is not None:
            alpha = alpha * self.is_covered[..., np.newaxis].astype(np.float32)
        return alpha


def blended(planes: Sequence[Plane]) -> Array:
    """Blend planes from the bottom up into uint8 RGB, as napari's canvas does.

    The lowest plane is drawn on black, whatever its blending.
    """
    total = planes[0].rgb()
    if planes[0].blending not in ("minimum", "opaque"):
        total = total * planes[0].alpha()
    for plane in planes[1:]:
        colors, alpha = plane.rgb(), plane.alpha()
        if plane.blending == "additive":
            total = np.minimum(total + alpha * colors, 1)
        elif plane.blending == "minimum":
            total = np.minimum(total, colors)
        elif plane.blending == "multiplicative":
            total = total * colors
        elif plane.blending == "opaque":
            total = colors
        else:
            total = total + alpha * (colors - total)
    return np.asarray(np.rint(255 * np.clip(total, 0, 1)), np.uint8)


@dataclass(frozen=True, eq=False)
class Inset:
    """A rectangle of a view, which is outlined on it and also drawn enlarged."""

    rows: Interval
    """Its top and bottom edges, as shares of the view's height."""
    columns: Interval
    """Its left and right edges, as shares of the view's width."""
    values: Sequence[Array]
    """Its pixels, for each of the view's planes. They may be from a finer pyramid level."""
    pixel_size: tuple[AxisStep, AxisStep]


@dataclass(frozen=True, eq=False)
class View:
    """An image to draw: one plane, or one for each channel, all of the same shape."""

    title: str
    planes: Sequence[Plane]
    pixel_size: tuple[AxisStep, AxisStep] = (AxisStep(1.0), AxisStep(1.0))
    """The pixel spacing: (vertical, horizontal)."""
    is_original: bool = False
    """True for an unenhanced image, whose intensity bar shows its own values."""
    inset: Inset | None = None
    stamp: str = ""
    """For a frame of a strip: its time or its number."""
    merge_title: str = "Merge"

    def enlarge(self) -> "View":
        """Make a view of the inset alone, with the same display settings."""
        assert self.inset is not None
        pairs = zip(self.planes, self.inset.values, strict=True)
        planes = [replace(plane, values=values) for plane, values in pairs]
        return View("", planes, self.inset.pixel_size, self.is_original)

    @property
    def bar_plane(self) -> Plane | None:
        """The plane with the curve that labels its intensity bar; None if there is no such bar."""
        plane = self.planes[0]
        if len(self.planes) > 1 or plane.values.ndim > 2 or plane.limits[0] == plane.limits[1]:
            return None
        if self.is_original:
            ends = np.sort(np.array(plane.limits, float))
            return replace(plane, curve=ValueCurve(ends, ends))
        return plane if plane.curve else None

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.planes[0].values.shape[:2]
        return rows, columns

    @property
    def aspect(self) -> float:
        """Physical height over width. Pixels count as square if their units are incompatible."""
        down, across = self.pixel_size
        is_comparable = down.unit == across.unit or (is_length(down) and is_length(across))
        stretch = abs(size_in(down, across.unit) / across.size) if is_comparable else 1
        return stretch * self.shape[0] / self.shape[1]


@dataclass(frozen=True, eq=False)
class HistogramPlot:
    """Bin edges and counts, with named mapping curves to plot over them."""

    title: str
    edges: Array
    counts: Array
    curves: Mapping[str, ValueCurve] = field(default_factory=dict)
    is_logarithmic: bool = True


@dataclass(frozen=True, eq=False)
class Profile:
    """Named lines, each with a mean value for every slice."""

    title: str
    lines: Mapping[str, Array]
