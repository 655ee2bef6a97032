"""Putting the sub-blocks of one scene together, at one resolution."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import product

import numpy as np

from napari_histeq.core.util.arrays import Array, Region, Shape, nearest_index, region_shape
from napari_histeq.io.formats.czi.subblocks import SubBlock
from napari_histeq.io.formats.planes import Planes, Position
from napari_histeq.io.formats.streaming import check_size

TILE_EDGE = 4096
# Gaps in a mosaic are looked for on a grid of this many cells along each side.
_COVERAGE_CELLS = 512


class Scene:
    """The sub-blocks of one scene, at all resolutions."""

    def __init__(self, blocks: Sequence[SubBlock]) -> None:
        # Fast Airyscan stores its only copy of some planes at a lower resolution.
        finest: dict[object, float] = defaultdict(lambda: math.inf)
        for block in blocks:
            finest[_planes_of(block)] = min(finest[_planes_of(block)], block.reduction)
        self.finest = [x for x in blocks if x.reduction < 1.5 * finest[_planes_of(x)]]
        self._reduced = [x for x in blocks if x.reduction >= 1.5 * finest[_planes_of(x)]]
        self.spans = {
            name: range(
                min(x.spans[name].start for x in self.finest),
                max(x.spans[name].stop for x in self.finest),
            )
            for name in self.finest[0].spans
        }
        self.sizes = {x: len(span) for x, span in self.spans.items() if len(span) > 1}
        self.dtype = reduce(np.promote_types, {block.dtype for block in self.finest})
        self._outer = [name for name in self.sizes if name not in "YXS"]
        check_size(list(self.sizes.values()), is_streamed=True)

    @property
    def reductions(self) -> list[int]:
        """The downsampling factors of the pyramid's levels, which are powers of 2 or of 3."""
        found = sorted({round(block.reduction) for block in self._reduced})
        base = found[0] if found else 2
        return sorted({base ** round(math.log(x, base)) for x in found})

    def planes(self, position: Position, reduction: int = 1) -> Planes:
        blocks = self.finest
        if reduction > 1:
            blocks = [x for x in self._reduced if 0.75 < x.reduction / reduction < 1.35]
        by_plane = self.by_plane(blocks, position)
        outer = [name for name in self._outer if name not in position]
        whole = {x: max(len(self.spans[x]) // reduction, 1) for x in "YX"}
        whole["S"] = len(self.spans["S"])
        inner = [name for name in "YXS" if name in self.sizes]
        decoded = lru_cache(maxsize=1)(lambda block: block.read())  # one may hold many planes

        def read(index: Shape, region: Region) -> Array:
            wanted = {x: slice(0, 1) for x in "YXS"} | dict(zip(inner, region, strict=True))
            at = position | dict(zip(outer, index, strict=True))
            pixels = np.zeros((*region_shape((wanted["Y"], wanted["X"])), whole["S"]), self.dtype)
            for block in by_plane.get(index, ()):
                covered = {x: self._covered(block, x, reduction) for x in "YX"}
                shared = {x: _overlap(covered[x], wanted[x]) for x in "YX"}
                if all(shared.values()):
                    tile = self._plane_of(block, decoded(block), at)
                    for axis, x in enumerate("YX"):
                        own = np.array(shared[x]) - covered[x].start
                        tile = tile.take(
                            nearest_index(own, len(covered[x]), tile.shape[axis]), axis
                        )
                    pixels[*(_within(shared[x], wanted[x]) for x in "YX")] = tile
            return pixels[..., wanted["S"]]

        plane = tuple(whole[name] for name in inner)
        tile = tuple(min(length, TILE_EDGE) for length in plane)
        return Planes(read, tuple(self.sizes[name] for name in outer), plane, self.dtype, tile)

    def by_plane(
        self, blocks: Sequence[SubBlock], position: Position
    ) -> dict[Shape, list[SubBlock]]:
        """The blocks at one position, by their index along the other outer axes."""
        found = defaultdict(list)
        for block in blocks:
            own = {name: self._covered(block, name) for name in self._outer}
            if all(index in own[name] for name, index in position.items()):
                for index in product(*(own[name] for name in own if name not in position)):
                    found[index].append(block)
        return found

    def has_gaps(self, blocks: Sequence[SubBlock]) -> bool:
        """Whether the tiles of one plane leave some of it uncovered."""
        cell = {x: -(-len(self.spans[x]) // _COVERAGE_CELLS) for x in "YX"}
        is_covered = np.zeros([len(self.spans[x]) // cell[x] for x in "YX"], bool)
        for block in blocks:
            rows, columns = (self._covered(block, x, cell[x]) for x in "YX")
            is_covered[rows.start : rows.stop, columns.start : columns.stop] = True
        return not is_covered.all()

    def _covered(self, block: SubBlock, name: str, reduction: int = 1) -> range:
        span, origin = block.spans[name], self.spans[name].start
        return range((span.start - origin) // reduction, -((origin - span.stop) // reduction))

    def _plane_of(self, block: SubBlock, pixels: Array, at: Position) -> Array:
        """One plane of a block's pixels, with axes Y, X and S."""
        index = [
            slice(None) if name in "YXS" else at.get(name, 0) - self._covered(block, name).start
            for name in block.spans
        ]
        order = [name for name in block.spans if name in "YXS"]
        return pixels[*index].transpose([order.index(name) for name in "YXS"])


def _planes_of(block: SubBlock) -> tuple[range, ...]:
    return tuple(span for name, span in block.spans.items() if name not in "YX")


def _overlap(span: range, wanted: slice) -> range:
    return range(max(span.start, wanted.start), min(span.stop, wanted.stop))


def _within(span: range, wanted: slice) -> slice:
    return slice(span.start - wanted.start, span.stop - wanted.start)
