"""Measuring a result against its original."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from napari_histeq.core.arrays import Interval, full_range
from napari_histeq.core.inputs import open_pixels
from napari_histeq.core.metric_sums import MetricSums, halo_for
from napari_histeq.core.metrics import METRICS, Metric
from napari_histeq.core.options import DTYPE, Options
from napari_histeq.core.pixels import Block, Pixels, without
from napari_histeq.core.scale import Scale
from napari_histeq.core.survey import NothingToCountError, Survey
from napari_histeq.core.tallies import Extent

# A result of the original's own type counts as spread only if it is this far off the range.
CLEARLY_OFF = 0.25


def measure(
    original: Any,
    result: Any,
    options: Options,
    mask: Any = None,
    result_range: Interval | None = None,
) -> dict[str, float]:
    pair = open_pixels(original, options, mask, paired=result)
    scale = Survey(replace(pair, paired=None), options, counts_whole=False).scale
    result_scale = Scale(*result_range) if result_range else _result_scale(pair, scale)
    return measure_pair(pair, scale, result_scale, list(METRICS.values()))


def measure_pair(
    pair: Pixels, scale: Scale, result_scale: Scale, metrics: Sequence[Metric]
) -> dict[str, float]:
    windows = [metric.key for metric in metrics if metric.needs_windows]
    start = partial(MetricSums, scale, result_scale, windows)
    return evaluate(pair.reduce("Measuring", start, halo_for(windows, len(pair.shape))), metrics)


def evaluate(sums: MetricSums, metrics: Sequence[Metric]) -> dict[str, float]:
    if not sums.pixels:
        raise NothingToCountError
    return {metric.key: float(metric.of(sums)) for metric in metrics}


class _Extents:
    """The extents of the original and of the result, where the original is not kept."""

    def __init__(self) -> None:
        self.original, self.result = Extent(), Extent()

    def add(self, block: Block) -> None:
        result = replace(block, data=block.paired, ignore=None, hidden=block.kept)
        for extent, image in ((self.original, block), (self.result, result)):
            extent.include(
                without(image.samples[..., :3] if image.rgb else image.grey, result.kept)
            )

    def merge(self, other: "_Extents") -> None:
        self.original.merge(other.original)
        self.result.merge(other.result)


def _result_scale(pair: Pixels, scale: Scale) -> Scale:
    """The type's full range if the result was spread over it; else the working range.

    An array does not say how it was made, so this goes by which of the two its values fill better.
    """
    dtype = pair.paired.dtype
    has_convention = dtype.kind == "f" or dtype.name in DTYPE.choices
    if not has_convention or full_range(dtype) == (scale.low, scale.high):
        return scale
    extents = pair.reduce("Finding the range", _Extents)
    if not extents.result.interval:
        raise NothingToCountError
    low, high = extents.result.interval
    full = full_range(dtype)
    if low < full[0] or high > full[1]:
        return scale

    def distance(start: float, end: float) -> float:
        return (abs(low - start) + abs(high - end)) / ((end - start) or 1)

    own = min(
        distance(scale.low, scale.high), distance(extents.original.low, extents.original.high)
    )
    is_spread = distance(*full) < own and (dtype.name != pair.dtype.name or own > CLEARLY_OFF)
    return Scale(*full) if is_spread else scale
