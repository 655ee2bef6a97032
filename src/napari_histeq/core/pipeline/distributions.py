"""The numbers behind a plot of histograms: counts before and after, and the curve between."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.counting.tallies import BinCounts, merge_each
from napari_histeq.core.image.inputs import open_pixels
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, without
from napari_histeq.core.mapping.mappings import CurveMapping
from napari_histeq.core.pipeline.composite import Fitted
from napari_histeq.core.pipeline.treatment import Request
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import Array, Interval, Region, Shape, as_stored

MAX_INTEGER_BINS, FLOAT_BINS, CURVE_POINTS = 4096, 256, 1024


@dataclass(frozen=True, eq=False)
class Bars:
    """A histogram in few enough bars to draw."""

    edges: Array
    counts: Array
    """A row for grey, or one for each of red, green and blue."""

    @property
    def cumulative(self) -> Array:
        """The cumulative histogram: the fraction of the pixels in each bar and those before it."""
        running = np.cumsum(self.counts, axis=1)
        return np.asarray(running / np.maximum(running[:, -1:], 1))

    def at(self, value: float) -> int | None:
        """Return the index of the bar that holds a value, or None if no bar does."""
        index = int(np.searchsorted(self.edges, value, "right")) - 1
        return index if 0 <= index < self.counts.shape[1] else None


@dataclass(frozen=True, eq=False)
class CurveDrawing:
    """The points of a transfer curve, and the cuts and plateaus that explain it."""

    values: Array
    results: Array
    """As a share of the result's range."""
    cuts: list[float]
    plateaus: list[tuple[float, float, float]]
    """Each is (from value, to value, count per bar)."""


@dataclass(frozen=True, eq=False)
class Distribution:
    """The histograms of an image and of its result, with the curve between them."""

    before: Bars
    after: Bars | None
    curves: list[CurveDrawing]
    window: Interval
    """The working range."""
    is_discrete: bool
    result_range: Interval


class _Counts:
    """A tally of the histograms to plot: one for each colour of the original and of the result.

    It counts the same pixels that the method was fitted to, so no padding or masked pixels.
    """

    def __init__(self, level_ranges: list[LevelRange], channels: int) -> None:
        self.tallies = [
            [BinCounts(level_range) for _ in range(channels)] for level_range in level_ranges
        ]

    def add(self, block: Block) -> None:
        for tallies, data in zip(self.tallies, (block.data, block.paired), strict=False):
            samples = without(replace(block, data=data).samples, block.uncounted)
            for channel, tally in enumerate(tallies):
                tally.include(samples[..., channel] if block.rgb else samples)

    def merge(self, other: Self) -> None:
        for own, others in zip(self.tallies, other.tallies, strict=True):
            merge_each(own, others)


def distribution(
    image: Any,
    request: Request,
    result: Any = None,
    result_range: Interval | None = None,
    fit: Fitted | None = None,
    fitted_at: tuple[Region, Shape] | None = None,
) -> Distribution:
    """Count the histograms to plot for an image and its result, including values out of range."""
    options = request.options
    pixels = open_pixels(image, options, request.mask, paired=result)
    alone = replace(pixels, paired=None)
    unwindowed = replace(options, value_range=None, percentiles=None)
    level_range = window = Survey(alone, unwindowed, counts_whole=False).level_range
    ranges = fit and (
        fit.find_ranges(fitted_at[0]) if fitted_at else (fit.working_range, fit.result_range)
    )
    if fit and bool(fit.treatment.earlier) != bool(request.earlier):
        fitted_at = None  # its curve takes the result of earlier steps, and not these pixels
    first = fit.treatment.requests[:1] if fit else ()
    if ranges and first and _range_options(first[0].options) == _range_options(options):
        window = LevelRange(
            *ranges[0]
        )  # of all that was fitted, which may be more than these pixels
    elif options != unwindowed:
        window = Survey(alone, options).level_range
    level_ranges = [level_range]
    if result is not None and result_range:
        level_ranges.append(LevelRange(*as_stored(result_range, pixels.paired.dtype)))
    counts = pixels.reduce("Counting", partial(_Counts, level_ranges, 3 if options.rgb else 1))
    before, *after = (
        _bars(s, tallies) for s, tallies in zip(level_ranges, counts.tallies, strict=True)
    )
    if not before.counts.any():
        raise NothingToCountError

    mappings = fit.find_curves(*fitted_at) if fit and fitted_at else []
    curves = [_drawing(mapping, before) for mapping, _ in mappings]
    if fit and ranges and after and any(x.options.dtype for x in fit.treatment.requests):
        (low, high), (black, white) = ranges  # drawn over the values that it stands for
        stretch = (high - low) / ((white - black) or 1)
        after = [replace(after[0], edges=low + (after[0].edges - black) * stretch)]
    ends = window.low, window.high
    return Distribution(
        before,
        after[0] if after else None,
        curves,
        ends,
        level_range.is_discrete,
        result_range or ends,
    )


def _range_options(options: Options) -> tuple[Any, ...]:
    return options.value_range, options.percentiles, options.ignore, options.earlier


def _bars(level_range: LevelRange, tallies: list[BinCounts]) -> Bars:
    counts = np.stack([tally.counts for tally in tallies])
    levels = counts.shape[1]
    if level_range.is_discrete or levels == 1:
        width = -(-levels // MAX_INTEGER_BINS)
        edges = level_range.low - 0.5 + np.arange(0, levels + width, width, dtype=np.float64)
    else:
        width = levels // FLOAT_BINS
        edges = level_range.values(np.minimum(np.arange(0, levels + 1, width), level_range.top))
    return Bars(edges, np.add.reduceat(counts, np.arange(0, levels, width), axis=1))


def _drawing(curve: CurveMapping, bars: Bars) -> CurveDrawing:
    level_range, transfer = curve.level_range, curve.transfer
    # Even steps, and steps of equal pixel count, so that a steep stretch is drawn too.
    steps = np.linspace(0, 1, CURVE_POINTS)
    by_count = np.searchsorted(np.cumsum(curve.counts), steps * curve.counts.sum())
    bins = np.unique([(steps * (level_range.bins - 1)).round().astype(int), by_count])
    group_width = level_range.step * (level_range.top + 1) / min(level_range.top + 1, 256)
    # The bars may be of one slice, and the plateaus of all the pixels that were fitted.
    per_bar = (
        (bars.edges[1] - bars.edges[0]) / group_width * bars.counts[0].sum() / curve.counts.sum()
    )
    cut_offset = 0.5 if level_range.is_discrete else 0  # between two whole values
    return CurveDrawing(
        level_range.values(level_range.bin_levels()[bins]),
        transfer.levels[bins] / max(curve.top, 1),
        [float(level_range.values(cut + cut_offset)) for cut in transfer.cuts],
        [
            (float(level_range.values(a)), float(level_range.values(b)), h * per_bar)
            for a, b, h in transfer.plateaus
        ],
    )


def distribution_table(shown: Distribution) -> tuple[list[str], list[list[Any]]]:
    """Lay the histograms out as a table: a header, and a row for each bar before and after."""
    rows = []
    for name, bars in (("before", shown.before), ("after", shown.after)):
        if bars is None:
            continue
        channels = ["red", "green", "blue"] if len(bars.counts) == 3 else ["grey"]
        for channel, counts, shares in zip(channels, bars.counts, bars.cumulative, strict=True):
            columns = (x.tolist() for x in (bars.edges[:-1], bars.edges[1:], counts, shares))
            rows += [[name, channel, *cells] for cells in zip(*columns, strict=True)]
    return ["image", "channel", "from", "to", "count", "cumulative"], rows
