"""What a curve method works with: a histogram and its segments."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from napari_histeq.core.util.arrays import Array, flat, round_half_up
from napari_histeq.core.util.compiling import CompiledLoop
from napari_histeq.core.util.threads import cached_property

MAX_GROUPS = 256


@dataclass(frozen=True, eq=False)
class Histogram:
    """Pixel counts over the levels 0..top.

    There is usually one bin per level. Where pixels crowd, there are bins at fractional levels
    too, so a method reads a bin's level from `levels`, and not from its index.
    """

    counts: Array
    levels: Array
    top: int
    regular: bool = True
    """Whether bin k is level k."""
    members: tuple["Histogram", ...] = ()
    """Where it pools several images whose landmarks are wanted, the histogram of each."""

    @classmethod
    def of(cls, counts: Array) -> Self:
        """Make a histogram with one bin for each level."""
        return cls(counts, np.arange(len(counts), dtype=np.float64), len(counts) - 1)

    @property
    def whole(self) -> "Segment":
        """The whole histogram as one `Segment`: a run of bins that a method can cut and clip."""
        return Segment(self, 0, len(self.counts), 0, self.top)

    @cached_property
    def cumulative(self) -> Array:
        """The running total of the counts."""
        return np.cumsum(self.counts)

    @property
    def total(self) -> int:
        return int(self.cumulative[-1])

    @property
    def is_flat(self) -> bool:
        """Whether all pixels are in one bin."""
        return bool(self.counts.max() == self.total)

    @property
    def grouping(self) -> "Groups":
        """The tables that merge this histogram's levels into at most 256 groups."""
        return get_grouping(self.top + 1)

    @cached_property
    def groups(self) -> Array:
        """The counts in at most 256 equal groups of levels: the 8-bit histogram `h` of
        the papers.
        """
        groups = self.grouping
        if self._level_of_bin is None:
            return groups.gather(self.counts)
        slots = groups.slots[self._level_of_bin]
        return groups.gather_slots(np.bincount(slots, self.counts, 2 * groups.size))

    @cached_property
    def _level_of_bin(self) -> Array | None:
        return None if self.regular else self.levels.astype(np.intp)

    def weighted(self, weights: Array, bins: slice = slice(None)) -> Array:
        """Return the counts of the bins, rescaled to follow a reshaped 256-bin histogram.

        A method computes `weights` from `groups`, the 256-bin histogram, and this carries them back
        to the full bit depth: the bins of each group add up to its weight. `bins` selects the bins
        to return.
        """
        if self.regular and len(weights) == len(self.counts):
            return np.where(self.counts > 0, weights, 0)[bins]
        factors = np.divide(weights, self.groups, np.zeros(len(weights)), where=self.groups > 0)
        per_level = self.grouping.spread(factors)
        levels = bins if self._level_of_bin is None else self._level_of_bin[bins]
        scaled: Array = self.counts[bins] * per_level[levels]
        return scaled

    def bins_between(self, low_percent: float, high_percent: float) -> tuple[int, int]:
        """Return the indices of the bins that hold a lower and an upper percentile."""
        low = np.searchsorted(self.cumulative, int(self.total * low_percent / 100), "right")
        tail = int(self.total * (100 - high_percent) / 100 + 1e-9)
        high = np.searchsorted(self.cumulative, max(self.total - tail, 1), "left")
        return int(min(low, high)), int(high)

    def levels_reaching(self, shares: Array) -> Array:
        """Return the quantiles of the histogram, as levels, for rising fractions from 0 to 1.

        Each is the first occupied level at or below which that fraction of the pixels lies.
        """
        out, first = np.empty(len(shares)), self.bins_between(0, 100)[0]
        own = self.cumulative[first:] / self.total
        read_first_at_least(shares, own, flat(self.levels[first:]), out)
        return out

    def mean_levels_between(self, shares: Array) -> Array:
        """Return the mean level of the pixels in each interval between the quantiles `shares`."""
        own = np.append(0, self.cumulative / self.total)
        integral = np.append(0, np.cumsum(self.counts * self.levels) / self.total)
        return np.asarray(np.diff(np.interp(shares, own, integral)) / np.diff(shares))


