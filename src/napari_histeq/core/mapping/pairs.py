"""A fast path for formulas that depend only on a pixel's level and on one convolution.

In an 8-bit image, few different pairs of those two occur. The formula is computed once for each
pair, and the image is then mapped through that table.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_histeq.core.counting.histogram import Histogram
from napari_histeq.core.counting.tallies import count_cells
from napari_histeq.core.image.level_range import MAX_LEVELS, LevelRange
from napari_histeq.core.mapping.formula import (
    Convolution,
    Evaluation,
    Formula,
    Levels,
    PatchFormula,
    evaluate,
    shared_steps,
)
from napari_histeq.core.mapping.fused import find_extent
from napari_histeq.core.mapping.patch import Patch
from napari_histeq.core.mapping.tables import look_up
from napari_histeq.core.util.arrays import Array, Interval, flat

MAX_CELLS = 2**20
# Below this, the table of pairs costs more than it saves.
MIN_PIXELS_PER_CELL = 1


def sole_convolution(formulas: Sequence[Formula]) -> Convolution | None:
    """Return the convolution that some formulas use, if they need only it and the pixel's level.

    Otherwise return None. Formulas of that kind can be replaced by a lookup table.
    """
    steps = set(formulas).union(*(formula.steps for formula in formulas))
    sources = [step for step in steps if not step.operands and not isinstance(step, Levels)]
    return sources[0] if len(sources) == 1 and isinstance(sources[0], Convolution) else None


@dataclass(frozen=True, eq=False)
class Cells:
    """Numbers each possible pair of a pixel's level and its convolution, to index a table.

    The number is `level·span + sum − least`, where `sum` is the convolution at the pixel. That is
    itself a convolution, so one pass over the image computes it.
    """

    numbering: Array
    least: int
    span: int
    size: int

    @classmethod
    def of(cls, kernel: Array, level_range: LevelRange, pixels: int) -> "Cells | None":
        """Return a numbering of all pairs of a pixel's level and its convolution with `kernel`.

        A formula of those two can then be read from a table. Return None unless both are integers,
        and the pairs are few enough for a table to be faster.
        """
        if not level_range.is_discrete or (kernel % 1).any():
            return None
        top = level_range.top
        span = int(np.abs(kernel).sum()) * top + 1
        size = span * (top + 1)
        if span > MAX_LEVELS // 2 or size > min(MAX_CELLS, pixels / MIN_PIXELS_PER_CELL):
            return None
        numbering = kernel.astype(np.int64)
        numbering[tuple(length // 2 for length in kernel.shape)] += span
        return cls(numbering, int(kernel[kernel < 0].sum()) * top, span, size)

    def numbers(self, patch: Patch) -> Array:
        """Return each pixel's index in the table of (level, convolution) pairs."""
        return patch.convolve_whole(self.numbering, -self.least)


class CellCounts:
    """Counts how many pixels have each combination of own level and convolved level.

    A spatial method's statistics can then be worked out once for each combination, and not for each
    pixel.
    """

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self.counts = np.zeros(cells.size, np.int64)

    def add(self, patch: Patch) -> None:
        count_cells(flat(self._cells.numbers(patch)), self.counts)

    def merge(self, other: Self) -> None:
        self.counts += other.counts


class PairTable:
    """The distinct pairs of a pixel's level and its convolution in an image, with their counts.

    A formula can be evaluated once for each pair, which is faster than once for each pixel.
    """

    def __init__(self, cells: Cells, counts: Array) -> None:
        self._cells, self._occupied = cells, np.flatnonzero(counts != 0)
        self._counts = counts[self._occupied]
        levels, sums = np.divmod(self._occupied, cells.span)
        self.levels: Array = levels * 1.0
        self._sums: Array = (sums + cells.least) * 1.0
        self.stored = self.levels, 0.0

    def convolve(self, kernel: Array) -> Array:
        return self._sums

    def local_mean(self, radius: int) -> Array:
        raise TypeError("a table of pairs holds one convolution, and no local mean")

    def extents(self, formulas: Sequence[Formula]) -> list[Interval]:
        at = Evaluation(self, shared_steps(formulas))
        return [find_extent(formula.fused(at)) for formula in formulas]

    def histograms(
        self, formulas: Sequence[Formula], spans: Sequence[LevelRange]
    ) -> list[Histogram]:
        at = Evaluation(self, shared_steps(formulas))
        counts = (
            np.bincount((at.compute(formula) - span.low).astype(np.intp), self._counts, span.bins)
            for formula, span in zip(formulas, spans, strict=True)
        )
        return [Histogram.of(each.astype(np.int64)) for each in counts]

    def tabulated(self, formula: Formula) -> Formula:
        """Compute a formula for every pair, and return a formula that only looks those
        values up.
        """
        table = np.full(self._cells.size, np.nan)
        table[self._occupied] = evaluate(formula, self)
        return _Tabulated(self._cells, table, formula, table.nbytes + formula.total_nbytes)


@dataclass(frozen=True, eq=False)
class _Tabulated(PatchFormula):
    """A formula that is read from a table with an entry for each pair of level and convolution."""

    cells: Cells
    table: Array
    formula: Formula
    nbytes: int = 0

    def of_patch(self, patch: Patch) -> Array:
        numbers = self.cells.numbers(patch)
        levels = np.empty(numbers.shape)
        look_up(flat(numbers), flat(self.table), levels.reshape(-1))
        # Outside the mask, or at another resolution, there may be pairs that were not counted.
        return evaluate(self.formula, patch) if np.isnan(levels.min()) else levels
