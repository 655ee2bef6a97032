"""What a spatial method works with: passes over an image's patches, and the rule it returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from napari_histeq.core.arrays import Array, Interval, Shape, flat, is_small_integer, writing_to
from napari_histeq.core.histogram import Histogram, Transfer
from napari_histeq.core.kernels.count import count_cells
from napari_histeq.core.mappings import PixelMapping, Search, read_table, takes_a_table
from napari_histeq.core.output import Output
from napari_histeq.core.patch import Patch
from napari_histeq.core.pixels import MEDIUM_BLOCK, SMALL_BLOCK, Block, Pixels, without
from napari_histeq.core.pointwise import Mix
from napari_histeq.core.scale import Scale
from napari_histeq.core.survey import NothingToCountError
from napari_histeq.core.tallies import BinCounts, Extent

Quantity = TypeVar("Quantity")
Formulas: TypeAlias = Callable[[Patch], Iterable[Quantity]]
"""Several quantities of each pixel. Those of one pass share the reading of the image."""

CurveFit: TypeAlias = Callable[[Histogram], Transfer]


class FlatImageError(Exception):
    """All counted pixels are equal, so the method need not go on."""


@dataclass(frozen=True, eq=False)
class Rule:
    """A spatial method's answer: how to get the new, unrounded levels of any patch."""

    formula: Callable[[Patch], Array]
    resolved: Mapping[str, Any] = field(default_factory=dict)
    search: Search | None = None
    nbytes: int = 2**19
    """About how much memory it holds on to."""
    is_light: bool = False
    """Whether it needs so little scratch space that it can take larger blocks."""
    curve: Array | None = None
    """The level of each uint16 bin, where the formula gives bins."""

    def levels(self, patch: Patch) -> Array:
        values = self.formula(patch)
        return values if self.curve is None else self.curve.take(values)


class PatchTally(Protocol):
    def add(self, patch: Patch) -> None: ...

    def merge(self, other: Self) -> None: ...


SomePatchTally = TypeVar("SomePatchTally", bound=PatchTally)


def halo_along(axes: Shape, reach: int, ndim: int) -> Shape:
    return tuple(reach * (axis in axes) for axis in range(ndim))


def _block_size(pixels: Pixels, is_light: bool) -> int:
    """Larger where less scratch space is needed, since threads wait on each other in Python."""
    if not pixels.is_plain or pixels.ignore:
        return SMALL_BLOCK
    return MEDIUM_BLOCK if is_light and is_small_integer(pixels.dtype) else 2 * SMALL_BLOCK


class Field:
    """One part of an image. Each method here is one pass over its counted pixels."""

    def __init__(self, pixels: Pixels, scale: Scale, axes: Shape, reach: int) -> None:
        self.scale, self.top, self.ndim = scale, scale.top, len(axes)
        self.shape = tuple(pixels.whole[axis] for axis in axes)
        self.size = pixels.size
        self._pixels, self._axes, self._reach = pixels, axes, reach
        self._is_checked = self._is_within = False
        self.is_light = False
        """Whether the method's formulas need so little scratch space that blocks can be larger."""

    def extents(self, formulas: Formulas[Array | Mix]) -> list[Interval]:
        """The least and greatest value of each quantity."""
        tally = self.reduce(partial(_Each, formulas, lambda _: Extent()))
        return [(extent.low, extent.high) for extent in tally.tallies]

    def histograms(self, formulas: Formulas[Array], scales: Sequence[Scale]) -> list[Histogram]:
        """The histogram of each quantity, on a scale of its own. uint16 ones are its bins."""
        tally = self.reduce(partial(_Each, formulas, lambda index: _Counts(scales[index])))
        return [Histogram.of(counts.counts) for counts in tally.tallies]

    def finish(self, rule: Rule) -> Rule:
        """The rule, as this field can best apply it."""
        return replace(rule, is_light=self.is_light)

    def reduce(self, start: Callable[[], SomePatchTally], is_light: bool = False) -> SomePatchTally:
        block_size = _block_size(self._pixels, is_light or self.is_light)
        halo = halo_along(self._axes, self._reach, len(self._pixels.shape))
        as_patch = partial(
            Patch,
            scale=self.scale,
            axes=self._axes,
            reach=self._reach,
            counted_only=True,
            is_within=self._is_within,
        )
        start_pass = partial(_Pass, start, as_patch, checks=not self._is_checked)
        done: _Pass[SomePatchTally] = self._pixels.reduce("Counting", start_pass, halo, block_size)
        if not self._is_checked:
            if not done.extent.interval:
                raise NothingToCountError
            if done.extent.low == done.extent.high:
                raise FlatImageError
            self._is_checked, self._is_within = True, done.is_within
        return done.tally


