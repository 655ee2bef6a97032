"""Compiled loops that look values up in tables."""

import numpy as np

from napari_histeq.core.util.arrays import Array
from napari_histeq.core.util.compiling import CompiledLoop

BATCH = 1024


@CompiledLoop
def look_up(indices: Array, table: Array, out: Array) -> None:
    """Apply a lookup table in a compiled loop: write `table[indices]` to `out`."""
    for start in range(0, indices.size, BATCH):
        batch, result = indices[start : start + BATCH], out[start : start + BATCH]
        first = batch[0]
        differing = first ^ batch[-1]
        for i in range(0 if differing else batch.size):
            differing |= first ^ batch[i]
        if differing:
            for i in range(batch.size):
                result[i] = table[batch[i]]
        else:  # an even background is read once, and its writing vectorizes
            even = table[first]
            for i in range(result.size):
                result[i] = even


@CompiledLoop
def look_up_rows(indices: Array, tables: Array, out: Array) -> None:
    """Apply a separate lookup table to each of several slices, and write the results to `out`.

    Row `k` of `indices` holds one slice's pixels, and row `k` of `tables` its table.
    """
    for k in range(len(indices)):
        row, table, result = indices[k], tables[k], out[k]
        for i in range(row.size):
            result[i] = table[row[i]]


@CompiledLoop
def interpolate(values: Array, low: float, high: float, table: Array, out: Array) -> int:
    """Map values through a curve by linear interpolation, and write the results to `out`.

    `table` holds the curve's entries, which lie evenly from `low` to `high`, and then the results
    for values below and above that range. Return 0 if every value was in the range, and a positive
    number otherwise.
    """
    outliers = 0
    last = table.size - 6.0
    gain = last / (high - low) if high > low else 0.0
    following = table[1:]
    index, fraction = np.empty(BATCH, np.uint32), np.empty(BATCH)
    # Two loops, since the first vectorizes only apart from the reading of the table.
    for start in range(0, values.size, BATCH):
        batch, result = values[start : start + BATCH], out[start : start + BATCH]
        first = batch[0]
        differing = int(batch[-1] != first)
        for i in range(0 if differing else batch.size):
            differing += batch[i] != first
        batch = batch if differing else batch[:1]  # an even background is read once
        for i in range(batch.size):
            value = np.float64(batch[i])
            position: float = (value - low) * gain
            position = position if (position < last) & (value < high) else last
            outliers += not ((value >= low) & (value <= high))
            position = last + 4 if value > high else position
            position = position if value >= low else last + 2
            whole = np.int32(position)
            index[i], fraction[i] = whole, position - whole
        for i in range(batch.size):
            lower, upper = table[index[i]], following[index[i]]
            between = lower + fraction[i] * (upper - lower)
            result[i] = between if between < upper else upper
        if not differing:
            even = result[0]
            for i in range(result.size):
                result[i] = even
    return outliers


@CompiledLoop
def keep_non_finite(values: Array, only_nan: bool, out: Array) -> None:
    """Put an image's NaN pixels back into its result `out`, and infinities unless `only_nan`."""
    for i in range(values.size):
        value = values[i]
        is_kept = value != value if only_nan else value - value != 0
        out[i] = value if is_kept else out[i]


def with_ends(curve: Array, below: float, above: float) -> Array:
    """Return a curve as the table that `interpolate` reads.

    The results for values `below` and `above` the curve's range are appended to it.
    """
    return np.append(curve, [curve[-1], below, below, above, above])
