"""A grid of tiles over an image: their histograms, and the blend of their curves."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np

from napari_histeq.core.counting.histogram import get_grouping
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, Scratch
from napari_histeq.core.mapping.formula import Formula, PatchFormula
from napari_histeq.core.mapping.grey_image import FlatImageError, GreyImage
from napari_histeq.core.mapping.patch import Patch
from napari_histeq.core.methods.adaptive_grid import (
    MIN_LOCAL_TILE_PIXELS,
    Span,
    blend_weights,
    choose_grid,
    get_spans,
    is_local,
    list_runs,
)
from napari_histeq.core.util.arrays import (
    Array,
    DType,
    Region,
    Shape,
    full_region,
    is_small_integer,
    limits,
    read_only,
    region_shape,
)
from napari_histeq.core.util.compiling import CompiledLoop


def equalized_tiles(image: GreyImage, grid: Shape, clip_limit: float | None) -> Formula:
    """Return CLAHE as a formula: each tile is equalized, and nearby tiles' curves are blended.

    `grid` is the number of tiles along each spatial axis.
    """
    if is_local(grid):
        return _LocalBlend(grid, image.shape, clip_limit)
    grid = tuple(map(min, grid, image.counted_shape))
    start = partial(_TileCounts, image.level_range, grid, full_region(grid))
    counts = image.reduce(start, Scratch.LITTLE).counts
    curves = _curves(counts, len(grid), image.top, clip_limit, _fill_gaps)
    return _Blend(curves, grid, (0, 0, 0), curves.nbytes)


def equalized_planes(
    block: Block, level_range: LevelRange, clip_limit: float | None, **tiling: Any
) -> Callable[[Array], Array] | None:
    """Make a function that runs CLAHE on one small 8- or 16-bit plane, with the set-up
    done once.
    """
    shape = block.shape[-2:]
    if is_local(grid := choose_grid(shape, **tiling)):
        return None
    spans = [Span(0, n, n, tiles) for n, tiles in zip((1, *shape), (1, *grid), strict=True)]
    (z, y, x), blends = map(list_runs, spans), list(map(blend_weights, spans))
    slots = _slots_by_pattern(block.dtype, level_range.low, level_range.high, block.ignore)

    def levels(plane: Array) -> Array:
        counts = _no_counts(grid, level_range.top)
        count_tiles(plane[None].view(f"u{plane.itemsize}"), None, slots, z, y, x, counts)
        # One varied tile nearly always settles it, so the others are seldom looked at.
        if not any(np.count_nonzero(tile[:-1]) > 1 for row in counts[0] for tile in row):
            raise FlatImageError
        curves = _curves(counts, 2, level_range.top, clip_limit, _fill_gaps)
        return _blended(plane[None], level_range, curves, blends).reshape(shape)

    return levels


def _no_counts(tiles: Shape, top: int) -> Array:
    """Make an empty histogram for each CLAHE tile, as an array of (z, y, x, counter).

    The last counter takes the pixels that are not to be counted.
    """
    volume = (1,) * (3 - len(tiles)) + tiles
    return np.zeros((*volume, 2 * get_grouping(top + 1).size + 1), np.int64)


def _curves(
    counts: Array, ndim: int, top: int, clip_limit: float | None, fill: Callable[[Array], None]
) -> Array:
    """Return CLAHE's curve for each tile, from the tiles' histograms.

    For interpolation, each curve starts with an extra 0, and each spatial axis ends with an extra
    tile. `fill` supplies the curves of tiles that have no counted pixel.
    """
    (depth, rows, columns, _), groups = counts.shape, get_grouping(top + 1)
    curves = np.zeros((depth + (ndim == 3), rows + 1, columns + 1, groups.size + 1), np.float32)
    scratch = np.empty((columns, groups.size + 1))
    clip_tiles(counts, groups.group_spill, top, float(clip_limit or groups.size), scratch, curves)
    own = curves[:depth, :rows, :columns, 1:]
    if not own[..., -1].all():
        fill(own if ndim == 3 else own[0])
    return curves


def _fill_gaps(curves: Array) -> None:
    """Give each empty tile its neighbours' mean curve, working inward until all have one."""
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


