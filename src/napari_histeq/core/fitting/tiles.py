"""A grid of tiles over an image: their histograms, and the blend of their curves."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Self

import numpy as np

from napari_histeq.core.counting.groups import groups_of
from napari_histeq.core.fitting.formula import Formula, PatchFormula
from napari_histeq.core.fitting.grey_image import GreyImage
from napari_histeq.core.fitting.patch import Patch
from napari_histeq.core.image.blocks import Scratch
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.loops.tiles import blend_tiles, blending_scratch, count_tiles
from napari_histeq.core.util.arrays import (
    Array,
    DType,
    Shape,
    every_value,
    is_small_integer,
    read_only,
)

MOST_TILES = 65536


def fitting_tiles(tiles: int | list[int], shape: Shape) -> Shape:
    """A count for each axis, reduced so that no tile is thinner than a pixel."""
    counts = [tiles] * len(shape) if isinstance(tiles, int) else tiles
    if len(counts) != len(shape):
        raise ValueError(
            f"tiles={tiles} has {len(counts)} counts, but there are {len(shape)} spatial axes; "
            "give one count, or one for each of spatial_axes"
        )
    fitted = tuple(min(count, length) for count, length in zip(counts, shape, strict=True))
    if math.prod(fitted) > MOST_TILES:
        raise ValueError(
            f"tiles={tiles} makes {math.prod(fitted):,} tiles, and the limit is {MOST_TILES:,}; "
            "use fewer"
        )
    return fitted


def tile_histograms(image: GreyImage, tiles: int | list[int]) -> Array:
    """For each tile, the share of its counted pixels in each group; all 0 if it has none."""
    grid = fitting_tiles(tiles, image.shape)
    tally = image.reduce(partial(_TileCounts, image.level_range, grid), Scratch.LITTLE)
    counts = groups_of(image.top + 1).gather_slots(tally.counts[..., :-1]).reshape(*grid, -1)
    shares: Array = counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1)
    return shares


def blend(curves: Array) -> Formula:
    """Each pixel blends the curves of the nearest tile centres.

    `curves` gives each tile's level at the end of each group; all 0 for a tile that has none.
    """
    filled = _fill_gaps(curves.astype(np.float32))
    volume = filled.reshape((1,) * (4 - filled.ndim) + filled.shape)
    # The loop wants a curve's start too, and a spare tile to read, with no weight, at each end.
    spare = [(0, int(curves.ndim == 4)), (0, 1), (0, 1), (1, 0)]
    padded = np.pad(volume, spare)
    return _Blend(padded, volume.shape[:3], padded.nbytes)


def _fill_gaps(curves: Array) -> Array:
    """Tiles with no curve take the mean of their neighbours', so they pull none of them away."""
    known = curves[..., -1] > 0
    while not known.all():
        gaps = np.argwhere(~known)
        sums, neighbours = np.zeros((len(gaps), curves.shape[-1])), np.zeros(len(gaps))
        for step in np.concatenate([np.eye(known.ndim, dtype=int), -np.eye(known.ndim, dtype=int)]):
            beside = np.clip(gaps + step, 0, np.array(known.shape) - 1)
            found = known[tuple(beside.T)]
            sums[found] += curves[tuple(beside[found].T)]
            neighbours += found
        reached = neighbours > 0
        curves[tuple(gaps[reached].T)] = sums[reached] / neighbours[reached, None]
        known[tuple(gaps[reached].T)] = True
    return curves


def _volume_axes(patch: Patch, grid: Shape) -> list[tuple[int, int, int, int]]:
    """(start, stop, length, tiles) along z, y and x."""
    spans = (slice(0, 1),) * (3 - patch.ndim) + patch.region
    lengths = (1,) * (3 - patch.ndim) + patch.whole
    return [(s.start, s.stop, n, t) for s, n, t in zip(spans, lengths, grid, strict=True)]


@lru_cache(maxsize=256)
def _runs(start: int, stop: int, length: int, tiles: int) -> Array:
    """(start, stop, tile, weight) for the pixels of a span; a whole pixel weighs `tiles`.

    Tile edges lie at `i·length/tiles`, so the part of a pixel on each side of one is a whole
    weight. Whole weights add up to the same in any order.
    """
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
def _blend_weights(start: int, stop: int, length: int, tiles: int) -> tuple[Array, Array]:
    """For each pixel of a span: the tile centre before it, and the weight of the one after."""
    position = np.clip((np.arange(start, stop) + 0.5) * tiles / length - 0.5, 0, tiles - 1)
    before = position.astype(np.int64)
    return before, (position - before).astype(np.float32)


@dataclass(frozen=True, eq=False)
class _Blend(PatchFormula):
    """See `blend`."""

    curves: Array
    grid: Shape
    nbytes: int = 0

    def of_patch(self, patch: Patch) -> Array:
        level_range, block, curves = patch.level_range, patch.block, self.curves
        values = read_only(patch.arrange(level_range.real(block.grey[block.inner]))[0])
        low, high = level_range.real_range
        z, y, x = (_blend_weights(*axis) for axis in _volume_axes(patch, self.grid))
        bounds = np.searchsorted(x[0], np.arange(x[0][0], x[0][-1] + 2))
        out = np.empty(values.shape, np.float32)
        gain, scratch = (
            level_range.top / (high - low),
            blending_scratch(curves, bounds, values.shape[-1]),
        )
        blend_tiles(values, low, gain, level_range.top, curves, z, y, x, bounds, scratch, out)
        return out


@lru_cache(maxsize=8, typed=True)
def _slots_by_pattern(dtype: DType, low: int, high: int, ignore: tuple[int, int] | None) -> Array:
    """The slot of each value of a small integer type. The last slot takes what is not counted."""
    groups, values = groups_of(high - low + 1), every_value(dtype).astype(np.int64)
    counted = (values >= low) & (values <= high)
    if ignore:
        counted &= (values < ignore[0]) | (values > ignore[1])
    slots = groups.slots[np.clip(values - low, 0, high - low)]
    return np.where(counted, slots, np.uint16(2 * groups.size))


class _TileCounts:
    """The histogram of each tile."""

    def __init__(self, level_range: LevelRange, grid: Shape) -> None:
        self._grid = (1,) * (3 - len(grid)) + grid
        groups = groups_of(level_range.top + 1)
        self._slots = np.append(groups.slots, np.uint16(2 * groups.size))
        self.counts = np.zeros((*self._grid, 2 * groups.size + 1), np.int64)
        # Merging only these spares the memory pages of tiles that a chunk never touched.
        self._rows: set[tuple[int, int]] = set()

    def add(self, patch: Patch) -> None:
        block, level_range = patch.block, patch.level_range
        if block.is_plain and is_small_integer(block.dtype):
            indices = patch.arrange(block.grey[block.inner]).view(f"u{block.dtype.itemsize}")
            slots = _slots_by_pattern(block.dtype, level_range.low, level_range.high, block.ignore)
        else:
            levels = patch.arrange(level_range.levels(block.grey[block.inner]))
            if patch.uncounted is not None:
                levels = np.where(patch.uncounted, level_range.top + 1, levels)
            indices, slots = levels.astype(np.uint32), self._slots
        z, y, x = (_runs(*axis) for axis in _volume_axes(patch, self._grid))
        count_tiles(read_only(indices[0]), slots, z, y, x, self.counts)
        self._rows.update((i, j) for i in set(z[:, 2].tolist()) for j in set(y[:, 2].tolist()))

    def merge(self, other: Self) -> None:
        for row in other._rows:
            self.counts[row] += other.counts[row]
        self._rows |= other._rows
