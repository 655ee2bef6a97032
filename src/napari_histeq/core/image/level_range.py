"""The working range, and how values fall into its levels and bins."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_histeq.core.util.arrays import (
    LARGEST_EXACT_INTEGER,
    Array,
    Interval,
    flat,
    is_integer,
    limits,
)
from napari_histeq.core.util.compiling import CompiledLoop
from napari_histeq.core.util.threads import cached_property

MAX_LEVELS = 65536


@dataclass(frozen=True)
class LevelRange:
    """A range of pixel values, divided into the levels 0..top that methods work with.

    For integer data with up to 65,536 values, the ends are `int` and each value is a level. Any
    other range is divided into 65,536 levels.

    A histogram's bin holds the values from its own start up to the next bin's; the last holds
    `high` alone. A spike therefore maps to the same place wherever in its bin it lies.
    """

    low: float
    high: float
    pieces: tuple[tuple[float, int], ...] = ()
    """Where bins are uneven: (real value, bin) at the ends of each evenly divided piece."""

    @property
    def ends(self) -> Interval:
        return self.low, self.high

    @property
    def is_discrete(self) -> bool:
        """Whether the range is of at most 65,536 integers, so that each is one level."""
        return isinstance(self.low, int) and self.high - self.low < MAX_LEVELS

    @property
    def top(self) -> int:
        """The highest level, which stands for `high`."""
        if self.is_discrete or self.low == self.high:
            return int(self.high - self.low)
        return MAX_LEVELS - 1

    @property
    def bins(self) -> int:
        """The number of bins in a histogram over this range."""
        return (self.pieces[-1][1] if self.pieces else self.top) + 1

    @property
    def step(self) -> float:
        """The difference in value between one level and the next."""
        return (
            self.high / self.top - self.low / self.top if self.top and not self.is_discrete else 1
        )

    # "Real" values are those that float64 arithmetic is safe on: `(value − origin)·unit`.
    # Only for extreme ranges are they not the values themselves.

    @cached_property
    def origin(self) -> int:
        is_inexact = max(abs(self.low), abs(self.high)) > LARGEST_EXACT_INTEGER
        is_narrow = self.high - self.low < LARGEST_EXACT_INTEGER
        return self.low if isinstance(self.low, int) and is_inexact and is_narrow else 0

    @cached_property
    def unit(self) -> float:
        span = self.high - self.low
        return 2.0**-200 if span > 1e300 else 2.0**200 if 0 < span < 1e-290 else 1.0

    @cached_property
    def real_range(self) -> Interval:
        return (self.low - self.origin) * self.unit, (self.high - self.origin) * self.unit

    def real(self, values: Array) -> Array:
        """Return pixel values shifted and scaled so that float64 arithmetic on them is safe.

        This changes values only for extreme ranges, such as those of huge 64-bit integers.
        """
        if self.origin and is_integer(values.dtype):
            least, greatest = limits(values.dtype)
            origin = min(max(self.origin, least), greatest)
            # The unsigned difference wraps around to the exact distance.
            start, wide = np.uint64(origin % 2**64), values.astype(np.uint64)
            below = values < origin
            distance = np.where(below, start - wide, wide - start).astype(np.float64)
            return np.asarray(np.where(below, -distance, distance) + float(origin - self.origin))
        if self.origin or self.unit != 1:
            with np.errstate(over="ignore"):
                return (values.astype(np.float64) - self.origin) * self.unit
        return values

    def from_real(self, real: float) -> float:
        """Convert a number back to a pixel value, after `real` has shifted and scaled it.

        That is done to extreme ranges only, to make float64 arithmetic on them safe.
        """
        return int(real) + self.origin if isinstance(self.low, int) else float(real) / self.unit

    def levels(self, values: Array, dtype: Any = np.float64) -> Array:
        """Convert values to fractional levels. A value outside the range lands outside 0..top."""
        out = np.empty(values.shape, dtype)
        to_levels(flat(self.real(values)), *self.real_range, float(self.top), out.reshape(-1))
        return out

    def values(self, levels: Any) -> Array:
        """Convert fractional levels to values, as floats."""
        low, high = self.real_range
        values: Array = (low + np.asarray(levels) * ((high - low) / max(self.top, 1))) / self.unit
        return values + self.origin

    def along_bins(self, values: Array) -> tuple[Array, float, float]:
        """Prepare pixel values for the compiled loops, which expect histogram bins of equal width.

        Return the values, flattened and on a scale where that holds, and the start and the end of
        the range on that scale.
        """
        real = self.real(values)
        if not self.pieces:
            return flat(real), *self.real_range
        starts, bins = zip(*self.pieces, strict=True)
        return flat(np.interp(real, starts, bins, left=-1, right=self.bins)), 0.0, float(bins[-1])

    def bin_starts(self, bins: Any) -> Array:
        """Return the lower edge of each of some histogram bins, given their indices.

        The edges are pixel values, unless the range is too extreme for float64, as with huge 64-bit
        integers. Then they are shifted and scaled, and `from_real` converts them back.
        """
        ends = self.pieces or ((self.real_range[0], 0), (self.real_range[1], self.top))
        starts, numbers = zip(*ends, strict=True)
        return np.asarray(np.interp(bins, numbers, starts))

    def bin_levels(self) -> Array:
        """Return the level at which each bin starts."""
        bins = np.arange(self.bins, dtype=np.float64)
        if not self.pieces:
            return bins
        low, high = self.real_range
        return (self.bin_starts(bins) - low) / (high - low) * self.top

    def refined(self, low: float, high: float) -> "LevelRange":
        """Return a copy of this range with 65,536 finer bins between `low` and `high`.

        The bins outside that interval keep their width. This keeps the histogram detailed when an
        outlier has made the range very wide.
        """
        ends = self.pieces or ((self.real_range[0], 0), (self.real_range[1], self.top))
        starts, bins = zip(*ends, strict=True)
        edges = sorted({low, high, *(start for start in starts if not low < start < high)})
        widths = np.diff(np.interp(edges, starts, bins))
        pieces = [(edges[0], 0)]
        for edge, width in zip(edges[1:], widths, strict=True):
            count = MAX_LEVELS if edge == high else max(math.ceil(width), 1)
            pieces.append((edge, pieces[-1][1] + count))
        return replace(self, pieces=tuple(pieces))


def spanning(ranges: Sequence[LevelRange]) -> LevelRange:
    """Return the narrowest range of pixel values that covers all of the given ranges."""
    if len(ranges) == 1:
        return ranges[0]
    return LevelRange(min(x.low for x in ranges), max(x.high for x in ranges))


@CompiledLoop
def to_levels(values: Array, low: float, high: float, top: float, out: Array) -> None:
    """Scale values linearly so that `low` becomes 0 and `high` becomes `top`, without clipping."""
    gain = top / (high - low) if high > low else 1.0
    for i in range(values.size):
        value = np.float64(values[i])
        out[i] = top if value == high else (value - low) * gain
