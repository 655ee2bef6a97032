"""What Auto looks for in the values of a channel: padding, hot pixels, tissue, colour, fading."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from napari_histeq.core.advice.sample import STRETCH_PERCENTILES, ChannelSample
from napari_histeq.core.image.sampling import stacked
from napari_histeq.core.noise.clarity import ClarityScorer
from napari_histeq.core.noise.profile import quantile
from napari_histeq.core.util.arrays import Array

PADDING_SHARES, MIN_DATA_LEVELS = (0.01, 0.9), 8
# Padding lies this share of the others' range away; or less, if that is far for their noise.
WIDE_GAP, MIN_GAP, GAP_IN_FLANKS, GAP_IN_STEPS = 0.2, 0.01, 5, 3
# A hot pixel exceeds all objects by this share of their range. Optics would spread real light.
HOT_EXCESS, MAX_HOT_NEIGHBOUR = 0.5, 0.2
# The next image may have more hot pixels, or the sample may have missed some.
HOT_MARGIN, HOT_PERCENTS = 3, (0.02, 5)
# Tissue lies in this part of the range, and holds this share of what is not air in this width.
TISSUE_BETWEEN, TISSUE_SHARE, TISSUE_WIDTH = (0.25, 0.9), 0.3, 0.05
MIN_AIR, MIN_TISSUE, MIN_TISSUE_LEVELS = 0.1, 0.05, 16
# Little lies between it and the air.
VALLEY, MAX_VALLEY = (0.5, 0.7), 0.2
DIM = 0.08, 0.35
# The median distance of unit Gaussian noise from its mean over three pixels.
MEDIAN_RESIDUAL = 0.55
# Separate stains lie on a dark field, are seldom grey, and do not follow one another.
MAX_STAIN_FIELD, MIN_STAIN_SATURATION, MAX_STAIN_CORRELATION = 0.15, 0.4, 0.6
MAX_TINTED_SPAN = 0.8
MIN_FADING, MIN_FADING_FRAMES, MIN_FRAME_CORRELATION = 0.15, 5, 0.5


@dataclass(frozen=True)
class Padding:
    """One value, far from all others, where a scanner or a rotation left no data."""

    value: float
    share: float


@dataclass(frozen=True)
class HotPixels:
    """Single pixels, far brighter than any object."""

    brightest: float
    percent: float
    """How much of the top to clip."""


class Color(Enum):
    """What red, green and blue stand for."""

    GREY = auto()
    STAINS = auto()
    """Red, green and blue are pictures of different things, as in a fluorescence merge."""
    NATURAL = auto()
    TINTED = auto()
    """Natural, with so strong a hue that the brightness spans only a part of the range."""


def find_padding(values: Array) -> Padding | None:
    """Among sorted values."""
    for ordered in (values, values[::-1]) if values.size else ():
        rest = ordered[np.count_nonzero(ordered == ordered[0]) :]
        share = 1 - rest.size / values.size
        if not PADDING_SHARES[0] <= share <= PADDING_SHARES[1]:
            continue
        # A few pixels may be blends of padding and data.
        near, flank, far = (rest[int(at * rest.size)].item() for at in (0.002, 0.1, 0.998))
        beyond = rest[int(0.002 * rest.size) :]
        step = abs(beyond[np.argmax(beyond != near)].item() - near)
        gap, span = abs(near - ordered[0].item()), abs(far - near)
        is_far = gap > WIDE_GAP * span or gap > MIN_GAP * span + GAP_IN_FLANKS * abs(flank - near)
        # In a drawing or a map of labels, every value is far from the others.
        is_varied = np.count_nonzero(rest[1:] != rest[:-1]) >= MIN_DATA_LEVELS
        if is_far and is_varied and gap > GAP_IN_STEPS * step > 0:
            return Padding(ordered[0].item(), share)
    return None


def find_hot_pixels(sample: ChannelSample) -> HotPixels | None:
    low, median, most, high = sample.percentiles(0, 50, 80, 99)
    if most == low:  # on an empty ground, single pixels may be the signal: photons, or ions
        return None
    planes = np.where(sample.detail.is_counted, sample.detail.values, low)
    pairs = np.minimum(planes[:, 1:], planes[:, :-1])
    objects = max(np.minimum(pairs[..., 1:], pairs[..., :-1]).max().item(), high)
    threshold = objects + HOT_EXCESS * (objects - low)
    brightest, neighbour = sample.peak
    is_isolated = neighbour - median < MAX_HOT_NEIGHBOUR * (brightest - median)
    if brightest <= threshold or not is_isolated:
        return None
    share = np.count_nonzero(planes > threshold) / max(sample.detail.is_counted.sum(), 1)
    percent = round(float(np.clip(100 * HOT_MARGIN * share, *HOT_PERCENTS)), 2)
    return HotPixels(brightest, percent)


def find_tissue_noise(sample: ChannelSample) -> float | None:
    """If a narrow peak lies between air and bone: its noise, as a share of a stretch's range."""
    values, (black, white) = sample.values.astype(np.float64), sample.black_and_white
    start, stop = np.searchsorted(values, black + np.array(TISSUE_BETWEEN) * (white - black))
    middle, width = values[start:stop], TISSUE_WIDTH * (white - black)
    if sample.is_small or not middle.size:
        return None
    counts = np.searchsorted(middle, middle[::64] + width) - np.arange(0, middle.size, 64)
    peak = middle[64 * counts.argmax() :][: counts.max()]
    air, beyond = np.searchsorted(values, black + np.array(VALLEY) * (peak.mean() - black))
    if (
        air < MIN_AIR * values.size
        or peak.size < max(TISSUE_SHARE * (values.size - start), MIN_TISSUE * values.size)
        or beyond - air > MAX_VALLEY * peak.size
        or np.count_nonzero(np.diff(peak)) < MIN_TISSUE_LEVELS
    ):
        return None
    scene = ClarityScorer(sample.detail.values, sample.detail.has_data)
    noise = scene.noise.deviation(
        (peak.mean() - scene.normalization.origin) / scene.normalization.span
    )
    return noise * scene.normalization.span / (white - black)


