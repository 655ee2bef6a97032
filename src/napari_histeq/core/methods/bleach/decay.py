"""Fitting an exponential decay to the frames' means, so that a passing response does not bend it.

A search first finds the decay that the most frames lie close to. That is then refined by least
squares, with Tukey's weights. Errors are ratios, so that the dim end is levelled as well as the
bright one.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from napari_histeq.core.util.arrays import Array

# A decay has three parameters, so it would pass through any three frames.
MIN_FRAMES = 4
# The rates that are tried, in time constants per series. The slowest is all but a straight line.
RATES = np.geomspace(0.001, 30, 96)
# The search draws decays through any three of so many frames, and scores them on so many.
ANCHORS, SCORED_FRAMES = 20, 128
# In the search, frames with less error than this are close.
CLOSE = 0.002
# A response is usually a rise, so a frame below the curve counts this many times against it.
WEIGHT_BELOW = 2
REFINEMENTS = 12
# A frame has no weight beyond so many times the typical error, or this error if that is more.
CUTOFF_IN_ERRORS, MIN_CUTOFF = 6, 0.005
# The typical error is this quantile, since a response with its flanks would raise the median.
TYPICAL_QUANTILE = 0.3
# A smaller fall is rounding error.
MIN_FALL = 1e-9
MAX_GAIN = 1000


class Decay(NamedTuple):
    """How a time series fades by bleaching: its brightness is `height·exp(−rate·t) + floor`.

    Light is never negative, so neither is the floor.
    """

    height: float
    rate: float
    floor: float

    @property
    def falls(self) -> bool:
        return bool(self.height * self.rate > MIN_FALL * self.floor)

    def evaluate(self, times: Array) -> Array:
        """Compute the curve at some times, but keep it far enough above 0 to divide by it."""
        least = max(self.height + self.floor, self.floor) / MAX_GAIN
        return np.asarray(np.maximum(self.height * np.exp(-self.rate * times) + self.floor, least))


def fit_decay(times: Array, means: Array, counts: Array) -> Decay:
    """Fit an exponential decay to the mean brightness of each frame of a fading series.

    The means must be positive. `counts` is the number of pixels that each one is from.
    """
    unit = means.max()
    means = np.maximum(means / unit, 1 / MAX_GAIN**2)
    decay = _search(times, means, counts)
    for _ in range(REFINEMENTS):
        level = decay.evaluate(times)
        errors = np.abs(np.log(means / level))
        typical = max(_find_typical(errors, counts), np.sort(errors)[MIN_FRAMES - 1])
        cutoff = max(CUTOFF_IN_ERRORS * typical, MIN_CUTOFF)
        nearness = (1 - np.minimum(errors / cutoff, 1) ** 2) ** 2
        decay = _fit_least_squares(times, means, nearness * counts / level**2)
    return Decay(decay.height * unit, decay.rate, decay.floor * unit)


def _search(times: Array, means: Array, counts: Array) -> Decay:
    """Return a rough exponential decay for the frames' means, which outliers do not disturb.

    Many decays are drawn, each through three frames, and the one with the least Cauchy loss wins.
    """
    # A frame is drawn in proportion to its pixels, so a few specks in an empty plane do not count.
    shares = (np.arange(SCORED_FRAMES) + 0.5) / SCORED_FRAMES
    drawn = np.searchsorted(np.cumsum(counts), shares * counts.sum())
    anchors = np.unique(drawn[np.linspace(0, SCORED_FRAMES - 1, ANCHORS).astype(int)])

    candidates = [Decay(0.0, 0.0, mean) for mean in means[anchors]]  # no decay at all
    for frames in map(list, combinations(anchors, 3)):
        if means[frames[0]] > means[frames[1]] > means[frames[2]]:
            candidates.append(_draw_through(times[frames], means[frames], RATES / times[-1]))

    heights, rates, floors = np.array(candidates).T[..., None]
    errors = np.log(means[drawn] / (heights * np.exp(-rates * times[drawn]) + floors))
    losses = np.log1p((errors / CLOSE) ** 2) * np.where(errors < 0, WEIGHT_BELOW, 1)
    return candidates[int(losses.sum(axis=1).argmin())]


def _draw_through(times: Array, means: Array, rates: Array) -> Decay:
    """Return the exponential decay that passes through three falling means at three times.

    If its rate would lie outside the span of `rates`, the nearest rate within is used.
    """
    # The faster a decay, the more of its fall is over by the middle frame.
    fallen = -np.expm1(-np.outer(rates, times - times[0]))
    share = (means[0] - means[1]) / (means[0] - means[2])
    rate = float(np.interp(share, fallen[:, 1] / fallen[:, 2], rates))
    # Any slower, and it would need a negative floor to reach the last frame.
    rate = min(max(rate, np.log(means[0] / means[2]) / (times[2] - times[0])), rates[-1])
    shape = np.exp(-rate * times)
    height = (means[0] - means[2]) / (shape[0] - shape[2])
    return Decay(height, rate, max(means[0] - height * shape[0], 0))


def _fit_least_squares(times: Array, means: Array, weights: Array) -> Decay:
    """Fit a decay by weighted least squares. For a given rate, that is a straight-line fit."""
    weights = weights / weights.sum()

    def fit_at(rate: float) -> Decay:
        shape = np.exp(-rate * times)
        centred = shape - np.sum(weights * shape)
        height = np.sum(weights * centred * means) / max(np.sum(weights * centred**2), 1e-30)
        floor = np.sum(weights * (means - height * shape))
        if floor < 0:
            height, floor = np.sum(weights * shape * means) / np.sum(weights * shape**2), 0
        return Decay(height, rate, floor)

    rates = RATES[::5] / times[-1]
    for _ in range(6):  # each round looks closer, between the best rate's neighbours
        decays = [fit_at(rate) for rate in rates]
        best = int(np.argmin([np.sum(weights * (means - x.evaluate(times)) ** 2) for x in decays]))
        rates = np.linspace(rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)], 9)
    return decays[best]


def _find_typical(values: Array, weights: Array) -> float:
    order = np.argsort(values, kind="stable")
    running = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(running, TYPICAL_QUANTILE * running[-1])]])
