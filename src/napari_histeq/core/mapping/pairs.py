"""A shortcut for formulas of just two things: a pixel's level and one convolution.

On shallow data few such pairs exist. One pass counts them, and the formulas then run on each
pair once, however many pixels have it. The results are the same to the last bit.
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
from napari_histeq.core.mapping.fused import extent_of
from napari_histeq.core.mapping.patch import Patch
from napari_histeq.core.mapping.tables import look_up
from napari_histeq.core.util.arrays import Array, Interval, flat

MAX_CELLS = 2**20
# Below this, the table of pairs costs more than it saves.
MIN_PIXELS_PER_CELL = 1


def sole_convolution(formulas: Sequence[Formula]) -> Convolution | None:
    """The one convolution in these formulas, if they use nothing else but the pixel's level."""
    steps = set(formulas).union(*(formula.steps for formula in formulas))
    sources = [step for step in steps if not step.operands and not isinstance(step, Levels)]
    return sources[0] if len(sources) == 1 and isinstance(sources[0], Convolution) else None


@dataclass(frozen=True, eq=False)
class Cells:
    """Numbers each pair as `level·span + sum − least`, which is itself a convolution."""

    numbering: Array
    least: int
    span: int
    size: int

    @classmethod
    def of(cls, kernel: Array, level_range: LevelRange, pixels: int) -> "Cells | None":
        """None where there would be too many to be worth it."""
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
        return patch.convolve_whole(self.numbering, -self.least)


class CellCounts:
    """How many pixels have each pair."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self.counts = np.zeros(cells.size, np.int64)

    def add(self, patch: Patch) -> None:
        count_cells(flat(self._cells.numbers(patch)), self.counts)

    def merge(self, other: Self) -> None:
        self.counts += other.counts


class PairTable:
    """The pairs that occur in an image. To a formula they look like a patch, with a pixel each."""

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
        return [extent_of(formula.fused(at)) for formula in formulas]

    def histograms(
        self, formulas: Sequence[Formula], spans: Sequence[LevelRange]
    ) -> list[Histogram]:
        at = Evaluation(self, shared_steps(formulas))
        counts = (
            np.bincount((at.values_of(formula) - span.low).astype(np.intp), self._counts, span.bins)
            for formula, span in zip(formulas, spans, strict=True)
        )
        return [Histogram.of(each.astype(np.int64)) for each in counts]

    def tabulated(self, formula: Formula) -> Formula:
        table = np.full(self._cells.size, np.nan)
        table[self._occupied] = evaluate(formula, self)
        return _Tabulated(self._cells, table, formula, table.nbytes + formula.total_nbytes)


@dataclass(frozen=True, eq=False)
class _Tabulated(PatchFormula):
    """A formula, read from a table of its value for each pair."""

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
