"""Loops for the metrics that look at 2D windows.

Each takes a stack of planes with NaN where a pixel is not counted, skips every window that has
one, and returns the sum over the other windows and their number.
"""

import numpy as np

from napari_histeq.core.util.arrays import Array
from napari_histeq.core.util.compiling import CompiledLoop

SSIM_WINDOW = 7


@CompiledLoop
def ssim_sum(first: Array, second: Array, width: float) -> tuple[float, int]:
    """Structural similarity over uniform 7×7 windows, with the sample covariance."""
    planes, rows, columns = first.shape
    area = SSIM_WINDOW**2
    c1, c2 = (0.01 * width) ** 2, (0.03 * width) ** 2
    down = np.empty((4, columns))
    across = np.empty((4, columns - SSIM_WINDOW + 1))
    total, windows = 0.0, 0
    for plane in range(planes):
        for row in range(rows - SSIM_WINDOW + 1):
            down[:] = 0
            for offset in range(SSIM_WINDOW):
                xs, ys = first[plane, row + offset], second[plane, row + offset]
                for i in range(columns):
                    x, y = xs[i], ys[i]
                    down[0, i] += x
                    down[1, i] += y
                    down[2, i] += x * x + y * y
                    down[3, i] += x * y
            across[:] = 0
            for moment in range(4):
                for offset in range(SSIM_WINDOW):
                    shifted, sums = down[moment, offset:], across[moment]
                    for i in range(sums.size):
                        sums[i] += shifted[i]
            for i in range(across.shape[1]):
                x, y = across[0, i] / area, across[1, i] / area
                variances = (across[2, i] - area * (x * x + y * y)) / (area - 1)
                covariance = (across[3, i] - area * x * y) / (area - 1)
                numerator = (2 * x * y + c1) * (2 * covariance + c2)
                similarity = numerator / ((x * x + y * y + c1) * (variances + c2))
                if not np.isnan(similarity):
                    total += similarity
                    windows += 1
    return total, windows


@CompiledLoop
def neighbour_difference_sum(image: Array) -> tuple[float, int]:
    """The mean absolute difference between a pixel and its eight neighbours."""
    planes, rows, columns = image.shape
    sums = np.empty(columns - 2)
    total, windows = 0.0, 0
    for plane in range(planes):
        for row in range(rows - 2):
            centre = image[plane, row + 1, 1:]
            sums[:] = 0
            for down in range(3):
                for across in range(3):
                    neighbour = image[plane, row + down, across:]
                    for i in range(sums.size):
                        sums[i] += abs(neighbour[i] - centre[i])
            for i in range(sums.size):
                if not np.isnan(sums[i]):
                    total += sums[i]
                    windows += 1
    return total / 8, windows
