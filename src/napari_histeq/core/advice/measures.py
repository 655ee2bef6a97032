"""Measures of a channel's values: its grain, its colours, and whether it has soft tissue."""

from enum import Enum, auto
from itertools import combinations

import numpy as np

from napari_histeq.core.advice.sample import STRETCH_PERCENTILES, ChannelSample
from napari_histeq.core.image.sampling import stacked
from napari_histeq.core.noise.profile import quantile
from napari_histeq.core.util.arrays import Array

# Tissue lies in this part of the range, and holds this share of what is not air in this width.
TISSUE_BETWEEN, TISSUE_SHARE, TISSUE_WIDTH = (0.25, 0.9), 0.3, 0.05
MIN_AIR, MIN_TISSUE, MIN_TISSUE_LEVELS = 0.1, 0.05, 16
# Little lies between it and the air.
VALLEY, MAX_VALLEY = (0.5, 0.7), 0.2
# The median distance of unit Gaussian noise from the mean of two other pixels.
MEDIAN_RESIDUAL = 0.826
# Shares of a plain stretch's range: the specimen is brighter than this, and a dark field darker.
LIT, DARK_FIELD = 0.1, 0.25
MIN_STAIN_SATURATION = 0.4
# A colour that is weaker than this, or follows another so closely, is that other's cross-talk.
MIN_STAIN_SHARE, MAX_STAIN_CORRELATION = 0.2, 0.85


class Color(Enum):
    """What red, green and blue look like."""

    GREY = auto()
    NATURAL = auto()
    VIVID = auto()
    """Strong colours on a dark field, which would turn white if their luminance were raised."""
    SEPARABLE = auto()
    """Vivid, and each of red, green and blue is either blank or a picture of its own."""


def measure_grain(sample: ChannelSample) -> float:
    """Return the noise within the specimen, as a share of a plain stretch's range."""
    (black, white), (values, _, is_counted) = sample.black_and_white, sample.detail
    rows = np.where(is_counted[:, ::4], values[:, ::4], np.float64(np.nan))
    rows = (rows - black) / (white - black)
    # Next neighbours are skipped, since they share their noise after a reconstruction.
    middle, around = rows[..., 2:-2], (rows[..., :-4] + rows[..., 4:]) / 2
    residuals = np.abs(middle - around)[middle + around > 2 * LIT]
    return quantile(residuals, 0.5) / MEDIAN_RESIDUAL if residuals.size else 0.0


def has_soft_tissue(sample: ChannelSample) -> bool:
    """Tell whether a narrow peak of values lies well above the darkest ones, as in CT."""
    values, (black, white) = sample.values.astype(np.float64), sample.black_and_white
    start, stop = np.searchsorted(values, black + np.array(TISSUE_BETWEEN) * (white - black))
    middle, width = values[start:stop], TISSUE_WIDTH * (white - black)
    if sample.is_small or not middle.size:
        return False
    counts = np.searchsorted(middle, middle[::64] + width) - np.arange(0, middle.size, 64)
    peak = middle[64 * counts.argmax() :][: counts.max()]
    air, beyond = np.searchsorted(values, black + np.array(VALLEY) * (peak.mean() - black))
    return bool(
        air >= MIN_AIR * values.size
        and peak.size >= max(TISSUE_SHARE * (values.size - start), MIN_TISSUE * values.size)
        and beyond - air <= MAX_VALLEY * peak.size
        and np.count_nonzero(np.diff(peak)) >= MIN_TISSUE_LEVELS
    )


def classify_color(sample: ChannelSample) -> Color:
    """Tell what the colours of an RGB image look like. Any other image is grey."""
    if not sample.pixels.rgb:
        return Color.GREY
    colors = [stacked([x.samples[..., k] for x in sample.thinned], sample.axes) for k in range(3)]
    rgb = np.array([color[sample.overview.is_counted] for color in colors], np.float64)
    if (rgb == rgb[0]).all():
        return Color.GREY
    rgb -= rgb.min()
    brightness = rgb.max(axis=0)
    white = quantile(brightness, STRETCH_PERCENTILES[1] / 100) or brightness.max()
    lit = rgb[:, brightness > DARK_FIELD * white]
    saturation = np.ptp(lit, axis=0) / lit.max(axis=0)
    if 2 * lit.size > rgb.size or np.median(saturation) < MIN_STAIN_SATURATION:
        return Color.NATURAL
    used = rgb[np.ptp(rgb, axis=1) > 0]
    spans = np.ptp(np.percentile(used, STRETCH_PERCENTILES, axis=1), axis=0)
    is_own = all(correlate(*pair) < MAX_STAIN_CORRELATION for pair in combinations(used, 2))
    return Color.SEPARABLE if is_own and spans.min() > MIN_STAIN_SHARE * white else Color.VIVID


def correlate(first: Array, second: Array) -> float:
    """Return Pearson's correlation, or 0 if either array is constant."""
    first, second = first - first.mean(), second - second.mean()
    scale = np.sqrt(np.sum(first**2) * np.sum(second**2))
    return float(np.sum(first * second) / scale) if scale else 0.0
