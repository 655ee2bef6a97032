"""Loops for the steps that spatial methods take on each pixel."""

import numpy as np

from napari_histeq.core.util.arrays import Array, Interval
from napari_histeq.core.util.compiling import CompiledLoop


@CompiledLoop
def bound_mix(
    weight: float,
    scaled: Array,
    root: Interval | None,
    added: Array,
    origin: float,
    lows: Array,
    highs: Array,
) -> None:
    """Widen `lows` and `highs` to cover `weight·scaled + (added − origin)`.

    A row of bounds vectorizes, where a single pair would not.
    With `root`, `scaled` first goes through `half_signed_powers`, with those extremes and power ½.
    """
    for start in range(0, scaled.size, lows.size):
        first, second = scaled[start : start + lows.size], added[start:]
        for i in range(first.size):
            value = np.float64(first[i])
            if root is not None:
                share = min(value / (root[0] if value < 0 else root[1]), 1.0)
                value = np.copysign(np.sqrt(share), value) / 2
            value = weight * value + (second[i] - origin)
            lows[i] = value if value < lows[i] else lows[i]
            highs[i] = value if value > highs[i] else highs[i]


@CompiledLoop
def stretch_mix(
    weight: float,
    scaled: Array,
    root: Interval | None,
    added: Array,
    origin: float,
    low: float,
    high: float,
    top: float,
    rounding: float,
    out: Array,
) -> None:
    """Put the same sum from low..high onto 0..top, clipping, and add `rounding`."""
    span = high - low if high > low else np.inf
    for i in range(scaled.size):
        value = np.float64(scaled[i])
        if root is not None:
            share = min(value / (root[0] if value < 0 else root[1]), 1.0)
            value = np.copysign(np.sqrt(share), value) / 2
        level = (weight * value + (added[i] - origin) - low) * top / span
        level = level if level > 0 else 0.0
        out[i] = (level if level < top else top) + rounding


@CompiledLoop
def read_nearest(values: Array, low: float, table: Array, out: Array) -> None:
    """Read a table that starts at `low`, at whole numbers, which are clipped to it."""
    last = table.size - 1.0
    for i in range(values.size):
        offset = values[i] - low
        out[i] = table[np.uint32(np.int32(min(offset, last) if offset > 0 else 0.0))]


@CompiledLoop
def half_signed_powers(
    values: Array, least: float, greatest: float, power: float, out: Array
) -> None:
    for i in range(values.size):
        share = min(values[i] / (least if values[i] < 0 else greatest), 1.0)
        out[i] = np.copysign(share**power, values[i]) / 2
