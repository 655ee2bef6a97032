"""Applying a spatial method's formula to blocks of pixels."""

from typing import NamedTuple

import numpy as np

from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, Scratch
from napari_histeq.core.mapping.formula import Formula, LookUp, evaluate
from napari_histeq.core.mapping.mappings import PixelMapping, Search, read_table, takes_a_table
from napari_histeq.core.mapping.output import Output
from napari_histeq.core.mapping.patch import Patch
from napari_histeq.core.util.arrays import Array, Shape, flat, writing_to


class Chosen(NamedTuple):
    """What a spatial method returns if it has tried several values of a parameter.

    It holds the formula for the best value, and the score of every value.
    """

    formula: Formula
    search: Search


class FormulaMapping(PixelMapping):
    """Maps each block by evaluating a spatial method's formula on it."""

    def __init__(
        self,
        formula: Formula,
        level_range: LevelRange,
        axes: Shape,
        reach: int,
        search: Search | None,
    ) -> None:
        self.level_range, self.search = level_range, search
        self._formula, self._axes, self._reach = formula, axes, reach
        self._tables: dict[Output, Array] = {}

    @property
    def nbytes(self) -> int:
        return 2 * self._formula.total_nbytes + 1024  # a curve is kept in the result's type too

    def scratch(self, pixels: Block, output: Output) -> Scratch:
        return self._formula.scratch

    def write(self, block: Block, output: Output, out: Array) -> None:
        formula, patch = self._formula, Patch(block, self.level_range, self._axes, self._reach)
        if not (
            isinstance(formula, LookUp) and takes_a_table(block, output) and patch.beyond is None
        ):
            super().write(block, output, out)
            return
        # The curve is encoded once, which spares encoding each pixel.
        if output not in self._tables:
            self._tables[output] = output.encode(formula.curve)
        with writing_to(out) as target:
            read_table(
                flat(patch.restore(evaluate(formula.of, patch))), self._tables[output], target
            )

    def levels(self, block: Block) -> Array:
        patch = Patch(block, self.level_range, self._axes, self._reach)
        levels = patch.restore(evaluate(self._formula, patch))
        if patch.beyond is None:
            return levels
        ends = self.level_range.levels(block.grey[block.inner]) > 0
        top = levels.dtype.type(self.level_range.top)
        return np.where(patch.beyond[block.inner], ends * top, levels)


class BlendedMapping(PixelMapping):
    """Keeps only a share of another mapping's effect, by blending its result with the input."""

    def __init__(self, mapping: PixelMapping, amount: float) -> None:
        self.level_range, self.search = mapping.level_range, mapping.search
        self._mapping, self._amount = mapping, amount

    @property
    def nbytes(self) -> int:
        return self._mapping.nbytes

    def levels(self, block: Block) -> Array:
        top = self.level_range.top
        own = np.clip(self.level_range.levels(block.grey[block.inner]), 0, top)
        return np.asarray(own + self._amount * (np.clip(self._mapping.levels(block), 0, top) - own))
