"""What Auto looks for in the values of a channel: padding, hot pixels, grain, tissue, colour."""

from enum import Enum, auto
from itertools import combinations
from typing import NamedTuple

import numpy as np

from napari_histeq.core.advice.sample import SMALL_SIDE, ChannelSample
from napari_histeq.core.image.sampling import stacked
from napari_histeq.core.noise.profile import quantile
from napari_histeq.core.util.arrays import Array, Interval

# Shares of the pixels: the least for each value of padding, and the most for one and for several.
MIN_SHARE, RARE, MAX_SHARES = 0.001, 0.01, (0.9, 0.5, 0.5, 0.5)
# Padding lies this share of the specimen's range away; or less, if that is far for its noise.
WIDE_GAP, MIN_GAP, GAP_IN_FLANKS, GAP_IN_STEPS, MIN_SPECIMEN_LEVELS = 0.2, 0.01, 5, 3, 8
FLOAT_LIMITS = float(np.finfo(np.float32).max), float(np.finfo(np.float64).max)
# Interpolation blends padding with the specimen, up to so many pixels from its edge.
RIM_WIDTH, MAX_RIM_SHARE = 4, 0.06
# A hot pixel exceeds all objects by this share of their range. Optics would spread real light.
HOT_EXCESS, MAX_HOT_NEIGHBOUR = 0.5, 0.2
# The next image may have more hot pixels, or the sample may have missed some.
HOT_MARGIN, HOT_PERCENTS = 3, (0.02, 5)
# Tissue lies in this part of the range, and holds this share of what is not air in this width.
TISSUE_BETWEEN, TISSUE_SHARE, TISSUE_WIDTH = (0.25, 0.9), 0.3, 0.05
MIN_AIR, MIN_TISSUE, MIN_TISSUE_LEVELS = 0.1, 0.05, 16
# Little lies between it and the air.
VALLEY, MAX_VALLEY = (0.5, 0.7), 0.2
# Shares of a plain stretch's range: the specimen is brighter than this, and a dark field darker.
LIT, DARK_FIELD = 0.1, 0.25
MIN_STAIN_SATURATION, MIN_STAIN_LEVELS, MAX_STAIN_CORRELATION = 0.4, 64, 0.85


class Padding(NamedTuple):
    """Values far from all others, where a scanner, a detector or a rotation left no data."""

    value: float
    """The outermost of them."""
    values: Interval
    share: float
    rim: Interval
    """The percentages of the other pixels, at the dark and the bright end, blended with it."""


class HotPixels(NamedTuple):
    """An image's hot pixels: the percentage of pixels to clip, and the highest value."""

    percent: float
    brightest: float


class Color(Enum):
    """How an image is coloured, which decides how Auto treats red, green and blue."""

    GREY = auto()
    NATURAL = auto()
    VIVID = auto()
    """Strong colours on a dark field, which would turn white if their luminance were raised."""
    SEPARABLE = auto()
    """Vivid, and each of red, green and blue is either blank or a picture of its own."""


def remove_padding(sample: ChannelSample) -> tuple[ChannelSample, list[Padding]]:
    """Detect padding in a sample. Return the sample without it, and a list of what was found."""
    found: list[Padding] = []
    while not sample.pixels.ignore and sample.values.size and len(found) < 2:
        padding = _find_padding(sample, is_low=True) or _find_padding(sample, is_low=False)
        if not padding:
            break
        found.append(padding)
        sample = sample.without(padding.values)
    # One pixel at a float type's limit would take the whole range, and the sample may lack it.
    limits = {x for plane in sample.planes for x in plane.grey_extent if abs(x) in FLOAT_LIMITS}
    if limits and not found and not sample.pixels.ignore:
        value = min(limits)
        return sample.without((value, value)), [Padding(value, (value, value), 0, (0, 0))]
    return sample, found


def _find_padding(sample: ChannelSample, is_low: bool) -> Padding | None:
    """Return the padding at the dark or the bright end of a sample's values, or None.

    A detector may use several padding values. So the most extreme value is tried first, then the
    two most extreme together, and so on.
    """
    ordered = sample.values if is_low else sample.values[::-1]
    outer, count = ordered[0].item(), 0
    for max_share in MAX_SHARES:
        inner, own = ordered[count].item(), int(np.count_nonzero(ordered == ordered[count]))
        count += own
        share, rest = count / ordered.size, ordered[count:]
        if own < MIN_SHARE * ordered.size or share > max_share:
            break
        rim = _count_rim(sample, outer, rest) if inner == outer and share > RARE else 0
        if _is_apart(inner, rest[rim:], is_rare=share < RARE):
            values, percent = (min(outer, inner), max(outer, inner)), 100 * rim / rest.size
            return Padding(outer, values, share, (percent, 0) if is_low else (0, percent))
    return None