def _fill_near_gaps(top: int, curves: Array) -> None:
    """Give each empty tile its neighbours' mean curve, or a linear ramp if they are empty too."""
    from scipy import ndimage  # slow to import

    known = curves[..., -1:] > 0
    ring = np.ones((3,) * (curves.ndim - 1) + (1,))
    sums, neighbours = (
        ndimage.correlate(x, ring, float, "constant") for x in (curves, known * 1.0)
    )
    line = np.linspace(0, top, curves.shape[-1] + 1)[1:]
    np.copyto(curves, np.where(neighbours, sums / np.maximum(neighbours, 1), line), where=~known)


def _firsts(tiles: Region) -> Shape:
    return (0,) * (3 - len(tiles)) + tuple(span.start for span in tiles)


@dataclass(frozen=True, eq=False)
class _Blend(PatchFormula):
    """CLAHE's last step, as a formula: maps each pixel by blending its nearest tiles' curves."""

    curves: Array
    grid: Shape
    firsts: Shape
    """The first of those tiles along z, y and x."""
    nbytes: int = 0

    def of_patch(self, patch: Patch) -> Array:
        level_range, block = patch.level_range, patch.block
        values = read_only(patch.arrange(level_range.real(block.grey[block.inner]))[0])
        weights = map(blend_weights, get_spans(patch, self.grid))
        blends = [(at - first, w) for (at, w), first in zip(weights, self.firsts, strict=True)]
        return _blended(values, level_range, self.curves, blends)


def _blended(
    values: Array, level_range: LevelRange, curves: Array, blends: Sequence[tuple[Array, Array]]
) -> Array:
    """Return CLAHE's new levels for a volume, by blending the curves of each pixel's nearest tiles.

    `blends` holds, for each of z, y and x, the tile before each position and the weight of the
    next.
    """
    (z, y, x), out = blends, np.empty(values.shape, np.float32)
    low, high = level_range.real_range
    tiles = int(x[0][-1] - x[0][0]) + 1
    # The table is made anew for each row of tiles, so it pays only where those are not tiny.
    has_large_tiles = values.size >= 256 * tiles * (y[0][-1] - y[0][0] + 1)
    if (
        values.dtype == np.uint8
        and len(curves) == 1
        and level_range.is_discrete
        and has_large_tiles
    ):
        edges = _edges_of_bytes(int(level_range.low), level_range.top)
        scratch = shallow_scratch(tiles, values.shape[-1])
        blend_shallow_tiles(values[0], edges, curves[0], y, x, scratch, out[0])
        return out
    bounds = np.searchsorted(x[0], np.arange(x[0][0], x[0][-1] + 2))
    gain, rows = level_range.top / (high - low), blending_scratch(curves, bounds, values.shape[-1])
    blend_tiles(values, low, gain, level_range.top, curves, z, y, x, bounds, rows, out)
    return out


@lru_cache(maxsize=8)
def _edges_of_bytes(low: int, top: int) -> Array:
    return np.asarray((np.arange(256) - low).clip(0, top) + 1, np.uint32)


