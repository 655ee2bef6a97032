"""A shortcut for formulas of just two things: a pixel's level and one convolution.

On shallow data few such pairs exist. One pass counts them, and the formulas then run on each
pair once, however many pixels have it. The results are the same to the last bit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from napari_histeq.core.arrays import Array, Interval, flat
from napari_histeq.core.field import Field, Formulas, Rule
from napari_histeq.core.histogram import Histogram
from napari_histeq.core.kernels.count import count_cells
from napari_histeq.core.kernels.map import look_up
from napari_histeq.core.patch import Patch
from napari_histeq.core.pointwise import Mix, Root, extent_of
from napari_histeq.core.scale import MOST_LEVELS, Scale

MOST_CELLS = 2**20
# Below this, the table of pairs costs more than it saves.
FEWEST_PIXELS_PER_CELL = 1


def given(field: Field, kernel: Array) -> Field:
    """The field, for formulas that use nothing but `levels` and `convolve(kernel)`."""
    if not field.scale.is_discrete or (kernel % 1).any():
        return field
    least = int(kernel[kernel < 0].sum()) * field.top
    span = int(np.abs(kernel).sum()) * field.top + 1
    cells = span * (field.top + 1)
    if span > MOST_LEVELS // 2 or cells > min(MOST_CELLS, field.size / FEWEST_PIXELS_PER_CELL):
        return field
    # A pair's cell is `level·span + sum − least`, which is itself a convolution.
    numbering = kernel.astype(np.int64)
    numbering[tuple(length // 2 for length in kernel.shape)] += span
    return _JointField(field, _Cells(numbering, least, span, cells))


@dataclass(frozen=True, eq=False)
class _Cells:
    numbering: Array
    least: int
    span: int
    size: int

    def of(self, patch: Patch) -> Array:
        return patch.convolve_whole(self.numbering, -self.least)


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Stands in for a patch, with one entry for each pair that occurs."""

    levels: Array
    sums: Array
    ndim: int

    def convolve(self, _kernel: Array) -> Array:
        return self.sums

    def levels_plus(self, weight: float, values: Array | Root) -> Mix:
        return Mix(weight, values, self.levels)


class _CellCounts:
    def __init__(self, cells: _Cells) -> None:
        self._cells = cells
        self.counts = np.zeros(cells.size, np.int64)

    def add(self, patch: Patch) -> None:
        count_cells(flat(self._cells.of(patch)), self.counts)

    def merge(self, other: Self) -> None:
        self.counts += other.counts


class _JointField(Field):
    def __init__(self, field: Field, cells: _Cells) -> None:
        self.__dict__.update(field.__dict__)
        counts = field.reduce(partial(_CellCounts, cells), is_light=True).counts
        self._cells, self._occupied = cells, np.flatnonzero(counts != 0)
        self._counts = counts[self._occupied]
        levels, sums = np.divmod(self._occupied, cells.span)
        self._pairs: Any = _Pairs(levels * 1.0, (sums + cells.least) * 1.0, field.ndim)

    def extents(self, formulas: Formulas[Array | Mix]) -> list[Interval]:
        return [extent_of(values) for values in formulas(self._pairs)]

    def histograms(self, formulas: Formulas[Array], scales: Sequence[Scale]) -> list[Histogram]:
        counts = (
            np.bincount((values - scale.low).astype(np.intp), self._counts, scale.bins)
            for values, scale in zip(formulas(self._pairs), scales, strict=True)
        )
        return [Histogram.of(each.astype(np.int64)) for each in counts]

    def finish(self, rule: Rule) -> Rule:
        table = np.full(self._cells.size, np.nan)
        table[self._occupied] = rule.levels(self._pairs)
        levels = partial(_from_table, self._cells, table, rule.levels)
        nbytes = rule.nbytes + table.nbytes
        return replace(rule, formula=levels, curve=None, nbytes=nbytes, is_light=True)


def _from_table(
    cells: _Cells, table: Array, formula: Callable[[Patch], Array], patch: Patch
) -> Array:
    numbers = cells.of(patch)
    levels = np.empty(numbers.shape)
    look_up(flat(numbers), flat(table), levels.reshape(-1))
    # Outside the mask, or on another level of a pyramid, there may be pairs that were not counted.
    return formula(patch) if np.isnan(levels.min()) else levels
