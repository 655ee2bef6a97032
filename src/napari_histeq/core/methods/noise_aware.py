"""Equalization that knows the image's noise."""

import numpy as np

from napari_histeq.core.counting.histogram import Histogram
from napari_histeq.core.mapping.transfer import Transfer
from napari_histeq.core.noise.profile import NOISE_REACH, NoiseProfile
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import Number
from napari_histeq.core.util.arrays import Array

STEPS = 1024
EXTREME_PERCENT = 0.01
NEAR_BLACK = 0.05
HIGHLIGHT_ROOM = 0.06
# So many pixels are spread over all levels, so that a few stray ones do not shape the curve.
PRIOR_PIXELS = 100
BISECTIONS = 50
MAX_FACTOR = 1e6


@method(
    "Noise-aware equalization",
    Family.PLATEAU,
    use="A safe first choice. It brings out faint structure, keeps the detail of bright things, "
    "and leaves an empty background dark and calm.",
    source="napari-histeq, after the plateau methods and Ward Larson's ceiling on contrast",
    parameters=[
        Number(
            "max_slope",
            2.5,
            "The most contrast that any value gets, as a multiple of a linear stretch's.",
            usual=(1.0, 30.0),
            at_least=1,
            at_most=100,
            step=0.1,
        ),
        Number(
            "min_slope",
            0.6,
            "The least. Higher keeps more detail in bright things; 1 is nearly a linear stretch.",
            usual=(0.0, 1.0),
            at_least=0,
            at_most=1,
        ),
        Number(
            "max_noise",
            0.015,
            "The background's noise is not raised beyond this share of the range.",
            usual=(0.001, 0.1),
            above=0,
            at_most=1,
            step=0.005,
        ),
        Number(
            "exponent",
            0.5,
            "Counts are raised to this power. 1 gives the commonest values more of the range.",
            usual=(0.0, 1.0),
            at_least=0,
            at_most=2,
        ),
        Number(
            "saturated",
            0.3,
            "The percentage of pixels beyond black and white, half at each end. None takes the "
            "ends of the working range, such as a CT window.",
            usual=(0.0, 5.0),
            at_least=0,
            at_most=99,
            step=0.05,
            special={None: "Whole range"},
        ),
    ],
    measures_noise=True,
)
def nahe(
    histogram: Histogram,
    profile: NoiseProfile | None,
    max_slope: float,
    min_slope: float,
    max_noise: float,
    exponent: float,
    saturated: float | None,
) -> Transfer:
    """Equalize the pixels that carry structure, with the slope held between a floor and a ceiling.

    A sample of at most 262,144 pixels gives the background, which is its quietest 30%; the noise n
    of that; and the structure, which varies at least twice as much. The record has the background
    and n. Black and white are percentiles. Under a dark background, black then rises through up to
    2n of mere noise; and a white that lies in the noise moves up to the objects.

    With x from 0 at black to 1 at white, the slope is `clip(c·h(x)**exponent, min_slope, ceiling)`.
    Here h is the histogram of the structure above x = 0.05, smoothed by a Gaussian of
    `0.1/max_slope`, and c makes the curve fill the range. The ceiling is `max_slope`, and falls to
    `max_noise/n`, but not below 1, around the background's level. Highlights beyond white roll off
    up to the 99.99th percentile.

    An image of nothing but detector noise becomes a dark field with noise of `max_noise`. One that
    is too small or too even to measure is stretched.
    """
    levels, top = histogram.levels, histogram.top
    lowest, highest = _percentiles(histogram, EXTREME_PERCENT)
    if saturated is None:
        black, white = 0.0, float(top)
    elif profile and profile.is_empty_field(lowest, highest):
        return Transfer(top * max_noise * ((levels - profile.background) / profile.noise + 3))
    else:
        black, white = _black_and_white(histogram, profile, saturated, highest)
    span = white - black
    x, edges = (levels - black) / span, np.linspace(0, 1, STEPS + 1)
    if profile is None:
        return Transfer(top * x, cuts=(black, white))

    h = np.histogram((profile.structure - black) / span, STEPS, (0, 1))[0]
    h = np.where(edges[1:] > NEAR_BLACK, h, 0) + PRIOR_PIXELS / STEPS
    wanted = smoothed(h, 0.1 / max_slope * STEPS) ** exponent

    noise = max(profile.noise / span, 1e-9)
    distance = (edges[:-1] + edges[1:]) / 2 - (profile.background - black) / span
    is_background = np.exp(-0.5 * (distance / (3 * noise + 2 * profile.unevenness / span)) ** 2)
    calm_slope = min(max(max_noise / noise, 1), max_slope)
    ceiling = 1 / (is_background / calm_slope + (1 - is_background) / max_slope)

    beyond = (np.clip(levels, white, max(highest, white)) - white) / span
    highlights = min_slope * HIGHLIGHT_ROOM * beyond / (beyond + HIGHLIGHT_ROOM)
    slope = bounded_slope(wanted, min_slope, ceiling, mean=1 - highlights[-1])
    curve = np.interp(x, edges, np.append(0, np.cumsum(slope)) / STEPS) + highlights
    return Transfer(top * curve / curve[-1], cuts=(black, white))


def _percentiles(histogram: Histogram, tail: float) -> tuple[float, float]:
    low, high = histogram.levels[list(histogram.bins_between(tail, 100 - tail))]
    return float(low), float(high)


def _black_and_white(
    histogram: Histogram, profile: NoiseProfile | None, saturated: float, highest: float
) -> tuple[float, float]:
    black, white = _percentiles(histogram, saturated / 2)
    if black == white:
        return _percentiles(histogram, 0)
    if profile is None or not saturated:
        return black, white
    if white < profile.background + 4 * profile.noise:  # objects are too sparse to reach it
        beyond_noise = histogram.levels > profile.background + NOISE_REACH * profile.noise
        if objects := histogram.counts[beyond_noise].sum():
            their_median = _percentiles(histogram, 50 * objects / histogram.total)[1]
            white = max(white, min(their_median, highest))
    darkness = (black + white) / 2 - max(profile.background, black)
    rise = min(profile.darkest - profile.noise / 2 - black, 2 * profile.noise, darkness)
    return black + max(rise, 0), white


def bounded_slope(wanted: Array, floor: float, ceiling: Array, mean: float) -> Array:
    """Return the slopes `wanted` of a curve, multiplied by one factor and then clipped.

    They are clipped to `floor` and `ceiling`, and the factor is chosen so that they average `mean`.
    """
    wanted, low, high = wanted / wanted.mean(), 0.0, MAX_FACTOR
    for _ in range(BISECTIONS):
        factor = (low + high) / 2
        slope = np.minimum(np.maximum(factor * wanted, floor), ceiling)
        low, high = (low, factor) if slope.sum() > mean * len(slope) else (factor, high)
    return np.asarray(slope)


def smoothed(counts: Array, sigma: float) -> Array:
    """Smooth a histogram with a Gaussian, reflecting it at both ends."""
    reach = int(4 * sigma + 0.5)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.convolve(np.pad(counts, reach, "symmetric"), bell / bell.sum(), "valid")
