"""What a fit yields for one part of an image: a way from pixels to new levels."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from napari_histeq.core.arrays import (
    Array,
    DType,
    computable,
    every_value,
    flat,
    is_small_integer,
    limits,
    writing_to,
)
from napari_histeq.core.caching import cached_property
from napari_histeq.core.histogram import Transfer
from napari_histeq.core.kernels.color import relight
from napari_histeq.core.kernels.map import interpolate, look_up, with_ends
from napari_histeq.core.output import Output
from napari_histeq.core.pixels import SMALL_BLOCK, Block
from napari_histeq.core.scale import Scale


@dataclass(frozen=True)
class Search:
    """The values that were tried for an automatic parameter, and how each one scored."""

    parameter: str
    values: Sequence[float]
    metric: str
    scores: Sequence[float]


class PixelMapping(ABC):
    """Maps the pixels of a block, kept ones included: the caller puts those back."""

    scale: Scale
    """The working range of the pixels that it takes."""
    resolved: Mapping[str, Any] = MappingProxyType({})
    """The values that automatic parameters took."""
    search: Search | None = None

    @abstractmethod
    def levels(self, block: Block) -> Array:
        """The new levels of the block's core."""

    @property
    def nbytes(self) -> int:
        return 1024

    def block_size(self, pixels: Block, output: Output) -> int:
        """How many pixels to map at a time: more where little scratch space is needed."""
        return SMALL_BLOCK

    def write(self, block: Block, output: Output, out: Array) -> None:
        """Fill `out`, which has the shape of the block's core, without alpha."""
        levels = self.levels(block)
        if block.rgb:
            channels = self.scale.levels(block.samples[(*block.core, slice(3))])
            luma = self.scale.levels(block.grey[block.core])
            tops = float(self.scale.top), float(output.scale.top)
            relight(channels.reshape(-1), flat(luma), flat(levels), *tops)
            levels = channels
        output.encode(levels, out)


@dataclass(frozen=True)
class Unchanged(PixelMapping):
    """For a part with nothing to enhance. A flat one is still held to the working range."""

    scale: Scale
    is_empty: bool

    def levels(self, block: Block) -> Array:
        return self.scale.levels(block.grey[block.core])

    def write(self, block: Block, output: Output, out: Array) -> None:
        samples = block.data[(*block.core, slice(3)) if block.rgb else block.core]
        if not self.is_empty:
            least, greatest = limits(block.dtype)
            low, high = (min(max(x, least), greatest) for x in (self.scale.low, self.scale.high))
            samples = np.clip(samples, low, high)
        out[...] = output.carry(samples)


