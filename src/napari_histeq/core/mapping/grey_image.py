"""The image that a spatial method receives: formulas to build on, and statistics of them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Generic, Self

from napari_histeq.core.counting.histogram import Histogram
from napari_histeq.core.counting.profiling import crop_to_mask, sample_levels
from napari_histeq.core.counting.survey import NothingToCountError
from napari_histeq.core.counting.tallies import BinCounts, Extent, merge_each
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, Pixels, Scratch, SomeTally, without
from napari_histeq.core.image.sampling import SampledPlanes
from napari_histeq.core.mapping.formula import (
    Bins,
    Convolution,
    Evaluation,
    Formula,
    Levels,
    LocalDeviation,
    LocalMean,
    Stretched,
    shared_steps,
)
from napari_histeq.core.mapping.fused import find_extent
from napari_histeq.core.mapping.pairs import CellCounts, Cells, PairTable, sole_convolution
from napari_histeq.core.mapping.patch import Patch, check_kernel, check_radius
from napari_histeq.core.util.arrays import Array, Interval, Shape

MAX_CHECKED_PIXELS = 2**26


class FlatImageError(Exception):
    """All counted pixels are equal, so the method need not go on."""


class GreyImage:
    """What a spatial method is given: one image, slice or channel, in levels from 0 to `top`.

    `levels`, `convolve`, `local_mean` and `local_deviation` give formulas, which cost nothing until
    they are evaluated. Each statistic, such as `extents`, reads the counted pixels once.
    """

    def __init__(
        self, pixels: Pixels, level_range: LevelRange, axes: Shape, reach: int, shape: Shape
    ) -> None:
        self.level_range, self.top, self.ndim = level_range, level_range.top, len(axes)
        self.shape = shape
        """Along the spatial axes, at the finest resolution: sizes in pixels refer to this."""
        self.counted_shape = tuple(pixels.whole[axis] for axis in axes)
        """The same, at the resolution that is counted, which a quick fit makes coarser."""
        self.levels: Formula = Levels()
        self._pixels, self._axes, self._reach = pixels, axes, reach
        self._is_checked = self._is_within = False
        self._pair_tables: dict[Convolution, PairTable | None] = {}

    def convolve(self, kernel: Array) -> Formula:
        """Convolve the levels with a kernel that has an odd length along each spatial axis.

        Beyond the image's edge, the nearest pixel is repeated. A neighbour with no data counts as
        the pixel itself. Use `self.ndim` to make a kernel that also suits three spatial axes.
        """
        check_kernel(kernel, self.ndim, self._reach)
        return Convolution(kernel)

    def local_mean(self, radius: int) -> Formula:
        """Average the levels over a square or a cube that reaches `radius` pixels each way."""
        check_radius(radius, self._reach)
        return LocalMean(radius)

    def local_deviation(self, radius: int) -> Formula:
        """Return the standard deviation of the levels within `radius` pixels each way.

        It is 0 wherever the image is flat. Dividing by it turns those areas black, with only a
        `RuntimeWarning`, so add a floor first, as in `deviation + 0.01 * image.top`.
        """
        check_radius(radius, self._reach)
        return LocalDeviation(radius)

    def extents(self, formulas: Sequence[Formula]) -> list[Interval]:
        """Return the minimum and the maximum of each formula over the image's counted pixels."""
        if pairs := self._pair_table(formulas):
            return pairs.extents(formulas)
        start = partial(_Extents, formulas, shared_steps(formulas))
        return [(x.low, x.high) for x in self.reduce(start, formulas[0].scratch).tallies]

    def histograms(
        self, formulas: Sequence[Formula], spans: Sequence[LevelRange]
    ) -> list[Histogram]:
        """Return the histogram of each formula's values over the image's counted pixels.

        The values must be whole numbers. `spans` gives the range of each histogram.
        """
        if pairs := self._pair_table(formulas):
            return pairs.histograms(formulas, spans)
        start = partial(_Histograms, formulas, shared_steps(formulas), spans)
        return [Histogram.of(x.counts) for x in self.reduce(start, formulas[0].scratch).tallies]

    def stretched(self, formulas: Sequence[Formula], top: int) -> list[Stretched]:
        """Return a list of the formulas, each scaled to run from 0 to `top` over the image.

        The image is read once for all of them. For one, write `[result] =
        image.stretched([formula], top)`.
        """
        extents = self.extents(formulas)
        return [x.stretched(extent, top) for x, extent in zip(formulas, extents, strict=True)]

    def fastest(self, formula: Formula) -> Formula:
        """Replace a formula by a lookup table with the same values, where that is faster."""
        pairs = self._pair_table([formula])
        return pairs.tabulated(formula) if pairs else formula

    def sample(self) -> SampledPlanes:
        """Return the levels of a limited sample of a 2D image, such as for measuring noise.

        The sample does not depend on how the image is chunked.
        """
        return sample_levels(crop_to_mask(self._pixels), self.level_range, self._axes)

    def require_variation(self) -> None:
        """Raise `FlatImageError` if all counted pixels are equal, so that they are left unchanged.

        A method need not call this, since the `Fitter` does. Nothing is read if a statistic has
        settled the matter already, or if the image is huge and its range has several levels.
        """
        if self._is_checked:
            return
        if self.top == 0 or self._pixels.size <= MAX_CHECKED_PIXELS:
            self.reduce(partial(_Extents, [], {}), Scratch.LITTLE)

    def reduce(self, start: Callable[[], SomeTally], scratch: Scratch) -> SomeTally:
        """Read the counted pixels once, passing each `Patch` to a tally's `add` method.

        `start` makes an empty tally, such as a histogram. The tallies of all threads are merged,
        and that one is returned. A flat image raises `FlatImageError`.
        """
        halo = halo_along(self._axes, self._reach, len(self._pixels.shape))
        as_patch = partial(
            Patch,
            level_range=self.level_range,
            axes=self._axes,
            reach=self._reach,
            counted_only=True,
            is_within=self._is_within,
        )
        start_pass = partial(_Pass, start, as_patch, checks=not self._is_checked)
        done: _Pass[SomeTally] = self._pixels.reduce("Counting", start_pass, halo, scratch)
        if not self._is_checked:
            if not done.extent.interval:
                raise NothingToCountError
            if done.extent.low == done.extent.high:
                raise FlatImageError
            self._is_checked, self._is_within = True, done.is_within
        return done.tally

    def _pair_table(self, formulas: Sequence[Formula]) -> PairTable | None:
        convolution = sole_convolution(formulas)
        if convolution is None:
            return None
        if convolution not in self._pair_tables:
            cells = Cells.of(convolution.kernel, self.level_range, self._pixels.size)
            self._pair_tables[convolution] = None
            if cells:
                tally = self.reduce(partial(CellCounts, cells), Scratch.LITTLE)
                self._pair_tables[convolution] = PairTable(cells, tally.counts)
        return self._pair_tables[convolution]


