"""Measuring a result against its original."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_histeq.core.counting.parts import PerChannel, split_channels
from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.counting.tallies import Extent
from napari_histeq.core.image.inputs import open_pixels
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, Pixels, without
from napari_histeq.core.image.sampling import (
    grey_planes,
    plane_axes,
    stacked,
    take_sample,
    unflagged,
)
from napari_histeq.core.measuring.metrics import METRICS, Metric
from napari_histeq.core.measuring.sums import MetricSums, get_window_halo
from napari_histeq.core.noise.bands import CELL
from napari_histeq.core.noise.clarity import ClarityScorer, ClarityScores
from napari_histeq.core.spec.options import DTYPE, Options
from napari_histeq.core.util.arrays import Interval, Shape, full_range

# A result of the original's own type counts as spread only if it is this far off the range.
MIN_RANGE_MISMATCH = 0.25
SAMPLED_PIXELS = 2**20
UNKNOWN = ClarityScores(math.nan, math.nan)


def measure_result(
    original: Any,
    result: Any,
    options: Options,
    mask: Any = None,
    result_range: Interval | None = None,
    keys: Iterable[str] = METRICS,
) -> dict[str, float]:
    """Return the metrics named by `keys`, for a result against its original, as a dictionary.

    The public function `measure` calls this.
    """
    pair = open_pixels(original, options, mask, paired=result)
    ranges = Survey(replace(pair, paired=None), options, counts_whole=False).level_ranges
    outputs = [
        LevelRange(*result_range) if result_range else _output_range(channel, level_range)
        for channel, level_range in zip(
            split_channels(pair, ranges.axis).each, ranges.each, strict=True
        )
    ]
    metrics = [METRICS[key] for key in keys]
    return measure_channels(pair, ranges, PerChannel(outputs, ranges.axis), metrics, options)


def measure_channels(
    pair: Pixels,
    level_ranges: PerChannel[LevelRange],
    output_ranges: PerChannel[LevelRange],
    metrics: Sequence[Metric],
    options: Options,
) -> dict[str, float]:
    """Measure each channel alone, and average the metrics. Empty channels are left out."""
    rows, channels = [], split_channels(pair, level_ranges.axis)
    for channel in zip(channels.each, level_ranges.each, output_ranges.each, strict=True):
        with suppress(NothingToCountError):
            rows.append(measure_pair(*channel, metrics, plane_axes(pair.shape, options)))
    if not rows:
        raise NothingToCountError
    return {key: sum(row[key] for row in rows) / len(rows) for key in rows[0]}


def measure_pair(
    pair: Pixels,
    level_range: LevelRange,
    output_range: LevelRange,
    metrics: Sequence[Metric],
    axes: Shape,
) -> dict[str, float]:
    """Compute metrics for one channel of an image and its result, and return them by their keys.

    `pair` holds both images. The two ranges say which of their values stand for black and white.
    """
    values, summed = {}, [metric for metric in metrics if not metric.is_sampled]
    if summed:
        planes = pair.squeezed()  # windows lie along the last two axes
        windows = [metric.key for metric in summed if metric.needs_windows]
        start = partial(MetricSums, level_range, output_range, windows)
        sums = planes.reduce("Measuring", start, get_window_halo(windows, len(planes.shape)))
        values = compute_metrics(sums, summed)
    if len(summed) < len(metrics):
        visibility = score_clarity(pair, output_range, axes)
        values |= {metric.key: metric.of(visibility) for metric in metrics if metric.is_sampled}
    return {metric.key: values[metric.key] for metric in metrics}


def compute_metrics(sums: MetricSums, metrics: Sequence[Metric]) -> dict[str, float]:
    """Return metrics such as PSNR by their keys, from sums over an image and its result.

    No pixel is read: `sums` has been added up already.
    """
    if not sums.pixels:
        raise NothingToCountError
    return {metric.key: float(metric.of(sums)) for metric in metrics}


class _PairExtents:
    """Finds the range of the original and that of its result, where the original has data."""

    def __init__(self) -> None:
        self.original, self.result = Extent(), Extent()

    def add(self, block: Block) -> None:
        result = replace(block, data=block.paired, ignore=None, hidden=block.no_data)
        for extent, image in ((self.original, block), (self.result, result)):
            extent.include(
                without(image.samples[..., :3] if image.rgb else image.grey, result.no_data)
            )

    def merge(self, other: "_PairExtents") -> None:
        self.original.merge(other.original)
        self.result.merge(other.result)


def _output_range(pair: Pixels, level_range: LevelRange) -> LevelRange:
    """Guess the values that stand for black and white in a result that has no record.

    Return the full range of its type or the original's working range, whichever it fills better.
    """
    dtype = pair.paired.dtype
    has_convention = dtype.kind == "f" or dtype.name in DTYPE.choices
    if not has_convention or full_range(dtype) == (level_range.low, level_range.high):
        return level_range
    extents = pair.reduce("Finding the range", _PairExtents)
    if not extents.result.interval:
        return level_range
    low, high = extents.result.interval
    full = full_range(dtype)
    if low < full[0] or high > full[1]:
        return level_range

    def distance(start: float, end: float) -> float:
        return (abs(low - start) + abs(high - end)) / ((end - start) or 1)

    own = min(
        distance(level_range.low, level_range.high),
        distance(extents.original.low, extents.original.high),
    )
    is_spread = distance(*full) < own and (
        dtype.name != pair.dtype.name or own > MIN_RANGE_MISMATCH
    )
    return LevelRange(*full) if is_spread else level_range


def score_clarity(pair: Pixels, output_range: LevelRange, axes: Shape) -> ClarityScores:
    """Return the metrics `clarity` and `noise`, from a sample of an image and its result.

    Pixels that were clipped are included, since losing their detail should lower the score.
    """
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
    scene = ClarityScorer(before, has_data, is_counted)
    return scene.visibility(np.where(has_data, shown, 0).astype(np.float32))
