"""A grid of tiles over an image: how many there are, and where each pixel lies among them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_histeq.core.mapping.patch import Patch
from napari_histeq.core.spec.parameters import Size, Tiles
from napari_histeq.core.util.arrays import Array, Shape

# More than this are not fitted all at once, but near the pixels that need them.
MAX_TILES = 65536
MIN_LOCAL_TILE_PIXELS = 256
# A pixel blends tiles that end 1.5 tiles away, and an empty one of those asks its neighbours.
TILES_IN_REACH = 2.5


def choose_grid(shape: Shape, tiles: int | list[int], tile_size: int | list[int] | None) -> Shape:
    """Return how many CLAHE tiles to use along each axis, so that none is thinner than a pixel."""
    if tile_size is None:
        grid = tuple(map(min, Tiles.per_axis(tiles, len(shape), "tiles"), shape))
        if is_local(grid):
            raise ValueError(
                f"tiles={tiles} makes {math.prod(grid):,} tiles, and the limit is {MAX_TILES:,}; "
                "use fewer, or give tile_size"
            )
        return grid
    sizes = Size.per_axis(tile_size, len(shape), "tile_size")
    grid = tuple(max(int(n / size + 0.5), 1) for n, size in zip(shape, sizes, strict=True))
    if is_local(grid) and math.prod(map(min, sizes, shape)) < MIN_LOCAL_TILE_PIXELS:
        raise ValueError(
            f"tile_size={tile_size} makes {math.prod(grid):,} tiles with too few pixels for a "
            f"histogram; use tiles of {MIN_LOCAL_TILE_PIXELS} pixels or more"
        )
    return grid


def is_local(grid: Shape) -> bool:
    """Tell whether a CLAHE grid has too many tiles to keep all their curves in memory.

    If so, each block computes the curves of the tiles around it when it is mapped.
    """
    return math.prod(grid) > MAX_TILES


def find_reach(grid: Shape, shape: Shape) -> int:
    """Return how many neighbouring pixels a block needs around it for CLAHE with this grid.

    That is 0 unless the tiles are so many that each block must count those around it by itself.
    """
    if not is_local(grid):
        return 0
    side = max(n / count for n, count in zip(shape, grid, strict=True) if count > 1)
    return math.ceil(TILES_IN_REACH * side) + 1


class Span(NamedTuple):
    """The pixels `start:stop` of an axis that has `length` pixels and is cut into `tiles` tiles."""

    start: int
    stop: int
    length: int
    tiles: int


def get_spans(patch: Patch, grid: Shape) -> list[Span]:
    """Return a `Span` for each of z, y and x, which places a patch in the grid of tiles.

    A plane is taken as a volume of depth 1.
    """
    return [Span(0, 1, 1, 1)] * (3 - patch.ndim) + [
        Span(span.start, span.stop, length, tiles)
        for span, length, tiles in zip(patch.region, patch.whole, grid, strict=True)
    ]


@lru_cache(maxsize=256)
def list_runs(span: Span) -> Array:
    """Divide the pixels along one axis among the tiles. Return rows of (start, stop, tile, weight).

    Tile edges lie at `i·length/tiles`, which may cut a pixel. A whole pixel weighs `tiles`, so each
    part of one has a whole weight, and sums do not depend on their order.
    """
    start, stop, length, tiles = span
    runs = []
    for tile in range(start * tiles // length, (stop * tiles - 1) // length + 1):
        first, before = divmod(tile * length, tiles)
        last, within = divmod((tile + 1) * length, tiles)
        pieces = [
            (first, first + 1, tiles - before),
            (first + 1, last, tiles),
            (last, last + 1, within),
        ]
        if not before:
            pieces[:2] = [(first, last, tiles)]
        for begin, end, weight in pieces:
            if weight and max(begin, start) < min(end, stop):
                runs.append((max(begin, start) - start, min(end, stop) - start, tile, weight))
    return np.array(runs, np.int64)


@lru_cache(maxsize=256)
def blend_weights(span: Span) -> tuple[Array, Array]:
    """Return what is needed to interpolate between CLAHE's tiles along one axis.

    For each pixel, that is the index of the tile centre before it, and the weight of the next one.
    """
    start, stop, length, tiles = span
    position = np.clip((np.arange(start, stop) + 0.5) * tiles / length - 0.5, 0, tiles - 1)
    before = position.astype(np.int64)
    return before, (position - before).astype(np.float32)
