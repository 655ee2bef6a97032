"""Clarity and noise, from a sample of an original and its result."""

import math

import numpy as np

from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Pixels
from napari_histeq.core.image.sampling import grey_planes, stacked, take_sample, unflagged
from napari_histeq.core.noise.bands import CELL
from napari_histeq.core.noise.scene import Scene, Visibility
from napari_histeq.core.util.arrays import Shape

SAMPLED_PIXELS = 2**20
UNKNOWN = Visibility(math.nan, math.nan)


def visibility_of(pair: Pixels, output_range: LevelRange, axes: Shape) -> Visibility:
    """Pixels beyond the working range count too, since clipping them loses their structure."""
    if len(axes) < 2 or min(pair.shape[axis] for axis in axes) < CELL:
        return UNKNOWN
    blocks = take_sample(pair, axes, SAMPLED_PIXELS)
    before, has_data = grey_planes(blocks, axes)
    after, has_result = grey_planes([block.result() for block in blocks], axes)
    has_data &= has_result
    is_counted = has_data & stacked([unflagged(block.outside, block) for block in blocks], axes)
    if not is_counted.any():
        return UNKNOWN
    shown = (output_range.levels(after) / max(output_range.top, 1)).clip(0, 1)
    scene = Scene(before, has_data, is_counted)
    return scene.visibility(np.where(has_data, shown, 0).astype(np.float32))
