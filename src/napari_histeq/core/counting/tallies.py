"""The sums that are gathered from blocks of pixels."""

import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, without
from napari_histeq.core.util.arrays import Array, DType, Interval, flat, limits
from napari_histeq.core.util.compiling import CompiledLoop

MAX_UINT32 = 2**32 - 1
BATCH = 512


def merge_each(tallies: Iterable[Any], others: Iterable[Any]) -> None:
    """Merge two lists of tallies, such as two threads' histograms, pair by pair into the first."""
    for tally, other in zip(tallies, others, strict=True):
        tally.merge(other)


class Extent:
    """Tracks the minimum and the maximum of the values that it is shown."""

    def __init__(self) -> None:
        self.low: float = math.inf
        self.high: float = -math.inf

    @property
    def interval(self) -> Interval | None:
        """The minimum and the maximum, or None if it has seen no value."""
        return (self.low, self.high) if self.low <= self.high else None

    def include(self, values: Array) -> None:
        if values.size:
            self.widen(values.min().item(), values.max().item())

    def widen(self, low: float, high: float) -> None:
        self.low, self.high = min(self.low, low), max(self.high, high)

    def merge(self, other: Self) -> None:
        self.widen(other.low, other.high)


class ValueExtent(Extent):
    """Finds the range of the pixels that have data, inside the mask or not, over all colours."""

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
    """Finds the minimum and the maximum of those counted pixels that lie between two values."""

    def __init__(self, level_range: LevelRange, window: Interval) -> None:
        super().__init__()
        self._level_range, self._window = level_range, window

    def add(self, block: Block) -> None:
        real = self._level_range.real(without(block.grey, block.uncounted)).astype(np.float64)
        self.include(real[(real >= self._window[0]) & (real <= self._window[1])])


class BinCounts:
    """Counts the pixels in each bin of a range of values."""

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
        """Add pixel values to the histogram. Those outside its range are left out."""
        count_bins(*self._level_range.along_bins(values), self._slots)

    def include_bins(self, bins: Array) -> None:
        """Add pixels to the histogram, given the index of each one's bin instead of its value."""
        count_cells(flat(bins), self._slots)

    def add(self, block: Block) -> None:
        # What is not finite lies outside every range, so it need not be looked for.
        is_simple = block.is_plain and not block.ignore
        self.include(block.grey if is_simple else without(block.grey, block.uncounted))

    def merge(self, other: Self) -> None:
        self._slots += other._slots


class ValueCounts:
    """Counts each possible value of an 8- or 16-bit type, which gives the range and the histogram.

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
        """Count the values inside and outside the mask, in two separate histograms.

        Pixels outside the mask help to set the working range, but do not shape the curve.
        """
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
        """Return the count of each value from the type's minimum upward, and the range
        of the data.
        """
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


@CompiledLoop
def count_words(words: Array, counts: Array) -> None:
    """Add 16-bit values to the histogram `counts`. Each uint64 of `words` holds four of them."""
    low = np.uint64(0xFFFF)
    previous = np.uint64(0)
    repeats = 0
    for i in range(words.size):
        word = words[i]
        # An even background would make each increment wait for the one before.
        if word == previous:
            repeats += 1
            continue
        counts[previous & low] += repeats
        counts[(previous >> np.uint64(16)) & low] += repeats
        counts[(previous >> np.uint64(32)) & low] += repeats
        counts[previous >> np.uint64(48)] += repeats
        previous = word
        repeats = 1
    for shift in range(0, 64, 16):
        counts[(previous >> np.uint64(shift)) & low] += repeats


@CompiledLoop
def count_bins(values: Array, low: float, high: float, counts: Array) -> None:
    """Add pixel values to a histogram of equal bins from `low` to `high`.

    The last bin holds `high` alone. After the bins, `counts` has two more entries: for values equal
    to `low`, and for those outside the range.
    """
    last = counts.size - 3
    gain = last / (high - low) if high > low else 0.0
    bins = np.empty(BATCH, np.uint32)
    for start in range(0, values.size, BATCH):
        batch = values[start : start + BATCH]
        first = batch[0]
        differing = int(batch[-1] != first)
        for i in range(0 if differing else batch.size):
            differing += batch[i] != first
        weight = 1 if differing else batch.size  # an even background is counted at once
        batch = batch if differing else batch[:1]
        for i in range(batch.size):
            value = np.float64(batch[i])
            position = min((value - low) * gain, last - 1.0) if value < high else last
            position = last + 1.0 if value == low else position
            position = position if (value >= low) & (value <= high) else last + 2.0
            bins[i] = np.int32(position)
        for i in range(batch.size):
            counts[bins[i]] += weight


@CompiledLoop
def count_cells(cells: Array, counts: Array) -> None:
    """Build a histogram from bin indices: add one to `counts` at each index in `cells`."""
    for i in range(cells.size):
        counts[cells[i]] += 1


@CompiledLoop
def count_bytes(values: Array, counts: Array) -> None:
    """Count a histogram of each row of a uint8 array, into `counts[row, 0]`.

    Four histograms are filled in turn and then added, which is faster where neighbours are equal.
    """
    fours = values.shape[1] // 4
    for k in range(len(values)):
        row, own = values[k], counts[k]
        for i in range(fours):
            own[0, row[4 * i]] += 1
            own[1, row[4 * i + 1]] += 1
            own[2, row[4 * i + 2]] += 1
            own[3, row[4 * i + 3]] += 1
        for i in range(4 * fours, row.size):
            own[0, row[i]] += 1
        for value in range(256):
            own[0, value] += own[1, value] + own[2, value] + own[3, value]


@CompiledLoop
def count_flagged(patterns: Array, flags: Array, counts: Array) -> None:
    """Add integers to two histograms that lie end to end in `counts`.

    A value goes to the first half if its flag is 0, and to the second half if its flag is 1. This
    counts the pixels inside and outside a mask in one pass.
    """
    half = np.uint32(counts.size // 2)
    cells = np.empty(BATCH, np.uint32)
    for start in range(0, patterns.size, BATCH):
        batch, flagged = patterns[start : start + BATCH], flags[start : start + BATCH]
        first, differing = batch[0] + half * flagged[0], np.uint32(0)
        for i in range(batch.size):
            cells[i] = batch[i] + half * flagged[i]
            differing |= np.uint32(cells[i] ^ first)
        if not differing:  # an even background is counted at once
            counts[first] += batch.size
            continue
        for i in range(batch.size):
            counts[cells[i]] += 1