def _count_rim(sample: ChannelSample, value: float, rest: Array) -> int:
    """Count the pixels along the edge of a padded area that are blended with the padding.

    They are recognized by being closer to the padding's `value` than any pixel further from that
    area is. `rest` holds the sorted values of all pixels that are not padding.
    """
    from scipy import ndimage  # slow to import

    planes, _, is_counted = sample.overview
    is_fill = planes == value
    if not (is_fill[:, [0, -1]].any() or is_fill[..., [0, -1]].any()):
        return 0  # a fill reaches the border, which a saturated object seldom does
    is_near = ndimage.maximum_filter(is_fill, (1, 2 * RIM_WIDTH + 1, 2 * RIM_WIDTH + 1))
    inner = planes[is_counted & ~is_near]
    if inner.size < rest.size / 2:
        return 0
    count = np.count_nonzero(rest < inner.min() if value < rest[0] else rest > inner.max())
    # With more, these are the flanks of objects on a black background.
    return int(count) if count < MAX_RIM_SHARE * rest.size else 0


def _is_apart(value: float, specimen: Array, is_rare: bool) -> bool:
    """Tell whether a wide gap separates a suspected padding value from the other pixel values.

    `specimen` holds those other values, sorted so that the nearest to `value` comes first.
    """
    # A few pixels may be strays.
    near, flank, far = (specimen[int(at * specimen.size)].item() for at in (0.002, 0.1, 0.998))
    beyond = specimen[int(0.002 * specimen.size) :]
    step = abs(beyond[np.argmax(beyond != near)].item() - near)
    gap, span = abs(near - value), abs(far - near)
    least = min(WIDE_GAP * span, MIN_GAP * span + GAP_IN_FLANKS * abs(flank - near))
    if is_rare:  # it could be the clipped tips of real objects
        least = span
    # In a drawing or a map of labels, every value is far from the others.
    is_varied = np.count_nonzero(specimen[1:] != specimen[:-1]) >= MIN_SPECIMEN_LEVELS
    return bool(is_varied and gap > least and gap > GAP_IN_STEPS * step > 0)


def find_hot_pixels(sample: ChannelSample) -> HotPixels | None:
    """Look for hot pixels: single ones that are far brighter than anything two pixels wide.

    Return how many to clip, or None if the sample has none.
    """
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
    return HotPixels(percent, brightest)


def measure_grain(sample: ChannelSample) -> float:
    """Estimate the noise in the smoother lit parts of a sample.

    Return it as a fraction of the range from black to white that a plain stretch would use.
    """
    (black, white), (values, _, is_counted) = sample.black_and_white, sample.detail
    rows = np.where(is_counted[:, ::4], values[:, ::4], np.float64(np.nan))
    rows = (rows - black) / (white - black)
    # Next neighbours are skipped, since they share their noise after a reconstruction.
    middle, around = rows[..., 2:-2], (rows[..., :-4] + rows[..., 4:]) / 2
    residuals = np.abs(middle - around)[middle + around > 2 * LIT]
    return quantile(residuals, 0.25) if residuals.size else 0.0


def has_soft_tissue(sample: ChannelSample) -> bool:
    """Tell whether a narrow peak of values lies well above the darkest ones, as in CT."""
    values, (black, white) = sample.values.astype(np.float64), sample.black_and_white
    start, stop = np.searchsorted(values, black + np.array(TISSUE_BETWEEN) * (white - black))
    middle, width = values[start:stop], TISSUE_WIDTH * (white - black)
    if not middle.size or min(sample.pixels.shape[axis] for axis in sample.axes) < SMALL_SIDE:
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
    """Classify a sample's colours as grey, natural, vivid or separate stains; see `Color`."""
    if not sample.pixels.rgb:
        return Color.GREY
    colors = [stacked([x.samples[..., k] for x in sample.patches], sample.axes) for k in range(3)]
    rgb = np.array([x[:, ::4][sample.detail.is_counted[:, ::4]] for x in colors], np.float64)
    if (rgb == rgb[0]).all():
        return Color.GREY
    rgb -= rgb.min()
    white = quantile(rgb.max(axis=0), 0.998) or rgb.max()
    lit = rgb[:, rgb.max(axis=0) > DARK_FIELD * white]
    saturation = np.ptp(lit, axis=0) / lit.max(axis=0)
    if 2 * lit.size > rgb.size or np.median(saturation) < MIN_STAIN_SATURATION:
        return Color.NATURAL
    # A colour whose neighbouring pixels are unrelated is blank or noise, which `nahe` keeps dark.
    stains = [x for x in rgb if correlate(x[1:], x[:-1]) > 0.1]
    # Compression and cross-talk leave a faint or a close copy of one stain in another colour.
    is_faint = any(np.ptp(x) < white / 2 and np.unique(x).size < MIN_STAIN_LEVELS for x in stains)
    is_copy = any(correlate(*pair) > MAX_STAIN_CORRELATION for pair in combinations(stains, 2))
    return Color.VIVID if is_faint or is_copy or len(stains) < 2 else Color.SEPARABLE


def correlate(first: Array, second: Array) -> float:
    """Return Pearson's correlation, or 0 if either array is constant."""
    first, second = first - first.mean(), second - second.mean()
    scale = np.sqrt(np.sum(first**2) * np.sum(second**2))
    return float(np.sum(first * second) / scale) if scale else 0.0
