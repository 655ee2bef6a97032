"""Loops that smooth stacks of planes, and sum products over their cells."""

import numpy as np

from napari_histeq.core.util.arrays import Array
from napari_histeq.core.util.compiling import CompiledLoop


@CompiledLoop
def filter_planes(
    planes: Array, taps: tuple[np.float32, np.float32, np.float32], gap: int, row: Array, out: Array
) -> None:
    """Five symmetric taps, `gap` pixels apart, along both axes. Beyond the border is 0.

    `taps` run from the centre outward. `row` is scratch space: zeros, `4·gap` more than a row.
    """
    centre, near, far = taps
    count, rows, columns = planes.shape
    middle = row[2 * gap :]
    left2, left, right, right2 = row, row[gap:], row[3 * gap :], row[4 * gap :]
    for plane in range(count):
        for y in range(rows):
            own = planes[plane, y]
            for x in range(columns):
                middle[x] = centre * own[x]
            for step in (-2, -1, 1, 2):
                if 0 <= y + step * gap < rows:
                    other, weight = planes[plane, y + step * gap], near if step & 1 else far
                    for x in range(columns):
                        middle[x] += weight * other[x]
            result = out[plane, y]
            for x in range(columns):
                sides = near * (left[x] + right[x]) + far * (left2[x] + right2[x])
                result[x] = centre * middle[x] + sides


@CompiledLoop
def sum_products(first: Array, second: Array, side: int, row: Array, out: Array) -> None:
    """Add up `first·second` over square cells. `row` is scratch space for one row."""
    count, rows, columns = first.shape
    for plane in range(count):
        for cell_y in range(out.shape[1]):
            for x in range(columns):
                row[x] = 0
            for y in range(cell_y * side, min(cell_y * side + side, rows)):
                a, b = first[plane, y], second[plane, y]
                for x in range(columns):
                    row[x] += a[x] * b[x]
            for cell_x in range(out.shape[2]):
                total = 0.0
                for x in range(cell_x * side, min(cell_x * side + side, columns)):
                    total += row[x]
                out[plane, cell_y, cell_x] = total
