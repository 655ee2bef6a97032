"""The transfer curve that a curve method returns, and the equalization that most of them use."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from napari_histeq.core.counting.histogram import Histogram, Segment
from napari_histeq.core.util.arrays import Array, round_half_up

# A background is a level with this share of the pixels. In a sparse image, they hold the rest.
BACKGROUND_SHARE, SPARSE_SHARE = 0.1, 0.95
# A dark background with this share of the pixels may be brightened by this share of the range.
PALE_SHARE, MAX_BACKGROUND_LIFT = 0.97, 0.3


@dataclass(frozen=True, eq=False)
class Transfer:
    """A transfer curve: the new, unrounded level of each bin of a histogram.

    For plots, it also notes where the method cut the histogram, and at what heights it clipped it.
    """

    levels: Array
    cuts: tuple[float, ...] = ()
    plateaus: tuple[tuple[float, float, float], ...] = ()
    """Each is (from level, to level, count per group)."""
    overshoots: bool = False
    """Whether it is meant to go below 0 and above the top."""

    def rising(self, top: int) -> "Transfer":
        """Remove the dips and overshoots that rounding errors can leave in the curve."""
        levels = self.levels
        if not self.overshoots:
            levels = np.minimum(np.maximum(levels, 0), top)  # quicker than `clip` on a short curve
        has_dips = (levels[1:] < levels[:-1]).any()
        levels = np.maximum.accumulate(levels) if has_dips else levels
        return Transfer(levels, self.cuts, self.plateaus, self.overshoots)


CurveFit: TypeAlias = Callable[[Histogram], Transfer]


def cumulative_share(weights: Array) -> Array:
    """Return the cumulative distribution of a histogram's weights, which rises to 1."""
    running = np.cumsum(weights)
    share: Array = running / running[-1]
    return share


def equalize(segments: Iterable[Segment], *, midpoint: bool = False) -> Transfer:
    """Return the curve that equalizes each segment, or run of bins, of a histogram on its own.

    A segment is spread over its levels a..b by `T(k) = a + (b − a)·C(k)`, where `C` is its
    cumulative distribution.
    """
    segments = list(segments)
    curve = segments[0].histogram.levels.copy()
    for segment in segments:
        if segment.start == segment.stop or not segment.total:
            continue
        weights = segment.weights()
        running = np.cumsum(weights)
        total = running[-1]
        if midpoint:
            running = running - weights / 2
        curve[segment.bins] = segment.low + (segment.high - segment.low) * running / total
    return Transfer(
        curve,
        cuts=tuple(float(segment.high) for segment in segments[:-1]),
        plateaus=tuple((s.low, s.high, s.plateau) for s in segments if s.plateau is not None),
    )


def lines_through(x: Array, y: Array, at: Array) -> Array:
    """Interpolate linearly through points, and extrapolate at both ends. Equal x share a mean y."""
    x, point = np.unique(x, return_inverse=True)
    y = np.bincount(point, y) / np.bincount(point)
    line = np.clip(np.searchsorted(x, at, "right") - 1, 0, len(x) - 2)
    return np.asarray(y[line] + (at - x[line]) * (np.diff(y) / np.diff(x))[line])


def refit_if_sparse(fit: CurveFit, histogram: Histogram) -> Transfer:
    """Fit a curve, and guard against what it does to an image that is nearly all background.

    If the result would have only two shades, or a pale black, the curve is fitted again with the
    background weighing no more than any other level.
    """
    transfer, counts = fit(histogram), histogram.counts
    if counts.max() < BACKGROUND_SHARE * histogram.total:
        return transfer
    is_background = counts >= BACKGROUND_SHARE * histogram.total
    if not SPARSE_SHARE * histogram.total <= counts[is_background].sum() < histogram.total:
        return transfer
    shades, darkest = _distinct_values(transfer, histogram), int(np.argmax(counts > 0))
    is_collapsed = shades <= 2 and shades < np.count_nonzero(counts)
    palest = histogram.levels[darkest] + MAX_BACKGROUND_LIFT * histogram.top
    is_nearly_all = counts[is_background].sum() >= PALE_SHARE * histogram.total
    is_pale = is_nearly_all and is_background[darkest] and transfer.levels[darkest] > palest
    if not (is_collapsed or is_pale):
        return transfer
    again = fit(replace(histogram, counts=np.minimum(counts, counts[~is_background].max())))
    if is_collapsed:
        return again if _distinct_values(again, histogram) > shades else transfer
    return again if again.levels[darkest] < transfer.levels[darkest] else transfer


def _distinct_values(transfer: Transfer, histogram: Histogram) -> int:
    """Count the values that the result would have if it were shown in 8 bits."""
    levels = transfer.levels[histogram.counts > 0] * min(255 / histogram.top, 1)
    return len(np.unique(round_half_up(levels)))
