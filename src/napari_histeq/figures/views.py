"""What a figure shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from napari_histeq.core.util.arrays import Array, Interval, full_range, normalized
from napari_histeq.io.formats.units import is_length, size_in
from napari_histeq.io.picture import Step


class Curve(NamedTuple):
    """A piecewise-linear mapping from original values (ascending) to result values."""

    inputs: Array
    outputs: Array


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
    curve: Curve | None = None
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
class View:
    """An image to draw: one plane, or one for each channel, all of the same shape."""

    title: str
    planes: Sequence[Plane]
    pixel_size: tuple[Step, Step] = (Step(1.0), Step(1.0))
    """The pixel spacing: (vertical, horizontal)."""
    is_original: bool = False
    """True for an unenhanced image, whose intensity bar shows its own values."""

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
class Histogram:
    """Bin edges and counts, with named mapping curves to plot over them."""

    title: str
    edges: Array
    counts: Array
    curves: Mapping[str, Curve] = field(default_factory=dict)
    is_logarithmic: bool = True


@dataclass(frozen=True, eq=False)
class Profile:
    """Named lines, each with a mean value for every slice."""

    title: str
    lines: Mapping[str, Array]
