"""Dividing one amount of light by another."""

from functools import partial

import numpy as np

from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.mapping.formula import Formula, pointwise
from napari_histeq.core.methods.shading.cells import Surface
from napari_histeq.core.util.arrays import Array

# Where there is next to no light, a ratio would be all noise, and would take the whole range.
MIN_LIGHT = 0.01
# Light that falls steeply towards a corner keeps this share of that in its darkest cell.
MIN_AT_THE_BORDER = 0.9


def ratio(levels: Formula, light: Surface, level_range: LevelRange, at: float | None) -> Formula:
    """The levels' offset from the light, rescaled to a uniform light at `at`, or at the top."""
    black = -max(level_range.low, 0) / level_range.step
    dimmest = black + MIN_AT_THE_BORDER * (light.lowest - black)
    least = MIN_LIGHT * max(level_range.top, 1)
    white = level_range.top - black if at is None else max(at - black, least)
    return pointwise(partial(_ratio, black, dimmest, least, white), levels, light)


def _ratio(
    black: float, dimmest: float, least: float, white: float, levels: Array, light: Array
) -> Array:
    light = np.maximum(light, dimmest)
    return np.asarray((levels - light) * (white / np.maximum(light - black, least)))
