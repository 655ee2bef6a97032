"""Loops for a grid of tiles, over volumes of (z, y, x). A plane is a volume of depth 1."""

import numpy as np

from napari_histeq.core.loops import CompiledLoop
from napari_histeq.core.util.arrays import Array


@CompiledLoop
def count_tiles(
    indices: Array, slots: Array, z_runs: Array, y_runs: Array, x_runs: Array, counts: Array
) -> None:
    """Add each pixel to `slots[index]` of its tile. A run is (start, stop, tile, weight)."""
    for i in range(len(z_runs)):
        for j in range(len(y_runs)):
            for z in range(z_runs[i, 0], z_runs[i, 1]):
                for y in range(y_runs[j, 0], y_runs[j, 1]):
                    for k in range(len(x_runs)):
                        row = indices[z, y, x_runs[k, 0] : x_runs[k, 1]]
                        tile = counts[z_runs[i, 2], y_runs[j, 2], x_runs[k, 2]]
                        weight = z_runs[i, 3] * y_runs[j, 3] * x_runs[k, 3]
                        for x in range(row.size):
                            tile[slots[row[x]]] += weight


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
