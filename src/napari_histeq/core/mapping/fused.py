"""Several steps of a formula in one compiled loop, so that no array is stored between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.mapping.tables import interpolate, with_ends
from napari_histeq.core.util.arrays import Array, Interval, Shape, flat
from napari_histeq.core.util.compiling import CompiledLoop

BOUNDS = 256


@dataclass(frozen=True, eq=False)
class Root:
    """A square root that keeps the sign, `±½·√(value/extreme)`, which is not yet computed.

    The extreme is the end of `extent` that has the value's sign. The loops that add up a `Mix` take
    the root as they go, which saves a temporary array.
    """

    values: Array
    extent: Interval

    @property
    def shape(self) -> Shape:
        return self.values.shape


@dataclass(frozen=True, eq=False)
class Mix:
    """The sum `weight·scaled + added` of two arrays, which is not yet computed.

    Spatial methods stretch such sums, and find their extremes. Each of those loops adds as it goes,
    which saves a temporary array.
    """

    weight: float
    scaled: Array | Root
    added: Array
    origin: float = 0
    """What `added` is measured from."""

    @classmethod
    def of(cls, values: "Array | Mix") -> "Mix":
        """Wrap a plain array as a sum with nothing added. A `Mix` is returned as it is."""
        return values if isinstance(values, Mix) else cls(0, values, values)

    def extent(self) -> Interval:
        """Find the minimum and the maximum of the sum."""
        lows, highs = np.full(BOUNDS, np.inf), np.full(BOUNDS, -np.inf)
        bound_mix(*self._terms(), lows, highs)
        return lows.min().item(), highs.max().item()

    def stretched(self, extent: Interval, top: int) -> Array:
        """Scale the sum linearly so that `extent` becomes 0..top, and clip what lies beyond."""
        return self._stretch(extent, top, 0.0, np.float64)

    def bins(self, extent: Interval, top: int, *, rounded: bool = True) -> Array:
        """Stretch the sum to whole levels in uint16: the nearest, or if not `rounded` the one
        below.
        """
        return self._stretch(extent, top, 0.5 if rounded else 0.0, np.uint16)

    def _stretch(self, extent: Interval, top: int, rounding: float, dtype: Any) -> Array:
        out = np.empty(self.scaled.shape, dtype)
        stretch_mix(*self._terms(), *extent, float(top), rounding, out.reshape(-1))
        return out

    def _terms(self) -> tuple[float, Array, Interval | None, Array, float]:
        term = self.scaled
        scaled, root = (
            (term.values, _extremes(term.extent)) if isinstance(term, Root) else (term, None)
        )
        return float(self.weight), flat(scaled), root, flat(self.added), float(self.origin)


def find_extent(values: Array | Mix) -> Interval:
    """Return the minimum and the maximum. With no values, these are infinity and minus infinity."""
    if isinstance(values, Mix):
        return values.extent()
    return (values.min().item(), values.max().item()) if values.size else (np.inf, -np.inf)


def through(curve: Array, level_range: LevelRange, values: Array) -> Array:
    """Return the entry of the lookup table `curve` for each of `values`.

    The table has an entry for each bin of `level_range`.
    """
    out = np.empty(values.shape)
    if level_range.is_discrete:
        read_nearest(flat(values), float(level_range.low), flat(curve), out.reshape(-1))
    else:
        interpolate(
            *level_range.along_bins(values), with_ends(curve, *curve[[0, -1]]), out.reshape(-1)
        )
    return out


def signed_share(values: Array, extent: Interval, power: float) -> Array:
    """Compress an array's values to −½..½ by a power law, keeping their signs.

    Return `±½·(value/extreme)**power`, where the extreme is the end of `extent` that has the
    value's sign.
    """
    out = np.empty(values.shape)
    half_signed_powers(flat(values), *_extremes(extent), power, out.reshape(-1))
    return out


def _extremes(extent: Interval) -> Interval:
    """Return an interval's ends, forced below and above 0, so that both are safe divisors."""
    return float(min(extent[0], -1e-9)), float(max(extent[1], 1e-9))


@CompiledLoop
def bound_mix(
    weight: float,
    scaled: Array,
    root: Interval | None,
    added: Array,
    origin: float,
    lows: Array,
    highs: Array,
) -> None:
    """Find the minimum and maximum of `weight·scaled + (added − origin)`, without storing it.

    `lows` and `highs` are rows of running minima and maxima, updated in place, since a row
    vectorizes and a single pair does not. With `root`, each of `scaled` is first replaced by
    `±½·√(value/extreme)`, where the extreme is the end of `root` that has its sign.
    """
    for start in range(0, scaled.size, lows.size):
        first, second = scaled[start : start + lows.size], added[start:]
        for i in range(first.size):
            value = np.float64(first[i])
            if root is not None:
                share = min(value / (root[0] if value < 0 else root[1]), 1.0)
                value = np.copysign(np.sqrt(share), value) / 2
            value = weight * value + (second[i] - origin)
            lows[i] = value if value < lows[i] else lows[i]
            highs[i] = value if value > highs[i] else highs[i]


@CompiledLoop
def stretch_mix(
    weight: float,
    scaled: Array,
    root: Interval | None,
    added: Array,
    origin: float,
    low: float,
    high: float,
    top: float,
    rounding: float,
    out: Array,
) -> None:
    """Write `weight·scaled + (added − origin)` to `out`, scaled from low..high to 0..top.

    It is clipped, and then `rounding` is added: ½ makes an integer `out` round to the nearest. With
    `root`, `scaled` first goes through a square root that keeps its sign.
    """
    span = high - low if high > low else np.inf
    for i in range(scaled.size):
        value = np.float64(scaled[i])
        if root is not None:
            share = min(value / (root[0] if value < 0 else root[1]), 1.0)
            value = np.copysign(np.sqrt(share), value) / 2
        level = (weight * value + (added[i] - origin) - low) * top / span
        level = level if level > 0 else 0.0
        out[i] = (level if level < top else top) + rounding


@CompiledLoop
def read_nearest(values: Array, low: float, table: Array, out: Array) -> None:
    """Write `table[value − low]` to `out` for each value, with the index clipped to the table."""
    last = table.size - 1.0
    for i in range(values.size):
        offset = values[i] - low
        out[i] = table[np.uint32(np.int32(min(offset, last) if offset > 0 else 0.0))]


@CompiledLoop
def half_signed_powers(
    values: Array, least: float, greatest: float, power: float, out: Array
) -> None:
    """Write `±½·(value/extreme)**power` to `out`, keeping each value's sign.

    The extreme is `least` for a negative value, and `greatest` otherwise.
    """
    for i in range(values.size):
        share = min(values[i] / (least if values[i] < 0 else greatest), 1.0)
        out[i] = np.copysign(share**power, values[i]) / 2
