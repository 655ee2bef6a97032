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

    def rgb(self) -> Array:
        """The plane as float RGB from 0 to 1, as napari draws it on black."""
        scaled = normalized(self.values, self.limits, self.gamma)
        if self.values.ndim == 3:
            colors = scaled[..., :3]
            if self.values.shape[-1] == 4:
                colors = colors * normalized(self.values[..., 3:], full_range(self.values.dtype))
        elif self.lut is None:
            colors = np.repeat(scaled[..., np.newaxis], 3, axis=-1)
        else:
            rows = np.rint(scaled * (len(self.lut) - 1)).astype(np.intp)
            colors = (self.lut[:, :3] / np.float32(255))[rows]
        return np.asarray(self.opacity * colors, np.float32)


def blended(planes: Sequence[Plane]) -> Array:
    """Blend the planes additively, as napari does, into uint8 RGB."""
    total = sum(plane.rgb() for plane in planes)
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