@dataclass(frozen=True, eq=False)
class Segment:
    """The bins `start:stop` of a histogram, which are to be spread over the levels low..high."""

    histogram: Histogram
    start: int
    stop: int
    low: float
    high: float
    plateau: float | None = None

    @property
    def bins(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def levels(self) -> Array:
        return self.histogram.levels[self.bins]

    @property
    def _before(self) -> int:
        return int(self.histogram.cumulative[self.start - 1]) if self.start else 0

    @property
    def total(self) -> int:
        return int(self.histogram.cumulative[self.stop - 1]) - self._before

    @property
    def mean_level(self) -> float:
        return float(np.einsum("i,i", self.histogram.counts[self.bins], self.levels)) / self.total

    @property
    def mean_count(self) -> float:
        """The mean height of this stretch of the 256-bin histogram, including its empty bins.

        Methods that clip the histogram set their limit from this.
        """
        groups = self.histogram.grouping
        return self.total / ((self.high - self.low + 1) * groups.size / groups.levels)

    def cut_at(self, level: float) -> list["Segment"]:
        """Split this run of histogram bins in two, after the bin that is nearest to `level`."""
        levels = self.levels
        below = max(int(np.searchsorted(levels, level, "right")) - 1, 0)
        if below + 1 < len(levels):
            below += int(round_half_up((level - levels[below]) / np.diff(levels[below:][:2])[0]))
        return self._cut_after(self.start + below)

    def cut_at_mean(self) -> list["Segment"]:
        """Split this run of histogram bins in two at its mean level, unless it is empty."""
        return self.cut_at(self.mean_level) if self.total else [self]

    def cut_at_median(self) -> list["Segment"]:
        """Split this run of histogram bins in two at its median level, unless it is empty."""
        if not self.total:
            return [self]
        half = self._before + (self.total + 1) // 2
        return self._cut_after(int(np.searchsorted(self.histogram.cumulative, half)))

    def _cut_after(self, last: int) -> list["Segment"]:
        if last + 1 >= self.stop:
            return [self]
        levels = self.histogram.levels
        return [
            replace(self, stop=last + 1, high=levels[last]),
            replace(self, start=last + 1, low=levels[last + 1]),
        ]

    def clipped(self, plateau: float) -> "Segment":
        """Return this run of bins with its counts capped, which limits the slope of the curve.

        `plateau` is the highest count that a bin of the 256-bin histogram may have.
        """
        return replace(self, plateau=plateau)

    def weights(self) -> Array:
        """Return the counts to equalize this run of bins by, after any cap that `clipped` set."""
        histogram = self.histogram
        if self.plateau is None:
            return histogram.counts[self.bins]
        return histogram.weighted(np.minimum(histogram.groups, self.plateau), self.bins)


@dataclass(frozen=True)
class Groups:
    """Merges levels into at most 256 equal groups, so that methods act alike at any bit depth.

    A level that straddles two groups is shared between them. To keep counts whole, each group has
    two slots: one for the levels within it, and one for the level that it shares with the next.
    """

    levels: int

    @property
    def size(self) -> int:
        return min(self.levels, MAX_GROUPS)

    @cached_property
    def _first(self) -> Array:
        """For each level, the index of the bin of the 256-bin histogram in which it starts."""
        return np.arange(self.levels) * self.size // self.levels

    @cached_property
    def _spill(self) -> Array:
        """For each level, how much of it overlaps the next bin of the 256-bin histogram."""
        beyond = np.arange(1, self.levels + 1) * self.size - (self._first + 1) * self.levels
        spill: Array = np.maximum(beyond, 0) / self.size
        return spill

    @cached_property
    def slots(self) -> Array:
        """For each level, the index of the counter (the slot) that its pixels are added to.

        That is twice the level's group, plus one if the level lies partly in the next group.
        """
        slots: Array = (2 * self._first + (self._spill > 0)).astype(np.uint16)
        return slots

    @cached_property
    def whole_shares(self) -> tuple[Array, Array, Array]:
        """Three integer arrays that say how each level is shared between two groups.

        They hold the group in which the level starts, its weight there, and its weight in the next.
        """
        parts = self.size if self._spill.any() else 1
        following = np.rint(self._spill * parts).astype(np.uint16)
        return self._first.astype(np.uint16), np.uint16(parts) - following, following

    @cached_property
    def _slot_starts(self) -> Array:
        return np.searchsorted(self.slots, np.arange(2 * self.size + 1))

    @cached_property
    def group_spill(self) -> Array:
        """For each of the 256 groups, how much of its last level overlaps the next, from 0 to 1."""
        spill: Array = self._spill[self._slot_starts[2::2] - 1]
        return spill

    def gather(self, counts: Array) -> Array:
        """Reduce a histogram with a count for each level to one of at most 256 bins."""
        cumulative = np.concatenate([[0], np.cumsum(counts)])
        return self.gather_slots(np.diff(cumulative[self._slot_starts]))

    def gather_slots(self, counts: Array) -> Array:
        """Return counts by group, from counts with two counters (slots) for each group.

        The slots lie along the last axis. The second of each pair is for the level that straddles
        two groups, and is shared out between them.
        """
        spilled = counts[..., 1::2] * self.group_spill
        grouped: Array = counts[..., 0::2] + counts[..., 1::2] - spilled
        grouped[..., 1:] += spilled[..., :-1]
        return grouped

    def spread(self, factors: Array) -> Array:
        """Expand a factor for each bin of the 256-bin histogram to a factor for each level.

        A level that straddles two bins gets a blend of their factors.
        """
        following = np.append(factors[1:], 0)
        straddling = factors + self.group_spill * (following - factors)
        per_slot = np.stack([factors, straddling], axis=1).ravel()
        return np.repeat(per_slot, np.diff(self._slot_starts))


@lru_cache(maxsize=8)
def get_grouping(levels: int) -> Groups:
    """Return the `Groups` that merge a number of levels into at most 256 histogram bins.

    It is cached, since its tables take time to make.
    """
    return Groups(levels)


@CompiledLoop
def read_first_at_least(wanted: Array, keys: Array, table: Array, out: Array) -> None:
    """Write to `out`, for each of `wanted`, the entry of `table` at the first key that reaches it.

    This reads quantiles off a cumulative histogram. It equals `table[np.searchsorted(keys,
    wanted)]`, but takes one pass, since `wanted` rises.
    """
    at = 0
    for i in range(wanted.size):
        while at < keys.size - 1 and keys[at] < wanted[i]:
            at += 1
        out[i] = table[at]