@dataclass(frozen=True, eq=False)
class _LocalBlend(PatchFormula):
    """CLAHE for a grid with too many tiles to keep all their curves.

    For each patch it counts the histograms of the nearby tiles, which lie in the patch's halo, and
    blends the curves of those.
    """

    grid: Shape
    shape: Shape
    clip_limit: float | None

    def of_patch(self, patch: Patch) -> Array:
        grid, block, level_range = self._grid_at(patch.whole), patch.block, patch.level_range
        tiles, region = [], list(block.region)
        for axis, span in zip(patch.axes, get_spans(patch, grid)[-patch.ndim :], strict=True):
            before = blend_weights(span)[0]
            first, last = max(int(before[0]) - 1, 0), min(int(before[-1]) + 3, span.tiles)
            tiles.append(slice(first, last))
            start, stop = first * span.length // span.tiles, -(-last * span.length // span.tiles)
            region[axis] = slice(
                max(start, block.held[axis].start), min(stop, block.held[axis].stop)
            )
        counts = _TileCounts(level_range, grid, tuple(tiles))
        counts.add(Patch(block.crop(tuple(region)), level_range, patch.axes, 0))
        fill = partial(_fill_near_gaps, level_range.top)
        curves = _curves(counts.counts, len(grid), level_range.top, self.clip_limit, fill)
        return _Blend(curves, grid, _firsts(tuple(tiles))).of_patch(patch)

    def _grid_at(self, whole: Shape) -> Shape:
        """Return the number of CLAHE tiles along each axis, for a resolution of shape `whole`.

        A coarse resolution gets fewer, so that each tile still has enough pixels for a histogram.
        """
        side = MIN_LOCAL_TILE_PIXELS ** (1 / len(whole))
        return tuple(
            min(count, math.ceil(length / min(side, finest / count)))
            for count, length, finest in zip(self.grid, whole, self.shape, strict=True)
        )


@lru_cache(maxsize=8, typed=True)
def _slots_by_pattern(dtype: DType, low: int, high: int, ignore: tuple[int, int] | None) -> Array:
    """Return a table from each 8- or 16-bit value to its counter in a tile's histogram.

    Padding and values outside `low`..`high` get the last counter, which is not used for the curve.
    """
    groups, (least, greatest) = get_grouping(high - low + 1), map(int, limits(dtype))
    slots = np.full(greatest - least + 1, 2 * groups.size, np.uint16)
    first, last = max(low, least), min(high, greatest)
    if first <= last:
        slots[first - least : last - least + 1] = groups.slots[first - low : last - low + 1]
    if ignore:
        start, stop = (max(end - least, 0) for end in (ignore[0], ignore[1] + 1))
        slots[start:stop] = 2 * groups.size
    return np.roll(slots, least)  # negative values have the upper bit patterns


class _TileCounts:
    """Counts a histogram for each of some CLAHE tiles, from the blocks that it is shown."""

    def __init__(self, level_range: LevelRange, grid: Shape, tiles: Region) -> None:
        self._grid, self._firsts = grid, _firsts(tiles)
        self._groups = get_grouping(level_range.top + 1)
        self.counts = _no_counts(region_shape(tiles), level_range.top)
        # Merging only these spares the memory pages of tiles that a chunk never touched.
        self._rows: set[tuple[int, int]] = set()

    def _own_runs(self, patch: Patch) -> Iterator[Array]:
        spans = get_spans(patch, self._grid)
        for span, first, count in zip(spans, self._firsts, self.counts.shape, strict=False):
            runs = list_runs(span)
            if count < span.tiles:
                runs = runs[(runs[:, 2] >= first) & (runs[:, 2] < first + count)] - (0, 0, first, 0)
            yield runs

    def add(self, patch: Patch) -> None:
        block, level_range = patch.block, patch.level_range
        skipped = None if block.is_plain and is_small_integer(block.dtype) else patch.uncounted
        if is_small_integer(block.dtype):
            indices = patch.arrange(block.grey[block.inner]).view(f"u{block.dtype.itemsize}")
            ignore = None if block.rgb else block.ignore
            slots = _slots_by_pattern(block.dtype, level_range.low, level_range.high, ignore)
        else:
            indices = patch.arrange(level_range.levels(block.grey[block.inner], np.uint32))
            slots = self._groups.slots
        z, y, x = self._own_runs(patch)
        flags = None if skipped is None else read_only(skipped[0])
        count_tiles(read_only(indices[0]), flags, slots, z, y, x, self.counts)
        self._rows.update((i, j) for i in set(z[:, 2].tolist()) for j in set(y[:, 2].tolist()))

    def merge(self, other: Self) -> None:
        for row in other._rows:
            self.counts[row] += other.counts[row]
        self._rows |= other._rows


