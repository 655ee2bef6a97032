"""The last step, mapping: each part of an image through its mapping, into the result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_histeq.core import threads
from napari_histeq.core.arrays import Array, Region, Shape, nearest_index, relative
from napari_histeq.core.mappings import PixelMapping
from napari_histeq.core.output import Output
from napari_histeq.core.pixels import SMALL_BLOCK, Block, Pixels, either, split
from napari_histeq.core.survey import Part, parts_in


@dataclass(frozen=True, eq=False)
class Painter:
    mapping_of: Callable[[Part, Block | None], PixelMapping]
    """The mapping of a part. It is shown the block at hand, which may hold all of that part."""
    output: Output
    fitted_lengths: dict[int, int]
    """The axes along which each index has its own mapping, and their lengths at the fit."""
    by_channel: bool
    keeps_outside: bool
    halo: Shape | None = None

    def apply(self, pixels: Pixels) -> Any:
        """The result, which is lazy if the pixels are."""
        return pixels.map(self.paint, self.output.dtype, self.halo)

    def paint(self, block: Block) -> Array:
        """The result for the block's core."""
        out = np.empty(block.shape + block.data.shape[len(block.shape) :], self.output.dtype)
        if block.rgb and out.shape[-1] == 4:
            for region in split(block.region, SMALL_BLOCK):
                alpha = block.crop(region).data[..., 3]
                out[relative(region, block.region)][..., 3] = self.output.carry_alpha(alpha)

        def paint_part(part: Part) -> None:
            mapping = self.mapping_of(self.fitted_part(part, block.whole), block)
            pixels = part.of(block)
            samples = out
            if block.rgb:
                samples = out[..., :3] if part.channel is None else out[..., part.channel]

            def paint_region(region: Region) -> None:
                target = samples[relative(region, block.region)]
                self._write(pixels.crop(region, self.halo), mapping, target)

            regions = split(pixels.region, mapping.block_size(pixels, self.output), self.halo)
            threads.for_each("Mapping", regions, paint_region)

        parts = parts_in(block.region, list(self.fitted_lengths), self.by_channel)
        # Few parts would leave threads idle; then it is each part's blocks that are shared out.
        is_many = len(parts) >= 4 * threads.thread_count()
        threads.for_each("Enhancing", parts, paint_part, in_parallel=is_many)
        return out

    def fitted_part(self, part: Part, whole: Shape) -> Part:
        """The part that was fitted in this one's place, maybe on another level of a pyramid."""
        index = tuple(
            (axis, nearest_index(at, whole[axis], self.fitted_lengths[axis]))
            for axis, at in part.place
        )
        return Part(index, part.channel)

    def _write(self, block: Block, mapping: PixelMapping, out: Array) -> None:
        mapping.write(block, self.output, out)
        kept = either(block.kept, block.outside if self.keeps_outside else None)
        if kept is None:
            return
        kept, data = kept[block.core], block.data[block.core]
        if block.rgb:
            kept, data = kept[..., None], data[..., :3]
        np.copyto(out, self.output.carry(data), where=kept)


def from_table(mappings: dict[Part, PixelMapping]) -> Callable[[Part, Block | None], PixelMapping]:
    return lambda part, _: mappings[part]
