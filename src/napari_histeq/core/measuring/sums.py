"""The sums over an original and its result from which every metric follows. All are in levels."""

import math
from collections import defaultdict
from collections.abc import Collection
from fractions import Fraction
from typing import Self

import numpy as np

from napari_histeq.core.counting.histogram import get_grouping
from napari_histeq.core.counting.tallies import count_bins
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, either, without
from napari_histeq.core.util.arrays import Array, Shape, flat, is_integer
from napari_histeq.core.util.compiling import CompiledLoop
from napari_histeq.core.util.threads import cached_property

EME_BLOCK = 16
WINDOW_REACH = {"ssim": 3, "ccp": 1, "eme": EME_BLOCK - 1}
# A result this far outside the range would overflow the sums of squares.
MAX_LEVEL = 1e100
SSIM_WINDOW = 7


def get_window_halo(windows: Collection[str], ndim: int) -> Shape | None:
    """Return the halo, by axis, for metrics that look at neighbours, such as SSIM; or None."""
    if not windows or ndim < 2:
        return None
    return (0,) * (ndim - 2) + (max(WINDOW_REACH[key] for key in windows),) * 2


class MetricSums:
    """Adds up, block by block, the sums over an image and its result that the metrics need.

    The blocks' sums are added as exact fractions, so their order does not matter.
    """

    def __init__(
        self, level_range: LevelRange, output_range: LevelRange, windows: Collection[str] = ()
    ) -> None:
        self.level_range, self._output_range, self._windows = level_range, output_range, windows
        self._sums: dict[str, Fraction] = defaultdict(Fraction)
        self._counts = np.zeros(level_range.top + 3, np.int64)

    @property
    def pixels(self) -> int:
        return int(self._sums["pixels"])

    @property
    def mean_shift(self) -> float:
        return float(self._sums["shift"] / self.pixels)

    @property
    def squared_error(self) -> float:
        return float(self._sums["squared_error"] / self.pixels)

    @property
    def variance(self) -> float:
        mean = self._sums["result"] / self.pixels
        return float(self._sums["squared_result"] / self.pixels - mean**2)

    @cached_property
    def shares(self) -> Array:
        """The fraction of the result's pixels in each bin of its histogram of at most 256 bins."""
        counts = self._counts[:-2].copy()
        counts[0] += self._counts[-2]
        return get_grouping(len(counts)).gather(counts) / self.pixels

    def window_mean(self, key: str) -> float:
        """Average a windowed metric, such as SSIM, over its windows. With no window, it is NaN."""
        windows = self._sums[f"{key}_windows"]
        return float(self._sums[key] / windows) if windows else math.nan

    def result_levels(self, values: Array) -> Array:
        """Convert a result's values to levels on the original's scale, so that both can be
        compared.
        """
        levels = self._output_range.levels(values)
        if self._output_range.top != self.level_range.top:
            levels *= self.level_range.top / max(self._output_range.top, 1)
        if not is_integer(values.dtype):
            np.clip(levels, -MAX_LEVEL, MAX_LEVEL, out=levels)
        return levels

    def add(self, block: Block) -> None:
        result = block.result()
        uncounted = either(
            block.uncounted,
            result.no_data,
            block.beyond(self.level_range.low, self.level_range.high),
        )
        before, after = self.level_range.levels(block.grey), self.result_levels(result.grey)
        skipped = None if uncounted is None else uncounted[block.inner]
        self.include(*(without(x[block.inner], skipped).ravel() for x in (before, after)))
        if self._windows and before.ndim > 1:
            if uncounted is not None:
                after[uncounted] = np.nan
            self._add_windows(block, before, after)

    def include(self, before: Array, after: Array, weights: Array | None = None) -> None:
        """Add some pixels to the sums, given their levels `before` and `after` enhancement.

        With `weights`, each entry stands for that many pixels.
        """
        pixels = before.size if weights is None else int(weights.sum())
        if not pixels:
            return

        def total(*factors: Array) -> Fraction:
            factors += () if weights is None else (weights,)
            return Fraction(float(np.einsum(",".join("i" * len(factors)) + "->", *factors)))

        error, mean = after - before, float(total(after) / pixels)
        deviation = after - mean
        self._sums["pixels"] += pixels
        self._sums["shift"] += total(error)
        self._sums["squared_error"] += total(error, error)
        self._sums["result"] += pixels * Fraction(mean)
        self._sums["squared_result"] += total(deviation, deviation) + pixels * Fraction(mean) ** 2

        top = self.level_range.top
        levels = np.clip(after + 0.5 if self.level_range.is_discrete else after, 0, top)
        if weights is None:
            count_bins(flat(levels), 0.0, float(top), self._counts)
        else:
            self._counts[:-2] += np.bincount(levels.astype(np.intp), weights, top + 1).astype(int)

    def _add_windows(self, block: Block, before: Array, after: Array) -> None:
        before, after = (x.reshape(-1, *x.shape[-2:]) for x in (before, after))
        for key in self._windows:
            if key == "eme":
                total, windows = self._eme_sum(block, after)
            else:
                reach = WINDOW_REACH[key]
                spans = (slice(max(s.start - reach, 0), s.stop + reach) for s in block.inner[-2:])
                near = (slice(None), *spans)
                if min(after[near].shape[1:]) <= 2 * reach:
                    continue
                if key == "ccp":
                    total, windows = neighbour_difference_sum(np.ascontiguousarray(after[near]))
                else:
                    # SSIM compares means, so it needs the true zero of the values.
                    zero = self.level_range.low / self.level_range.step
                    pair = before[near] + zero, after[near] + zero
                    total, windows = ssim_sum(*pair, float(max(self.level_range.top, 1)))
            self._sums[key] += Fraction(total)
            self._sums[f"{key}_windows"] += windows

    def _eme_sum(self, block: Block, after: Array) -> tuple[float, int]:
        """Return the sum of the contrast metric EME over 16×16 tiles, and the number of tiles.

        Only tiles that start in this block are included, so that none is counted twice.
        """
        spans = []
        for span, held, length in zip(
            block.region[-2:], block.held[-2:], block.whole[-2:], strict=True
        ):
            start, stop = (-(-end // EME_BLOCK) * EME_BLOCK for end in (span.start, span.stop))
            stop = max(min(stop, length - length % EME_BLOCK), start)
            spans.append(slice(start - held.start, stop - held.start))
        covered = after[:, spans[0], spans[1]]
        planes, rows, columns = covered.shape
        tiles = covered.reshape(
            planes, rows // EME_BLOCK, EME_BLOCK, columns // EME_BLOCK, EME_BLOCK
        )
        darkest, brightest = (
            np.clip(pick(pick(tiles, axis=2), axis=-1) * 255 / max(self.level_range.top, 1), 1, 255)
            for pick in (np.min, np.max)
        )
        ratios = (brightest / darkest)[~np.isnan(darkest)]
        return float(20 * np.log10(ratios).sum()), ratios.size

    def merge(self, other: Self) -> None:
        for key, value in other._sums.items():
            self._sums[key] += value
        self._counts += other._counts


@CompiledLoop
def ssim_sum(first: Array, second: Array, width: float) -> tuple[float, int]:
    """Sum the structural similarity of all 7×7 windows, with sample covariance, and count them."""
    planes, rows, columns = first.shape
    area = SSIM_WINDOW**2
    c1, c2 = (0.01 * width) ** 2, (0.03 * width) ** 2
    down = np.empty((4, columns))
    across = np.empty((4, columns - SSIM_WINDOW + 1))
    total, windows = 0.0, 0
    for plane in range(planes):
        for row in range(rows - SSIM_WINDOW + 1):
            down[:] = 0
            for offset in range(SSIM_WINDOW):
                xs, ys = first[plane, row + offset], second[plane, row + offset]
                for i in range(columns):
                    x, y = xs[i], ys[i]
                    down[0, i] += x
                    down[1, i] += y
                    down[2, i] += x * x + y * y
                    down[3, i] += x * y
            across[:] = 0
            for moment in range(4):
                for offset in range(SSIM_WINDOW):
                    shifted, sums = down[moment, offset:], across[moment]
                    for i in range(sums.size):
                        sums[i] += shifted[i]
            for i in range(across.shape[1]):
                x, y = across[0, i] / area, across[1, i] / area
                variances = (across[2, i] - area * (x * x + y * y)) / (area - 1)
                covariance = (across[3, i] - area * x * y) / (area - 1)
                numerator = (2 * x * y + c1) * (2 * covariance + c2)
                similarity = numerator / ((x * x + y * y + c1) * (variances + c2))
                if not np.isnan(similarity):
                    total += similarity
                    windows += 1
    return total, windows


@CompiledLoop
def neighbour_difference_sum(image: Array) -> tuple[float, int]:
    """Sum each pixel's mean absolute difference from its eight neighbours, and count the pixels."""
    planes, rows, columns = image.shape
    sums = np.empty(columns - 2)
    total, windows = 0.0, 0
    for plane in range(planes):
        for row in range(rows - 2):
            centre = image[plane, row + 1, 1:]
            sums[:] = 0
            for down in range(3):
                for across in range(3):
                    neighbour = image[plane, row + down, across:]
                    for i in range(sums.size):
                        sums[i] += abs(neighbour[i] - centre[i])
            for i in range(sums.size):
                if not np.isnan(sums[i]):
                    total += sums[i]
                    windows += 1
    return total / 8, windows
