"""Steps that spatial methods apply to each pixel on its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_histeq.core.arrays import Array, Interval, Shape, flat
from napari_histeq.core.kernels.formulas import (
    bound_mix,
    half_signed_power,
    read_nearest,
    stretch_mix,
)
from napari_histeq.core.kernels.map import interpolate, with_ends
from napari_histeq.core.scale import Scale

BOUNDS = 256


@dataclass(frozen=True, eq=False)
class Root:
    """`half_signed_share` with power ½, which vectorizes, and so is left to the loops of `Mix`."""

    values: Array
    extremes: Interval

    @property
    def shape(self) -> Shape:
        return self.values.shape


@dataclass(frozen=True, eq=False)
class Mix:
    """`weight·scaled + added`. It is never stored: each use works it out within its own loop."""

    weight: float
    scaled: Array | Root
    added: Array
    origin: float = 0
    """What `added` is measured from."""

    def extent(self) -> Interval:
        lows, highs = np.full(BOUNDS, np.inf), np.full(BOUNDS, -np.inf)
        bound_mix(*self._terms(), lows, highs)
        return lows.min().item(), highs.max().item()

    def stretched(self, extent: Interval, top: int) -> Array:
        """With `extent` put linearly onto 0..top, and what lies beyond it clipped."""
        return self._stretch(extent, top, 0.0, np.float64)

    def bins(self, extent: Interval, top: int, *, rounded: bool = True) -> Array:
        """`stretched`, as uint16: the nearest whole level, or else the one below."""
        return self._stretch(extent, top, 0.5 if rounded else 0.0, np.uint16)

    def _stretch(self, extent: Interval, top: int, nudge: float, dtype: Any) -> Array:
        out = np.empty(self.scaled.shape, dtype)
        stretch_mix(*self._terms(), *extent, float(top), nudge, out.reshape(-1))
        return out

    def _terms(self) -> tuple[float, Array, Interval | None, Array, float]:
        term = self.scaled
        scaled, root = (term.values, term.extremes) if isinstance(term, Root) else (term, None)
        return float(self.weight), flat(scaled), root, flat(self.added), float(self.origin)


def extent_of(values: Array | Mix) -> Interval:
    """The least and the greatest value; the wrong way round if there is none."""
    if isinstance(values, Mix):
        return values.extent()
    return (values.min().item(), values.max().item()) if values.size else (np.inf, -np.inf)


def share_of(values: Array, extent: Interval) -> Array:
    """How far through an extent each value lies, from 0 to 1."""
    return Mix(0, values, values).stretched(extent, 1)


def through(curve: Array, scale: Scale, values: Array) -> Array:
    """Whole numbers through a curve that has an entry for each bin of a scale."""
    out = np.empty(values.shape)
    if scale.is_discrete:
        read_nearest(flat(values), float(scale.low), flat(curve), out.reshape(-1))
    else:
        interpolate(*scale.along_bins(values), with_ends(curve, *curve[[0, -1]]), out.reshape(-1))
    return out


def half_signed_share(values: Array, extent: Interval, power: float) -> Array | Root:
    """`±½·(value/extreme)**power`, with the sign and the extreme of each value's own side of 0."""
    least, greatest = float(min(extent[0], -1e-9)), float(max(extent[1], 1e-9))
    if power == 0.5:
        return Root(values, (least, greatest))
    out = np.empty(values.shape)
    half_signed_power(flat(values), least, greatest, power, out.reshape(-1))
    return out
