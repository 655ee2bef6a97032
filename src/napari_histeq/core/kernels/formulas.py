"""Loops for the steps that spatial methods take on each pixel."""

import numpy as np

from napari_histeq.core.arrays import Array
from napari_histeq.core.kernels import Kernel


@Kernel
def bound_mix(weight: float, scaled: Array, added: Array, lows: Array, highs: Array) -> None:
    """Widen bounds to `weight·scaled + added`. A row of them vectorizes, and one pair does not."""
    for start in range(0, scaled.size, lows.size):
        first, second = scaled[start : start + lows.size], added[start:]
        for i in range(first.size):
            value = weight * first[i] + second[i]
            lows[i] = value if value < lows[i] else lows[i]
            highs[i] = value if value > highs[i] else highs[i]


@Kernel
def stretch_mix(
    weight: float,
    scaled: Array,
    added: Array,
    low: float,
    high: float,
    top: float,
    nudge: float,
    out: Array,
) -> None:
    """Put `weight·scaled + added` from low..high onto 0..top, clipping, and add `nudge`."""
    span = high - low if high > low else np.inf
    for i in range(scaled.size):
        level = (weight * scaled[i] + added[i] - low) * top / span
        level = level if level > 0 else 0.0
        out[i] = (level if level < top else top) + nudge


@Kernel
def read_nearest(values: Array, low: float, table: Array, out: Array) -> None:
    """Read a table that starts at `low`, at whole numbers, which are clipped to it."""
    last = table.size - 1.0
    for i in range(values.size):
        offset = values[i] - low
        out[i] = table[np.uint32(np.int32(min(offset, last) if offset > 0 else 0.0))]


@Kernel
def half_signed_root(
    values: Array, least: float, greatest: float, power: float, out: Array
) -> None:
    if power == 0.5:  # a square root vectorizes, and a power does not
        for i in range(values.size):
            share = min(values[i] / (least if values[i] < 0 else greatest), 1.0)
            out[i] = np.copysign(np.sqrt(share), values[i]) / 2
        return
    for i in range(values.size):
        share = min(values[i] / (least if values[i] < 0 else greatest), 1.0)
        out[i] = np.copysign(share**power, values[i]) / 2