def find_grain(sample: ChannelSample) -> float:
    """The noise from pixel to pixel in dim structure, as a share of a plain stretch's range."""
    (black, white), (values, _, is_counted) = sample.black_and_white, sample.detail
    rows = (np.where(is_counted[:, ::4], values[:, ::4], np.float64(np.nan)) - black) / (
        white - black
    )
    left, middle, right = rows[..., :-2], rows[..., 1:-1], rows[..., 2:]
    mean = (left + middle + right) / 3
    residuals = np.abs(middle - mean)[(mean > DIM[0]) & (mean < DIM[1])]
    return quantile(residuals, 0.5) / MEDIAN_RESIDUAL if residuals.size else 0.0


def find_color(sample: ChannelSample) -> Color:
    if not sample.pixels.rgb:
        return Color.GREY
    colors = [stacked([x.samples[..., k] for x in sample.thinned], sample.axes) for k in range(3)]
    rgb = np.array([color[sample.overview.is_counted] for color in colors], np.float64)
    if (rgb == rgb[0]).all() or not np.ptp(np.percentile(rgb, (0.3, 99.7))):
        return Color.GREY
    is_tinted = np.ptp(sample.black_and_white) < MAX_TINTED_SPAN * np.ptp(
        np.percentile(rgb, STRETCH_PERCENTILES)
    )
    natural = Color.TINTED if is_tinted else Color.NATURAL
    rgb -= np.quantile(rgb, 0.01, axis=1, keepdims=True)
    brightness = rgb.max(axis=0)
    field = MAX_STAIN_FIELD * np.quantile(brightness, 0.999)
    lit = rgb[:, brightness > field]
    if np.quantile(brightness, 0.25) > field or not lit.size:
        return natural
    is_vivid = np.median(np.ptp(lit, axis=0) / lit.max(axis=0)) > MIN_STAIN_SATURATION
    is_unrelated = min(correlation(lit[k], lit[k - 1]) for k in range(3)) < MAX_STAIN_CORRELATION
    return Color.STAINS if is_vivid and is_unrelated else natural


def is_fading(frames: Sequence[Array]) -> bool:
    """Whether frames of one scene grow steadily dimmer."""
    if len(frames) < MIN_FADING_FRAMES:
        return False
    dark, bright = np.transpose([np.percentile(frame, (5, 99)) for frame in frames])
    lost, regained = bright[0] - bright[-1], np.diff(bright).clip(0).sum()
    return bool(
        lost > max(MIN_FADING * (bright[0] - dark.min()), 3 * regained)
        and np.median([*map(correlation, frames, frames[1:])]) > MIN_FRAME_CORRELATION
    )


def correlation(first: Array, second: Array) -> float:
    """Pearson's; 0 if either is constant."""
    first, second = first - first.mean(), second - second.mean()
    scale = np.sqrt(np.sum(first**2) * np.sum(second**2))
    return float(np.sum(first * second) / scale) if scale else 0.0
