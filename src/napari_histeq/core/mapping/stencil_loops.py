"""Loops over a pixel's neighbours."""

import numpy as np

from napari_histeq.core.util.arrays import Array
from napari_histeq.core.util.compiling import CompiledLoop


@CompiledLoop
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


@CompiledLoop
def weigh_whole_neighbours(
    values: Array, steps: Array, triples: Array, constant: int, out: Array
) -> None:
    """Weighted sums of integers, plus a constant; they may wrap around. Edges are repeated.

    Weights come three at a time along x. `steps` lead from a place in `out` to the first of each.
    """
    batches, depth, rows, columns = out.shape
    last_z, last_y, last_x = values.shape[1] - 1, values.shape[2] - 1, values.shape[3] - 1
    for batch in range(batches):
        for z in range(depth):
            for y in range(rows):
                sums = out[batch, z, y]
                for x in range(columns):
                    sums[x] = constant
                for i in range(len(steps)):
                    at_z, at_y, shift = z + steps[i, 0], y + steps[i, 1], steps[i, 2]
                    line = values[batch, min(max(at_z, 0), last_z), min(max(at_y, 0), last_y)]
                    start = min(max(-shift, 0), columns)
                    inner, taps = sums[start : max(last_x - 1 - shift, 0)], line[start + shift :]
                    a, b, c = triples[i, 0], triples[i, 1], triples[i, 2]
                    for x in range(inner.size):
                        inner[x] += a * taps[x] + b * taps[x + 1] + c * taps[x + 2]
                    for edge in range(3 * (columns - inner.size)):
                        x, tap = edge // 3 + inner.size * (edge // 3 >= start), edge % 3
                        sums[x] += triples[i, tap] * line[min(max(x + shift + tap, 0), last_x)]