@CompiledLoop
def count_tiles(
    indices: Array,
    skipped: Array | None,
    slots: Array,
    z_runs: Array,
    y_runs: Array,
    x_runs: Array,
    counts: Array,
) -> None:
    """Add each pixel to the histogram of its CLAHE tile, in `counts`.

    `slots` maps a pixel's entry in `indices` to its counter in that histogram. The runs divide each
    axis among the tiles, as rows of (start, stop, tile, weight).
    """
    for i in range(len(z_runs)):
        for j in range(len(y_runs)):
            tiles = counts[z_runs[i, 2], y_runs[j, 2]]
            for z in range(np.uint64(z_runs[i, 0]), np.uint64(z_runs[i, 1])):
                for y in range(np.uint64(y_runs[j, 0]), np.uint64(y_runs[j, 1])):
                    for k in range(len(x_runs)):
                        tile = np.uint64(x_runs[k, 2])
                        weight = z_runs[i, 3] * y_runs[j, 3] * x_runs[k, 3]
                        for x in range(np.uint64(x_runs[k, 0]), np.uint64(x_runs[k, 1])):
                            if skipped is None or not skipped[z, y, x]:
                                tiles[tile, slots[indices[z, y, x]]] += weight


@CompiledLoop
def clip_tiles(
    counts: Array, spills: Array, top: int, clip_limit: float, h: Array, curves: Array
) -> None:
    """Make CLAHE's curve for each tile: clip its histogram, spread the excess, and accumulate.

    `counts` has two counters for each bin. The second is for a level that straddles two bins, and
    `spills` is the share of it that goes to the next. `h` is scratch space for a row of tiles. A
    curve starts at its second entry.
    """
    groups, columns = len(spills), counts.shape[2]
    for z in range(counts.shape[0]):
        for y in range(counts.shape[1]):
            for x in range(columns):
                slots, own, total = counts[z, y, x], h[x], 0
                for slot in range(2 * groups):
                    total += slots[slot]
                for g in range(groups):
                    own[g] = slots[2 * g] + slots[2 * g + 1] * (1 - spills[g])
                for g in range(1, groups if top >= groups else 0):
                    own[g] += slots[2 * g - 1] * spills[g - 1]
                for g in range(groups):
                    own[g] = min(own[g], clip_limit * total / groups)
                own[groups] = total
            # The tiles of a row take turns, so that no sum waits for its own last step.
            for g in range(1, groups):
                for x in range(columns):
                    h[x, g] += h[x, g - 1]
            for x in range(columns):
                own, curve = h[x], curves[z, y, x, 1:]
                excess, gain = (own[groups] - own[groups - 1]) / groups, top / max(own[groups], 1)
                for g in range(groups):
                    curve[g] = gain * (own[g] + (g + 1) * excess)


@CompiledLoop
def blend_shallow_tiles(
    values: Array,
    edges: Array,
    curves: Array,
    y_blend: tuple[Array, Array],
    x_blend: tuple[Array, Array],
    scratch: tuple[Array, Array, Array, Array],
    out: Array,
) -> None:
    """Blend the tiles' curves for an 8-bit plane. This is a faster form of `blend_tiles`.

    A table holds the four curves around each place side by side, so a pixel takes one reading.
    `scratch` is that table and a row of readings, each as floats and as 16-byte items.
    """
    table, table_items, readings, reading_items = scratch
    x_tiles, x_weights = x_blend
    first_tile, tabled_row = x_tiles[0], -1
    for y in range(values.shape[0]):
        row, y_weight = y_blend[0][y], y_blend[1][y]
        for tile in range(first_tile, x_tiles[-1] + 1 if row != tabled_row else 0):
            for value in range(256):
                at, edge = np.uint64(4 * (256 * (tile - first_tile) + value)), edges[value]
                for side in range(2):
                    above = curves[row, tile + side, edge]
                    table[at + np.uint64(2 * side)] = above
                    table[at + np.uint64(2 * side + 1)] = curves[row + 1, tile + side, edge] - above
        tabled_row = row
        own, result = values[y], out[y]
        for x in range(own.size):
            reading_items[x] = table_items[np.uint64(256 * (x_tiles[x] - first_tile) + own[x])]
        for x in range(own.size):
            left = readings[4 * x] + y_weight * readings[4 * x + 1]
            right = readings[4 * x + 2] + y_weight * readings[4 * x + 3]
            result[x] = left + x_weights[x] * (right - left)


