"""Loops for a grid of tiles, over volumes of (z, y, x). A plane is a volume of depth 1."""

import numpy as np

from napari_histeq.core.util.arrays import Array
from napari_histeq.core.util.compiling import CompiledLoop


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
    """Add each pixel to `slots[index]` of its tile. A run is (start, stop, tile, weight)."""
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
    """CLAHE's curve for each tile: clip its histogram, spread the excess evenly, and accumulate.

    `counts` are by slot, and `spills` is the share of each group's second slot that lies in the
    next group. `h` is scratch space for a row of tiles. A curve starts at its second entry.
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
    """`blend_tiles` for a plane of bytes in which each level is a group; `edges` has each one's.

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
    table, readings = np.empty(4 * 256 * tiles, np.float32), np.empty(4 * columns, np.float32)
    return table, table.view(np.complex128), readings, readings.view(np.complex128)


def blending_scratch(curves: Array, bounds: Array, columns: int) -> tuple[Array, Array, Array]:
    """For one row: its tiles' curves, and each pixel's group and place within that."""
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