def halo_along(axes: Shape, reach: int, ndim: int) -> Shape:
    """Return a halo of `reach` pixels along `axes`, and of none along the others."""
    return tuple(reach if axis in axes else 0 for axis in range(ndim))


class _Pass(Generic[SomeTally]):
    """One reading of the image for a spatial method's statistic, such as a histogram.

    It hands each block, as a `Patch`, to the tally that adds up the statistic. With `checks`, it
    also notes whether the image is flat, and whether any pixel lies outside the working range.
    """

    def __init__(
        self, start: Callable[[], SomeTally], as_patch: Callable[[Block], Patch], checks: bool
    ) -> None:
        self.tally, self.extent, self.is_within = start(), Extent(), True
        self._as_patch, self._checks = as_patch, checks

    def add(self, block: Block) -> None:
        patch = self._as_patch(block)
        if self._checks and not self.extent.low < self.extent.high:
            self.extent.include(without(patch.arrange(block.grey[block.inner]), patch.uncounted))
        self.is_within = self.is_within and self._checks and patch.beyond is None
        self.tally.add(patch)

    def merge(self, other: Self) -> None:
        self.tally.merge(other.tally)
        self.extent.merge(other.extent)
        self.is_within &= other.is_within


class _Extents:
    """Finds the minimum and the maximum of each of several formulas."""

    def __init__(self, formulas: Sequence[Formula], uses: Mapping[Formula, int]) -> None:
        self._formulas, self._uses = formulas, uses
        self.tallies = [Extent() for _ in formulas]

    def add(self, patch: Patch) -> None:
        at = Evaluation(patch, self._uses)
        for formula, extent in zip(self._formulas, self.tallies, strict=True):
            extent.widen(*find_extent(formula.fused(at)))

    def merge(self, other: Self) -> None:
        merge_each(self.tallies, other.tallies)


class _Histograms:
    """Counts the histogram of each of several formulas."""

    def __init__(
        self, formulas: Sequence[Formula], uses: Mapping[Formula, int], spans: Sequence[LevelRange]
    ) -> None:
        self._formulas, self._uses = formulas, uses
        self.tallies = [BinCounts(span) for span in spans]

    def add(self, patch: Patch) -> None:
        at = Evaluation(patch, self._uses)
        for formula, counts in zip(self._formulas, self.tallies, strict=True):
            include = counts.include_bins if isinstance(formula, Bins) else counts.include
            include(at.compute(formula))

    def merge(self, other: Self) -> None:
        merge_each(self.tallies, other.tallies)
