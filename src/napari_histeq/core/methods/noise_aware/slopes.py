"""Curves that are built from their slope."""

import numpy as np

from napari_histeq.core.util.arrays import Array

BISECTIONS = 50
MAX_FACTOR = 1e6


def bounded_slope(wanted: Array, floor: float, ceiling: Array, mean: float) -> Array:
    """`clip(factor · wanted, floor, ceiling)`, with the one factor that gives it this mean."""
    wanted, low, high = wanted / wanted.mean(), 0.0, MAX_FACTOR
    for _ in range(BISECTIONS):
        factor = (low + high) / 2
        slope = np.minimum(np.maximum(factor * wanted, floor), ceiling)
        low, high = (low, factor) if slope.sum() > mean * len(slope) else (factor, high)
    return np.asarray(slope)


def smoothed(counts: Array, sigma: float) -> Array:
    """By a Gaussian, with the borders reflected."""
    reach = int(4 * sigma + 0.5)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.convolve(np.pad(counts, reach, "symmetric"), bell / bell.sum(), "valid")