class _Pass(Generic[SomePatchTally]):
    """Feeds a tally with patches. The first also learns if the image is flat, or out of range."""

    def __init__(
        self, start: Callable[[], SomePatchTally], as_patch: Callable[[Block], Patch], checks: bool
    ) -> None:
        self.tally, self.extent, self.is_within = start(), Extent(), True
        self._as_patch, self._checks = as_patch, checks

    def add(self, block: Block) -> None:
        patch = self._as_patch(block)
        if self._checks and not self.extent.low < self.extent.high:
            self.extent.include(without(patch.arrange(block.grey[block.core]), patch.uncounted))
        self.is_within = self.is_within and self._checks and patch.beyond is None
        self.tally.add(patch)

    def merge(self, other: Self) -> None:
        self.tally.merge(other.tally)
        self.extent.merge(other.extent)
        self.is_within &= other.is_within


class _Counts(BinCounts):
    def include(self, values: Array) -> None:
        if values.dtype == np.uint16:
            count_cells(flat(values), self._slots)
        else:
            super().include(values)


class _Each:
    """A tally for each of several quantities."""

    def __init__(self, formulas: Formulas[Any], new: Callable[[int], Any]) -> None:
        self._formulas, self._new = formulas, new
        self.tallies: list[Any] = []

    def _tally(self, index: int) -> Any:
        if index == len(self.tallies):
            self.tallies.append(self._new(index))
        return self.tallies[index]

    def add(self, patch: Patch) -> None:
        for index, values in enumerate(self._formulas(patch)):
            self._tally(index).include(values)

    def merge(self, other: Self) -> None:
        for index, tally in enumerate(other.tallies):
            self._tally(index).merge(tally)


class RuleMapping(PixelMapping):
    def __init__(self, rule: Rule, scale: Scale, axes: Shape, reach: int) -> None:
        self.scale, self.resolved, self.search = scale, rule.resolved, rule.search
        self._rule, self._axes, self._reach = rule, axes, reach
        self._tables: dict[Output, Array] = {}

    @property
    def nbytes(self) -> int:
        return self._rule.nbytes + getattr(self._rule.curve, "nbytes", 0)  # for its table

    def block_size(self, pixels: Block, output: Output) -> int:
        return _block_size(pixels, self._rule.is_light)

    def write(self, block: Block, output: Output, out: Array) -> None:
        patch, curve = Patch(block, self.scale, self._axes, self._reach), self._rule.curve
        if curve is None or not takes_a_table(block, output) or patch.beyond is not None:
            super().write(block, output, out)
            return
        # The curve is encoded once, which spares encoding each pixel.
        if output not in self._tables:
            self._tables[output] = output.encode(curve)
        with writing_to(out) as target:
            read_table(flat(patch.restore(self._rule.formula(patch))), self._tables[output], target)

    def levels(self, block: Block) -> Array:
        patch = Patch(block, self.scale, self._axes, self._reach)
        levels = patch.restore(self._rule.levels(patch))
        if patch.beyond is None:
            return levels
        ends = self.scale.levels(block.grey[block.core]) > 0
        return np.where(patch.beyond[block.core], ends * levels.dtype.type(self.scale.top), levels)
