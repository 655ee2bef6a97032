"""The numbers behind the histogram panel: counts before and after, and the curve between."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from napari_histeq.core.arrays import Array, Interval, Region, Shape, as_stored
from napari_histeq.core.fitting import Fit
from napari_histeq.core.inputs import open_pixels
from napari_histeq.core.mappings import CurveMapping
from napari_histeq.core.options import Options
from napari_histeq.core.pixels import Block, without
from napari_histeq.core.request import Request
from napari_histeq.core.scale import Scale
from napari_histeq.core.survey import NothingToCountError, Survey
from napari_histeq.core.tallies import BinCounts

MOST_WHOLE_BINS, FLOAT_BINS, CURVE_POINTS = 4096, 256, 1024


@dataclass(frozen=True, eq=False)
class Bars:
    edges: Array
    counts: Array
    """A row for grey, or one for each of red, green and blue."""

    @property
    def cumulative(self) -> Array:
        running = np.cumsum(self.counts, axis=1)
        return np.asarray(running / np.maximum(running[:, -1:], 1))

    def at(self, value: float) -> int | None:
        index = int(np.searchsorted(self.edges, value, "right")) - 1
        return index if 0 <= index < self.counts.shape[1] else None


@dataclass(frozen=True, eq=False)
class CurveDrawing:
    values: Array
    results: Array
    """As a share of the result's range."""
    cuts: list[float]
    plateaus: list[tuple[float, float, float]]
    """Each is (from value, to value, count per bar)."""


@dataclass(frozen=True, eq=False)
class Distribution:
    before: Bars
    after: Bars | None
    curves: list[CurveDrawing]
    window: Interval
    """The working range."""
    is_discrete: bool
    result_range: Interval


class _Counts:
    """Each channel of the original and of its result, wherever the original is counted."""

    def __init__(self, scales: list[Scale], channels: int) -> None:
        self.tallies = [[BinCounts(scale) for _ in range(channels)] for scale in scales]

    def add(self, block: Block) -> None:
        for tallies, data in zip(self.tallies, (block.data, block.paired), strict=False):
            samples = without(replace(block, data=data).samples, block.uncounted)
            for channel, tally in enumerate(tallies):
                tally.include(samples[..., channel] if block.rgb else samples)

    def merge(self, other: Self) -> None:
        for own, others in zip(self.tallies, other.tallies, strict=True):
            for tally, more in zip(own, others, strict=True):
                tally.merge(more)


def distribution(
    image: Any,
    request: Request,
    result: Any = None,
    result_range: Interval | None = None,
    fit: Fit | None = None,
    fitted_at: tuple[Region, Shape] | None = None,
) -> Distribution:
    """The bars cover all counted values, also those beyond the working range."""
    options = request.options
    pixels = open_pixels(image, options, request.mask, paired=result)
    alone = replace(pixels, paired=None)
    unwindowed = replace(options, value_range=None, percentiles=None)
    scale = window = Survey(alone, unwindowed, counts_whole=False).scale
    if fit and _range_options(fit.request.options) == _range_options(options):
        window = fit.survey.scale  # of all that was fitted, which may be more than these pixels
    elif options != unwindowed:
        window = Survey(alone, options).scale
    scales = [scale]
    if result is not None and result_range:
        scales.append(Scale(*as_stored(result_range, pixels.paired.dtype)))
    counts = pixels.reduce("Counting", partial(_Counts, scales, 3 if options.rgb else 1))
    before, *after = (_bars(s, tallies) for s, tallies in zip(scales, counts.tallies, strict=True))
    if not before.counts.any():
        raise NothingToCountError

    curves = []
    if fit and fitted_at:
        mappings = [m for m in fit.mappings_at(*fitted_at) if isinstance(m, CurveMapping)]
        curves = [_drawing(mapping, before) for mapping in mappings]
    if fit and after and fit.painter.output.spread:  # drawn over the values that it stands for
        own, spread = fit.painter.output.scale, fit.painter.output.range
        stretch = (own.high - own.low) / (spread.high - spread.low)
        after = [replace(after[0], edges=own.low + after[0].edges * stretch)]
    ends = window.low, window.high
    return Distribution(
        before, after[0] if after else None, curves, ends, scale.is_discrete, result_range or ends
    )


def _range_options(options: Options) -> tuple[Any, ...]:
    return options.value_range, options.percentiles, options.ignore


def _bars(scale: Scale, tallies: list[BinCounts]) -> Bars:
    counts = np.stack([tally.counts for tally in tallies])
    levels = counts.shape[1]
    if scale.is_discrete or levels == 1:
        width = -(-levels // MOST_WHOLE_BINS)
        edges = scale.low - 0.5 + np.arange(0, levels + width, width, dtype=np.float64)
    else:
        width = levels // FLOAT_BINS
        edges = scale.values(np.minimum(np.arange(0, levels + 1, width), scale.top))
    return Bars(edges, np.add.reduceat(counts, np.arange(0, levels, width), axis=1))


def _drawing(curve: CurveMapping, bars: Bars) -> CurveDrawing:
    scale, transfer = curve.scale, curve.transfer
    # Even steps, and steps of equal pixel count, so that a steep stretch is drawn too.
    steps = np.linspace(0, 1, CURVE_POINTS)
    by_count = np.searchsorted(np.cumsum(curve.counts), steps * curve.counts.sum())
    bins = np.unique([(steps * (scale.bins - 1)).round().astype(int), by_count])
    group_width = scale.step * (scale.top + 1) / min(scale.top + 1, 256)
    # The bars may be of one slice, and the plateaus of all the pixels that were fitted.
    per_bar = (
        (bars.edges[1] - bars.edges[0]) / group_width * bars.counts[0].sum() / curve.counts.sum()
    )
    return CurveDrawing(
        scale.values(scale.bin_levels()[bins]),
        transfer.levels[bins] / max(curve.top, 1),
        [float(scale.values(cut + 0.5 * scale.is_discrete)) for cut in transfer.cuts],
        [
            (float(scale.values(a)), float(scale.values(b)), h * per_bar)
            for a, b, h in transfer.plateaus
        ],
    )


def table_of(shown: Distribution) -> tuple[list[str], list[list[Any]]]:
    """A header, and a row for each bar of each channel, before and after."""
    rows = []
    for name, bars in (("before", shown.before), ("after", shown.after)):
        if bars is None:
            continue
        channels = ["red", "green", "blue"] if len(bars.counts) == 3 else ["grey"]
        for channel, counts, shares in zip(channels, bars.counts, bars.cumulative, strict=True):
            columns = (x.tolist() for x in (bars.edges[:-1], bars.edges[1:], counts, shares))
            rows += [[name, channel, *cells] for cells in zip(*columns, strict=True)]
    return ["image", "channel", "from", "to", "count", "cumulative"], rows
