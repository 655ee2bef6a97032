"""What a curve method answers with, and the step that most of them share: equalizing."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from napari_histeq.core.counting.histogram import Histogram, Segment
from napari_histeq.core.util.arrays import Array


@dataclass(frozen=True, eq=False)
class Transfer:
    """A method's answer: the new, unrounded level of each bin, and the marks that explain it."""

    levels: Array
    cuts: tuple[float, ...] = ()
    plateaus: tuple[tuple[float, float, float], ...] = ()
    """Each is (from level, to level, count per group)."""
    overshoots: bool = False
    """Whether it is meant to go below 0 and above the top."""

    def rising(self, top: int) -> "Transfer":
        """This curve without the dips and overshoots that rounding errors can leave."""
        levels = self.levels
        if not self.overshoots:
            levels = np.minimum(np.maximum(levels, 0), top)  # quicker than `clip` on a short curve
        has_dips = (levels[1:] < levels[:-1]).any()
        levels = np.maximum.accumulate(levels) if has_dips else levels
        return Transfer(levels, self.cuts, self.plateaus, self.overshoots)


CurveFit: TypeAlias = Callable[[Histogram], Transfer]


def cumulative_share(weights: Array) -> Array:
    """`C` in the papers: the running sum of the weights, as a share of their total."""
    running = np.cumsum(weights)
    share: Array = running / running[-1]
    return share


def equalize(segments: Iterable[Segment], *, midpoint: bool = False) -> Transfer:
    """Spread each segment over its own levels a..b, by `T(k) = a + (b − a)·C(k)`."""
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
    """Straight lines between rising points, and onward at both ends. Equal x share their mean y."""
    x, point = np.unique(x, return_inverse=True)
    y = np.bincount(point, y) / np.bincount(point)
    line = np.clip(np.searchsorted(x, at, "right") - 1, 0, len(x) - 2)
    return np.asarray(y[line] + (at - x[line]) * (np.diff(y) / np.diff(x))[line])