@dataclass(frozen=True, eq=False)
class CurveMapping(PixelMapping):
    """A transfer curve, over the bins of a scale."""

    scale: Scale
    transfer: Transfer
    top: int
    """The top of the new levels."""
    counts: Array
    """The pixels that each bin had, which tell the inverse where merged levels came from."""
    _tables: dict[tuple[DType, Output], Array] = field(default_factory=dict, repr=False)

    @classmethod
    def straight(cls, scale: Scale) -> "CurveMapping":
        return cls(scale, Transfer(scale.bin_levels()), scale.top, np.ones(scale.bins))

    @property
    def nbytes(self) -> int:
        return 4 * self.transfer.levels.nbytes + 2**17

    def levels(self, block: Block) -> Array:
        return self.levels_of(block.grey[block.core])

    def levels_of(self, values: Array) -> Array:
        out = np.empty(values.shape)
        interpolate(*self.scale.along_bins(values), self._level_table, out.reshape(-1))
        return out

    @cached_property
    def _level_table(self) -> Array:
        return with_ends(self.transfer.levels, 0, self.top)

    def _is_direct(self, pixels: Block, output: Output) -> bool:
        """Whether one loop takes values to values, with no levels in between."""
        is_float = output.dtype.kind == "f" and output.range.unit == 1
        return takes_a_table(pixels, output) and (is_small_integer(pixels.dtype) or is_float)

    def block_size(self, pixels: Block, output: Output) -> int:
        is_direct = self._is_direct(pixels, output) and not self.scale.pieces
        return pixels.light_block_size if is_direct else SMALL_BLOCK

    def write(self, block: Block, output: Output, out: Array) -> None:
        if not self._is_direct(block, output):
            super().write(block, output, out)
            return
        values, table = block.grey[block.core], self._table(block.dtype, output)
        with writing_to(out) as target:
            if is_small_integer(block.dtype):
                read_table(flat(values), table, target)
            elif not interpolate(*self.scale.along_bins(values), table, target):
                block.note_finite()

    def _table(self, dtype: DType, output: Output) -> Array:
        """The result for each value of a small integer type; for other types, for each bin."""
        if (dtype, output) not in self._tables:
            if is_small_integer(dtype):
                table = self._of_every_value(dtype, output)
                is_bytes = dtype.itemsize == output.dtype.itemsize == 1
                if is_bytes and not _shuffle().IS_SUPPORTED:  # for two pixels at a time
                    single = table.view(np.uint8).astype(np.uint16)
                    table = ((single << 8)[:, None] | single).ravel()
            else:
                wide = Output(output.scale, np.dtype(np.float64), output.spread)
                table = wide.encode(self._level_table)
            self._tables[dtype, output] = table
        return self._tables[dtype, output]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_tables": {}}  # a worker's processor may want other ones

    def _of_every_value(self, dtype: DType, output: Output) -> Array:
        scale, (least, greatest) = self.scale, limits(dtype)
        if not (scale.is_discrete and least <= scale.low and scale.high <= greatest):
            return output.encode(self.levels_of(every_value(dtype)))
        # Each value is a level, so there is nothing to interpolate, nor a loop to compile for it.
        below, above = output.encode(np.array([0.0, self.top]))
        before = np.full(int(scale.low - least), below)
        after = np.full(int(greatest - scale.high), above)
        rising = np.concatenate([before, output.encode(self.transfer.levels), after])
        return np.roll(rising, int(least))


def _shuffle() -> Any:
    from napari_histeq.core.kernels import shuffle  # this imports numba

    return shuffle


def takes_a_table(pixels: Block, output: Output) -> bool:
    """Whether a loop can write the result straight from a table: grey, in a type it works in."""
    return not pixels.rgb and output.dtype == computable(output.dtype)


def read_table(values: Array, table: Array, out: Array) -> None:
    """By bit patterns, so that signed and unsigned types share their compiled loops."""
    indices, table, out = (x.view(f"u{x.itemsize}") for x in (values, flat(table), out))
    if table.nbytes == 256:
        _shuffle().look_up_bytes(indices, table, out)
        return
    if indices.itemsize == out.itemsize == 1:
        paired = indices.size - indices.size % 2
        out[paired:] = table[indices[paired:]]  # the low byte of a pair's entry
        indices, out = indices[:paired].view(np.uint16), out[:paired].view(np.uint16)
    look_up(indices, table, out)


class InverseMapping(PixelMapping):
    """Undoes a curve. Levels that it merged come back as their mean."""

    def __init__(self, curve: CurveMapping, output: Output) -> None:
        self.scale = output.range
        results = self.scale.real(output.encode(curve.transfer.levels)).astype(np.float64)
        self._results, merged_into = np.unique(results, return_inverse=True)
        has_pixels = np.bincount(merged_into, curve.counts) > 0
        weights = np.where(has_pixels[merged_into], curve.counts, 1)
        sums = np.bincount(merged_into, weights * curve.scale.bin_levels())
        self._levels = sums / np.bincount(merged_into, weights)

    def levels(self, block: Block) -> Array:
        real = self.scale.real(block.grey[block.core])
        return np.asarray(np.interp(real, self._results, self._levels))
