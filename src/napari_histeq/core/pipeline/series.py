"""Measuring the frames of a series, from which a method such as `bleach` finds their gains."""

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, Pixels
from napari_histeq.core.pipeline.splitting import naming
from napari_histeq.core.pipeline.treatment import Request
from napari_histeq.core.util.arrays import Array, Shape

# Levels are summed as whole numbers, with this many to a level, so that chunks change no sum.
PARTS_OF_A_LEVEL = 1024


def find_series_axis(request: Request, shape: Shape) -> int:
    """Return the time axis along which to correct bleaching, or raise an error if none fits."""
    channel_axis = request.options.get_channel_axis(len(shape))
    named = [axis for axis in request.independent_axes(len(shape)) if axis != channel_axis]
    if len(named) > 1:
        raise ValueError(
            f"{request.name} works along one axis, such as time or depth; "
            f"got independent_axes={request.options.independent_axes}"
        )
    if named:
        return named[0]
    spatial = request.spatial_axes(shape)
    for axis, length in enumerate(shape):
        if length > 1 and axis not in spatial and axis != channel_axis:
            return axis
    raise ValueError(
        f"{request.name} needs a series of frames, such as a time-lapse or a stack; "
        f"got a single frame of shape {shape}"
    )


def fit_gains(request: Request, survey: Survey, finest: Pixels) -> Array:
    """Return the factor by which each frame of a time series is multiplied, to undo bleaching.

    The array has the image's axes, of which most have length 1, so that it broadcasts.
    """
    axis = find_series_axis(request, finest.shape)
    # A quick fit may use a coarser resolution that has all the frames, but never a part of a frame.
    pixels = survey.pixels.sampled(survey.pixels.size)
    if pixels.shape[axis] != finest.shape[axis]:
        pixels = finest
    if request.options.value_range or request.options.percentiles or survey.basis != "exact":
        survey = Survey(pixels, replace(request.options, value_range=None, percentiles=None))

    shape = [n if at in (axis, survey.channel_axis) else 1 for at, n in enumerate(pixels.shape)]
    gains = np.ones((*shape, 3 if survey.by_channel else 1))
    has_counted = False
    for index, part in enumerate(survey.wholes):
        level_range = survey.level_ranges.of(part)
        start = partial(_FrameSums, level_range, axis, shape[axis])
        frames = part.of(pixels).reduce("Counting", start)
        if not frames.counts.any():
            continue
        has_counted = True
        means = level_range.values(frames.sums / np.maximum(frames.counts, 1) / PARTS_OF_A_LEVEL)
        own = gains[..., part.channel or 0][part.within((slice(None),) * len(shape))]
        with naming(f"channel {index}" if len(survey.wholes) > 1 else None):
            found = request.method.fit(means, frames.counts, **request.parameters)
        own[...] = found.reshape(own.shape)
    if not has_counted:
        raise NothingToCountError
    return gains if pixels.rgb else gains[..., 0]


class _FrameSums:
    """Gathers the number of counted pixels in each frame, and the sum of their levels."""

    def __init__(self, level_range: LevelRange, axis: int, length: int) -> None:
        self._level_range, self._axis = level_range, axis
        self.sums, self.counts = np.zeros(length, np.int64), np.zeros(length, np.int64)

    def add(self, block: Block) -> None:
        span = block.region[self._axis]
        others = tuple(axis for axis in range(len(block.shape)) if axis != self._axis)
        levels = self._level_range.levels(block.grey)
        self.counts[span] += block.size // block.shape[self._axis]
        if block.uncounted is not None:
            levels[block.uncounted] = 0
            self.counts[span] -= block.uncounted.sum(others)
        self.sums[span] += np.rint(levels * PARTS_OF_A_LEVEL).astype(np.int64).sum(others)

    def merge(self, other: Self) -> None:
        self.sums += other.sums
        self.counts += other.counts
