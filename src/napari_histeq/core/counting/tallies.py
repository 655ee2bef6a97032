"""The sums that are gathered from blocks of pixels."""

import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, without
from napari_histeq.core.util.arrays import Array, DType, Interval, flat, limits
from napari_histeq.core.util.count_loops import count_bins, count_cells, count_flagged, count_words

MAX_UINT32 = 2**32 - 1


def merge_each(tallies: Iterable[Any], others: Iterable[Any]) -> None:
    for tally, other in zip(tallies, others, strict=True):
        tally.merge(other)


class Extent:
    """The least and the greatest of some values."""

    def __init__(self) -> None:
        self.low: float = math.inf
        self.high: float = -math.inf

    @property
    def interval(self) -> Interval | None:
        return (self.low, self.high) if self.low <= self.high else None

    def include(self, values: Array) -> None:
        if values.size:
            self.widen(values.min().item(), values.max().item())

    def widen(self, low: float, high: float) -> None:
        self.low, self.high = min(self.low, low), max(self.high, high)

    def merge(self, other: Self) -> None:
        self.widen(other.low, other.high)


class ValueExtent(Extent):
    """The extent of the pixels that have data, whatever the mask. Colour: of all channels."""

    def add(self, block: Block) -> None:
        if block.rgb:
            samples = block.samples if block.samples.shape[-1] == 3 else block.samples[..., :3]
            self.include(without(samples, block.no_data))
        elif block.is_plain and not block.ignore and all(map(math.isfinite, block.grey_extent)):
            self.widen(*block.grey_extent)  # this passes over NaN with no flags
        elif block.no_data is None:
            self.widen(*block.grey_extent)
        else:
            self.include(without(block.grey, block.no_data))


class WindowExtent(Extent):
    """The extent, in real values, of the counted pixels that lie in a window."""

    def __init__(self, level_range: LevelRange, window: Interval) -> None:
        super().__init__()
        self._level_range, self._window = level_range, window

    def add(self, block: Block) -> None:
        real = self._level_range.real(without(block.grey, block.uncounted)).astype(np.float64)
        self.include(real[(real >= self._window[0]) & (real <= self._window[1])])


class BinCounts:
    """The counted pixels in each bin of a level range."""

    def __init__(self, level_range: LevelRange) -> None:
        self._level_range = level_range
        self._slots = np.zeros(level_range.bins + 2, np.int64)

    @property
    def counts(self) -> Array:
        counts = self._slots[:-2].copy()
        counts[0] += self.at_low
        return counts

    @property
    def at_low(self) -> int:
        """How many pixels have exactly the lowest value of the range."""
        return int(self._slots[-2])

    def include(self, values: Array) -> None:
        count_bins(*self._level_range.along_bins(values), self._slots)

    def include_bins(self, bins: Array) -> None:
        """Count bin numbers that are already known."""
        count_cells(flat(bins), self._slots)

    def add(self, block: Block) -> None:
        # What is not finite lies outside every range, so it need not be looked for.
        is_simple = block.is_plain and not block.ignore
        self.include(block.grey if is_simple else without(block.grey, block.uncounted))

    def merge(self, other: Self) -> None:
        self._slots += other._slots


class ValueCounts:
    """How often each value of a small integer type occurs: range and counts in one pass.

    8-bit pixels are counted in pairs, which halves the increments.
    """

    def __init__(self, dtype: DType) -> None:
        self._dtype = dtype
        self._counts = np.zeros(256**dtype.itemsize, np.int64)
        # Half the width keeps twice as much in the cache. It is emptied before it can overflow.
        self._words, self._in_words = np.zeros(2**16, np.uint32), 0
        self._extent = ValueExtent()
        self._split: Array | None = None
        """Inside the mask, and outside it."""

    def add(self, block: Block) -> None:
        values = block.grey
        if block.outside is not None and block.hidden is None and not block.rgb:
            self._add_masked(values, block.outside)
            return
        if not block.is_plain:
            self._extent.add(block)
            values = without(values, block.uncounted)
        patterns = flat(values).view(f"u{values.itemsize}")
        in_words = patterns.size - patterns.size % (8 // values.itemsize)
        if self._in_words + in_words > MAX_UINT32:
            self._counts, self._in_words = self._total(), 0
            self._words[:] = 0
        count_words(patterns[:in_words].view(np.uint64), self._words)
        self._in_words += in_words
        for pattern in patterns[in_words:]:
            self._counts[pattern] += 1

    def _add_masked(self, values: Array, outside: Array) -> None:
        """What lies outside the mask is counted apart, since it has a say in the range."""
        if self._split is None:
            self._split = np.zeros((2, len(self._counts)), np.int64)
        patterns = flat(values).view(f"u{values.itemsize}")
        count_flagged(patterns, flat(outside).view(np.uint8), self._split.reshape(-1))

    def _total(self) -> Array:
        if self._dtype.itemsize == 2:
            return self._counts + self._words
        pairs = self._words.reshape(256, 256)
        return np.asarray(self._counts + pairs.sum(0, np.uint32) + pairs.sum(1, np.uint32))

    def merge(self, other: Self) -> None:
        self._counts += other._total()
        self._extent.merge(other._extent)
        if other._split is not None:
            self._split = other._split + (0 if self._split is None else self._split)

    def result(self, ignore: Interval | None) -> tuple[Array, Interval | None]:
        """The count of each value from the type's least upward, and the extent of the values."""
        counts, least = self._total(), int(limits(self._dtype)[0])
        occupied = counts > 0
        if self._split is not None:
            counts, occupied = counts + self._split[0], occupied | self._split.any(axis=0)
        if least:
            counts, occupied = np.roll(counts, -least), np.roll(occupied, -least)
        if ignore:
            ignored = slice(*(max(int(end) - least, 0) for end in (ignore[0], ignore[1] + 1)))
            counts[ignored] = occupied[ignored] = 0
        extent = Extent()
        extent.merge(self._extent)
        if occupied.any():
            first, from_end = int(occupied.argmax()), int(occupied[::-1].argmax())
            extent.widen(least + first, least + len(counts) - 1 - from_end)
        return counts, extent.interval
