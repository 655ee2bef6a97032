"""The last step, mapping: each part of an image through its mapping, into the result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_histeq.core.counting.parts import Part, PerChannel, list_parts
from napari_histeq.core.image.level_range import spanning
from napari_histeq.core.image.pixels import Block, Pixels, Scratch, either
from napari_histeq.core.mapping.mappings import PixelMapping
from napari_histeq.core.mapping.output import Output
from napari_histeq.core.mapping.tables import keep_non_finite
from napari_histeq.core.util import threads
from napari_histeq.core.util.arrays import (
    Array,
    Region,
    Shape,
    computable,
    flat,
    is_small_integer,
    nearest_index,
    relative,
)
from napari_histeq.core.util.threads import cached_property


@dataclass(frozen=True, eq=False)
class Mapper:
    """Turns any block of an image into its result, using the mapping of each slice or channel."""

    find_mapping: Callable[[Part, Block | None], PixelMapping]
    """The mapping of a part. It is shown the block at hand, which may hold all of that part."""
    outputs: PerChannel[Output]
    fitted_lengths: dict[int, int]
    """The axes along which each index has its own mapping, and their lengths at the fit."""
    by_channel: bool
    keeps_outside: bool
    halo: Shape | None = None

    @cached_property
    def output(self) -> Output:
        """One `Output` for the whole result: its type, and a range that spans all channels."""
        ranges = [output.level_range for output in self.outputs.each]
        return replace(self.outputs.each[0], level_range=spanning(ranges))

    def apply(self, pixels: Pixels) -> Any:
        """Map all of some pixels. The result is lazy if they are."""
        return pixels.map(self.map_block, self.output.dtype, self.halo)

    def map_block(self, block: Block) -> Array:
        """Compute the result for one block, without its halo."""
        out = np.empty(block.shape + block.data.shape[len(block.shape) :], self.output.dtype)
        if block.rgb and out.shape[-1] == 4:
            for region in block.blocks(Scratch.MUCH):
                alpha = block.crop(region).data[..., 3]
                out[relative(region, block.region)][..., 3] = self.output.carry_alpha(alpha)

        def map_part(part: Part) -> None:
            fitted = self.part_at_fit_resolution(part, block.whole)
            mapping = self.find_mapping(fitted, block)
            output = mapping.widen_output(self.outputs.of(fitted))
            pixels = part.of(block)
            samples = out
            if block.rgb:
                samples = out[..., :3] if part.channel is None else out[..., part.channel]

            def map_region(region: Region) -> None:
                target = samples[relative(region, block.region)]
                self._write(pixels.crop(region, self.halo), mapping, output, target)

            regions = pixels.blocks(mapping.scratch(pixels, output), self.halo)
            threads.for_each("Mapping", regions, map_region)

        parts = list_parts(block.region, list(self.fitted_lengths), self.by_channel)
        # Few parts would leave threads idle; then it is each part's blocks that are shared out.
        is_many = len(parts) >= 4 * threads.thread_count()
        threads.for_each("Enhancing", parts, map_part, in_parallel=is_many)
        return out

    def part_at_fit_resolution(self, part: Part, whole: Shape) -> Part:
        """Return the fitted slice that is nearest to a slice at another resolution of a pyramid.

        `whole` is the shape of that other resolution.
        """
        index = tuple(
            (axis, nearest_index(at, whole[axis], self.fitted_lengths[axis]))
            for axis, at in part.place
        )
        return Part(index, part.channel)

    def _write(self, block: Block, mapping: PixelMapping, output: Output, out: Array) -> None:
        """Write a block's result, and put back the pixels that are to keep their values."""

        def keep(flags: Array | None) -> None:
            if flags is not None:
                flags, data = flags[block.inner], block.data[block.inner]
                if block.rgb:
                    flags, data = flags[..., None], data[..., :3]
                np.copyto(out, output.carry(data), where=flags)

        mapping.write(block, output, out)
        outside = block.outside if self.keeps_outside else None
        is_done = mapping.keeps_no_data(block, output)
        # The table of a small integer type has avoided the ignored values itself.
        if output.reserved and not (is_done and is_small_integer(block.dtype) and outside is None):
            keep(outside)
            output.avoid_ignored(out, block.rgb)
            outside, is_done = None, False
        no_data = None if is_done else block.no_data
        if no_data is not None and _keeps_only_non_finite(block, output, out):
            keep_non_finite(flat(block.data[block.inner]), False, out.reshape(-1))
            no_data = None  # scattered flags would make a masked copy slow
        keep(either(no_data, outside))


def _keeps_only_non_finite(block: Block, output: Output, out: Array) -> bool:
    """Tell whether NaN and infinity are the only pixels that must be copied to the result.

    If so, and the types agree, one compiled loop can copy them.
    """
    is_as_stored = block.data.dtype == out.dtype == computable(out.dtype) and not output.spread
    is_plain = block.hidden is None and not block.ignore and not block.rgb
    return is_as_stored and is_plain and out.flags.c_contiguous


def from_table(mappings: dict[Part, PixelMapping]) -> Callable[[Part, Block | None], PixelMapping]:
    """Return a function that gives the fitted mapping of a slice or channel, from a dictionary.

    A `Mapper` takes this as its `find_mapping` when all parts are fitted in advance.
    """
    return partial(_look_up, mappings)  # unlike a lambda, this can be pickled


def _look_up(mappings: dict[Part, PixelMapping], part: Part, _: Block | None) -> PixelMapping:
    return mappings[part]
