"""Loops over a pixel's neighbours."""

import numpy as np

from napari_histeq.core.arrays import Array
from napari_histeq.core.kernels import Kernel


@Kernel
def weigh_neighbours(padded: Array, taps: Array, weights: Array, out: Array) -> None:
    """Weighted sums over (batch, z, y, x). `taps` holds each weight's (z, y, x) in the padding.

    A NaN neighbour takes the centre's value, and a NaN centre gives 0.
    """
    batches, depth, rows, columns = out.shape
    reach_z = (padded.shape[1] - depth) // 2
    reach_y = (padded.shape[2] - rows) // 2
    reach_x = (padded.shape[3] - columns) // 2
    for batch in range(batches):
        for z in range(depth):
            for y in range(rows):
                centre, sums = padded[batch, z + reach_z, y + reach_y, reach_x:], out[batch, z, y]
                for x in range(columns):  # `sums[:] = 0` would take longer to compile
                    sums[x] = 0
                for tap in range(weights.size):
                    neighbour = padded[batch, z + taps[tap, 0], y + taps[tap, 1], taps[tap, 2] :]
                    weight = weights[tap]
                    for x in range(columns):
                        value, own = neighbour[x], centre[x]
                        sums[x] += weight * (own if np.isnan(value) else value)
                for x in range(columns):
                    sums[x] = 0.0 if np.isnan(centre[x]) else sums[x]


@Kernel
def weigh_whole_neighbours(
    padded: Array, taps: Array, weights: Array, start: int, out: Array
) -> None:
    """As `weigh_neighbours`, on integers, with sums that begin at `start` and may wrap around."""
    batches, depth, rows, columns = out.shape
    for batch in range(batches):
        for z in range(depth):
            for y in range(rows):
                sums = out[batch, z, y]
                for x in range(columns):
                    sums[x] = start
                for tap in range(weights.size):
                    neighbour = padded[batch, z + taps[tap, 0], y + taps[tap, 1], taps[tap, 2] :]
                    weight = np.uint32(weights[tap])
                    for x in range(columns):
                        sums[x] += weight * np.uint32(neighbour[x])