def shallow_scratch(tiles: int, columns: int) -> tuple[Array, Array, Array, Array]:
    """Allocate the work arrays for blending CLAHE's tiles in an 8-bit plane."""
    table, readings = np.empty(4 * 256 * tiles, np.float32), np.empty(4 * columns, np.float32)
    return table, table.view(np.complex128), readings, readings.view(np.complex128)


def blending_scratch(curves: Array, bounds: Array, columns: int) -> tuple[Array, Array, Array]:
    """Allocate the work arrays for blending CLAHE's tiles along one row of pixels."""
    row_curves = np.empty((bounds.size, curves.shape[-1] + 1), np.float32)
    return row_curves, np.empty(columns, np.uint32), np.empty(columns, np.float32)


@CompiledLoop
def blend_tiles(
    values: Array,
    low: float,
    gain: float,
    top: int,
    curves: Array,
    z_blend: tuple[Array, Array],
    y_blend: tuple[Array, Array],
    x_blend: tuple[Array, Array],
    bounds: Array,
    scratch: tuple[Array, Array, Array],
    out: Array,
) -> None:
    """Blend the curves of the nearest tile centres. A value's level is `(value − low)·gain`.

    A blend gives, for each position, the tile before it and the weight of the one after;
    `bounds` are where that tile changes along x.
    `curves` are known at the edges of the groups, and end with a spare tile along each axis.
    `scratch` is from `blending_scratch`: allocating here would slow the first use's compiling.
    """
    edges = curves.shape[-1]
    groups_per_level = (edges - 1) / (top + 1)
    x_tiles, x_weights = x_blend
    first_tile = x_tiles[0]
    row_curves, index, fraction = scratch
    for z in range(values.shape[0]):
        z_tile, z_weight = z_blend[0][z], z_blend[1][z]
        for y in range(values.shape[1]):
            y_tile, y_weight = y_blend[0][y], y_blend[1][y]
            for tile in range(first_tile, first_tile + bounds.size):
                mixed = row_curves[tile - first_tile]
                mixed[edges] = 0  # read with no weight, at the top level
                for behind in range(2 if z_weight > 0 else 1):
                    above = curves[z_tile + behind, y_tile, tile]
                    below = curves[z_tile + behind, y_tile + 1, tile]
                    for i in range(edges):
                        own = above[i] + y_weight * (below[i] - above[i])
                        mixed[i] = mixed[i] + z_weight * (own - mixed[i]) if behind else own

            row = values[z, y]
            for x in range(row.size):
                level: float = (np.float64(row[x]) - low) * gain
                level = level if level > 0 else 0.0
                position = ((level if level < top else top) + 1) * groups_per_level
                whole = np.int32(position)
                index[x], fraction[x] = whole, position - whole

            for tile in range(len(bounds) - 1):
                start, stop = bounds[tile], bounds[tile + 1]
                left, right = row_curves[tile], row_curves[tile + 1]
                at, part, weight = index[start:stop], fraction[start:stop], x_weights[start:stop]
                result = out[z, y, start:stop]
                if edges == top + 2:  # each level is a group
                    for x in range(at.size):
                        result[x] = left[at[x]] + weight[x] * (right[at[x]] - left[at[x]])
                    continue
                for x in range(at.size):
                    here, after = at[x], at[x] + np.uint32(1)
                    lower = left[here] + weight[x] * (right[here] - left[here])
                    upper = left[after] + weight[x] * (right[after] - left[after])
                    result[x] = lower + part[x] * (upper - lower)
