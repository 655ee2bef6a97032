"""Mappings: what a fit yields for one slice or channel, to turn its pixels into new levels."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_histeq.core.image.color import relight, relight_whole
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, Scratch
from napari_histeq.core.mapping.output import Output
from napari_histeq.core.mapping.tables import interpolate, keep_non_finite, look_up, with_ends
from napari_histeq.core.mapping.transfer import Transfer
from napari_histeq.core.util.arrays import (
    Array,
    DType,
    Interval,
    computable,
    every_value,
    flat,
    is_small_integer,
    limits,
    writing_to,
)
from napari_histeq.core.util.threads import cached_property


@dataclass(frozen=True)
class Search:
    """The values that were tried for an automatic parameter, and how each one scored."""

    parameter: str
    values: Sequence[float]
    metric: str
    scores: Sequence[float]

    @property
    def best(self) -> float:
        """The tried value of a method's automatic parameter, such as alpha, with the lowest score.

        A score is the value of `metric` for the result. Of equal scores, the first wins.
        """
        return self.values[int(np.argmin(self.scores))]


class PixelMapping(ABC):
    """A fitted method. It maps all pixels of a block; the `Mapper` then restores any padding."""

    level_range: LevelRange
    """The working range of the pixels that it takes."""
    search: Search | None = None
    """How an automatic parameter got its value."""
    measured: Mapping[str, float] | None = None
    """What the method measured besides the histogram, in the image's units."""

    @abstractmethod
    def levels(self, block: Block) -> Array:
        """Compute the new, unrounded levels of a block, without its halo."""

    @property
    def nbytes(self) -> int:
        """The rough size of this mapping in bytes, which limits how many are cached."""
        return 1024

    def scratch(self, pixels: Block, output: Output) -> Scratch:
        """Say how much temporary memory `write` needs, which sets the size of the blocks."""
        return Scratch.MUCH

    def widen_output(self, output: Output) -> Output:
        """Return the `Output` to write with, which is normally `output` itself.

        A mapping that is meant to go beyond black and white returns one that does not clip there.
        """
        return output

    def keeps_no_data(self, block: Block, output: Output) -> bool:
        """Tell whether mapping a block keeps its NaN and padding, so that they need no
        restoring.
        """
        return False

    def _relights_whole(self, block: Block, output: Output) -> bool:
        """Tell whether an RGB block can use `relight_whole`, the fast loop for 8 and 16 bits."""
        own = self.level_range
        is_small = is_small_integer(block.dtype) and is_small_integer(output.dtype)
        is_whole = own.is_discrete and own.top > 0 and own == output.level_range
        return is_small and is_whole and block.data.shape[-1] == 3

    def write(self, block: Block, output: Output, out: Array) -> None:
        """Enhance a block's pixels, and write them to the array `out` in the result's type.

        `output` gives that type and its range. `out` covers the block without its halo, and has no
        alpha channel.
        """
        levels = self.levels(block)
        if block.rgb and self._relights_whole(block, output) and out.flags.c_contiguous:
            samples, luma = flat(block.samples[block.inner]), flat(block.grey[block.inner])
            top, (low, high) = self.level_range.top, output.range.ends
            scale = int(self.level_range.low), float(top), (high - low) / top
            relight_whole(samples, luma, flat(levels), *scale, out.reshape(-1))
            if low:
                out += out.dtype.type(low)  # offsets that wrapped around come right again
            return
        if block.rgb:
            channels = self.level_range.levels(block.samples[(*block.inner, slice(3))])
            luma = self.level_range.levels(block.grey[block.inner])
            tops = float(self.level_range.top), float(output.level_range.top)
            relight(channels.reshape(-1), flat(luma), flat(levels), *tops)
            levels = channels
        output.encode(levels, out)


@dataclass(frozen=True)
class Unchanged(PixelMapping):
    """Leaves a flat or empty slice as it is. A flat one is still clipped to the working range."""

    level_range: LevelRange
    is_empty: bool

    def levels(self, block: Block) -> Array:
        return self.level_range.levels(block.grey[block.inner])

    def write(self, block: Block, output: Output, out: Array) -> None:
        samples = block.data[(*block.inner, slice(3)) if block.rgb else block.inner]
        if not self.is_empty:
            least, greatest = limits(block.dtype)
            low, high = (
                min(max(x, least), greatest) for x in (self.level_range.low, self.level_range.high)
            )
            samples = np.clip(samples, low, high)
        out[...] = output.carry(samples)


