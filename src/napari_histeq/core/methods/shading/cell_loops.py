"""Loops for a grid of small cells, over volumes of (z, y, x). A plane is a volume of depth 1."""

import numpy as np

from napari_histeq.core.util.arrays import Array
from napari_histeq.core.util.compiling import CompiledLoop


@CompiledLoop
def sum_cells(
    values: Array,
    skipped: Array | None,
    low: float,
    gain: float,
    z_cells: Array,
    y_cells: Array,
    x_edges: Array,
    sums: Array,
    counts: Array,
) -> None:
    """Add `(value − low)·gain`, rounded, to each pixel's cell. Whole sums are free of order."""
    for z in range(values.shape[0]):
        for y in range(values.shape[1]):
            for cell in range(x_edges.size - 1):
                total = count = 0
                for x in range(np.uint64(x_edges[cell]), np.uint64(x_edges[cell + 1])):
                    if skipped is None or not skipped[z, y, x]:
                        total += int((np.float64(values[z, y, x]) - low) * gain + 0.5)
                        count += 1
                sums[z_cells[z], y_cells[y], cell] += total
                counts[z_cells[z], y_cells[y], cell] += count


@CompiledLoop
def blend_cells(
    cells: Array,
    z_blend: tuple[Array, Array],
    y_blend: tuple[Array, Array],
    x_blend: tuple[Array, Array],
    row: Array,
    out: Array,
) -> None:
    """Interpolate linearly. A blend is each position's cell, and the weight of the next one.

    `row` is scratch space for one row of cells.
    """
    x_cells, x_weights = x_blend
    for z in range(out.shape[0]):
        front, z_weight = z_blend[0][z], z_blend[1][z]
        back = min(front + 1, cells.shape[0] - 1)
        for y in range(out.shape[1]):
            above, y_weight = y_blend[0][y], y_blend[1][y]
            below = above + 1
            for i in range(x_cells[0], x_cells[-1] + 2):
                near, far = cells[front, above, i], cells[back, above, i]
                near += y_weight * (cells[front, below, i] - near)
                far += y_weight * (cells[back, below, i] - far)
                row[i] = near + z_weight * (far - near)
            result = out[z, y]
            for x in range(result.size):
                left = np.uint64(x_cells[x])
                result[x] = row[left] + x_weights[x] * (row[left + np.uint64(1)] - row[left])
