"""Dividing one amount of light by another."""

from functools import partial

import numpy as np

from napari_histeq.core.fitting.formula import Formula, pointwise
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.util.arrays import Array

# Where there is next to no light, a ratio would be all noise, and would take the whole range.
LEAST_LIGHT = 0.01


def ratio(levels: Formula, light: Formula, level_range: LevelRange) -> Formula:
    """How far the levels lie above the light, as a share of that light, in levels."""
    black = -max(level_range.low, 0) / level_range.step
    least = LEAST_LIGHT * max(level_range.top, 1)
    return pointwise(partial(_ratio, black, least, level_range.top - black), levels, light)


def _ratio(black: float, least: float, white: float, levels: Array, light: Array) -> Array:
    return np.asarray((levels - light) * (white / np.maximum(light - black, least)))