@dataclass(frozen=True, eq=False)
class CurveMapping(PixelMapping):
    """Maps pixels through a transfer curve, with a lookup table where the type allows."""

    level_range: LevelRange
    transfer: Transfer
    top: int
    """The top of the new levels."""
    counts: Array
    """The pixels that each bin had, which tell the inverse where merged levels came from."""
    measured: Mapping[str, float] | None = None
    _tables: dict[tuple[DType, Output, Interval | None], Array] = field(
        default_factory=dict, repr=False
    )

    @classmethod
    def straight(cls, level_range: LevelRange) -> "CurveMapping":
        """Make the identity mapping, whose curve leaves every level as it is."""
        return cls(
            level_range,
            Transfer(level_range.bin_levels()),
            level_range.top,
            np.ones(level_range.bins),
        )

    @property
    def nbytes(self) -> int:
        return 4 * self.transfer.levels.nbytes + 2**17

    def levels(self, block: Block) -> Array:
        values = block.grey[block.inner]
        if values.dtype != np.uint8 or values.size < 256:
            return self.map_values(values)
        out = np.empty(values.shape)
        look_up(flat(values), flat(self._byte_levels), out.reshape(-1))
        return out

    @cached_property
    def _byte_levels(self) -> Array:
        return self.map_values(every_value(np.dtype(np.uint8)))

    def map_values(self, values: Array) -> Array:
        """Return the new, unrounded level for each of some pixel values."""
        out = np.empty(values.shape)
        interpolate(*self.level_range.along_bins(values), self._level_table, out.reshape(-1))
        return out

    @cached_property
    def _level_table(self) -> Array:
        return with_ends(self.transfer.levels, *self.ends)

    @property
    def ends(self) -> Interval:
        """The two new levels that pixels below and above the working range are given."""
        return min(self.transfer.levels[0], 0.0), max(self.transfer.levels[-1], self.top)

    @property
    def overshoots(self) -> bool:
        """Whether the curve goes below level 0 or above the top."""
        return self.ends != (0, self.top)

    def widen_output(self, output: Output) -> Output:
        return (
            replace(output, is_bounded=False) if self.overshoots and not output.spread else output
        )

    def _is_direct(self, pixels: Block, output: Output) -> bool:
        """Tell whether a single table lookup can turn input values into result values."""
        is_float = output.dtype.kind == "f" and output.range.unit == 1
        return takes_a_table(pixels, output) and (is_small_integer(pixels.dtype) or is_float)

    def scratch(self, pixels: Block, output: Output) -> Scratch:
        is_direct = self._is_direct(pixels, output) and not self.level_range.pieces
        if pixels.rgb and self._relights_whole(pixels, output):
            return Scratch.SOME
        return Scratch.NONE if is_direct else Scratch.MUCH

    def keeps_no_data(self, block: Block, output: Output) -> bool:
        if block.hidden is not None or not self._is_direct(block, output):
            return False
        is_as_stored = not (block.ignore or self.level_range.pieces or self.level_range.origin)
        return is_small_integer(block.dtype) or is_as_stored

    def write(self, block: Block, output: Output, out: Array) -> None:
        if not self._is_direct(block, output):
            super().write(block, output, out)
            return
        values, table = block.grey[block.inner], self._table(block.dtype, output, block.ignore)
        with writing_to(out) as target:
            if is_small_integer(block.dtype):
                read_table(flat(values), table, target)
            elif not interpolate(*self.level_range.along_bins(values), table, target):
                block.note_finite()
            elif values.dtype.kind == "f":
                keep_non_finite(flat(values), output.spread, target)

    def _table(self, dtype: DType, output: Output, ignore: Interval | None) -> Array:
        """Return the lookup table: an entry for each 8- or 16-bit value, or else for each bin."""
        if (dtype, output, ignore) not in self._tables:
            if is_small_integer(dtype):
                table = output.avoid_ignored(self._of_every_value(dtype, output))
                if ignore:
                    least, greatest = limits(dtype)
                    kept = np.arange(max(ignore[0], least), min(ignore[1], greatest) + 1).astype(
                        dtype
                    )
                    table[kept] = output.carry(kept)  # a negative value counts from the end
                is_bytes = dtype.itemsize == output.dtype.itemsize == 1
                if is_bytes and not _shuffle().IS_SUPPORTED:  # for two pixels at a time
                    single = table.view(np.uint8).astype(np.uint16)
                    table = ((single << 8)[:, None] | single).ravel()
            else:
                wide = replace(output, dtype=np.dtype(np.float64))
                table = wide.encode(self._level_table)
            self._tables[dtype, output, ignore] = table
        return self._tables[dtype, output, ignore]

    def __getstate__(self) -> dict[str, Any]:
        # A worker's processor may want other tables. Wide counts would be half of what it is sent.
        counts = self.counts.astype(np.min_scalar_type(int(self.counts.max())))
        is_exact = np.array_equal(counts, self.counts)
        return self.__dict__ | {"_tables": {}, "counts": counts if is_exact else self.counts}

    def _of_every_value(self, dtype: DType, output: Output) -> Array:
        level_range, (least, greatest) = self.level_range, limits(dtype)
        if not (
            level_range.is_discrete and least <= level_range.low and level_range.high <= greatest
        ):
            return output.encode(self.map_values(every_value(dtype)))
        # Each value is a level, so there is nothing to interpolate, nor a loop to compile for it.
        below, above = output.encode(np.array(self.ends, np.float64))
        before = np.full(int(level_range.low - least), below)
        after = np.full(int(greatest - level_range.high), above)
        rising = np.concatenate([before, output.encode(self.transfer.levels), after])
        return np.roll(rising, int(least))


def _shuffle() -> Any:
    from napari_histeq.core.mapping import shuffle  # this imports numba

    return shuffle


def takes_a_table(pixels: Block, output: Output) -> bool:
    """Tell whether a compiled loop can write the result directly: it is grey, and of a
    usual type.
    """
    return not pixels.rgb and output.dtype == computable(output.dtype)


def read_table(values: Array, table: Array, out: Array) -> None:
    """Write `table[value]` to `out` for each 8- or 16-bit value.

    Values are read as unsigned, so that signed and unsigned types share one compiled loop.
    """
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
        self.level_range, output = output.range, curve.widen_output(output)
        results = self.level_range.real(output.encode(curve.transfer.levels)).astype(np.float64)
        self._results, merged_into = np.unique(results, return_inverse=True)
        has_pixels = np.bincount(merged_into, curve.counts) > 0
        weights = np.where(has_pixels[merged_into], curve.counts, 1)
        sums = np.bincount(merged_into, weights * curve.level_range.bin_levels())
        self._levels = sums / np.bincount(merged_into, weights)

    def levels(self, block: Block) -> Array:
        real = self.level_range.real(block.grey[block.inner])
        return np.asarray(np.interp(real, self._results, self._levels))
