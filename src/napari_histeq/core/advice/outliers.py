"""Finding the pixels that are not the specimen, and so must set neither black nor white."""

from dataclasses import dataclass

import numpy as np

from napari_histeq.core.advice.sample import ChannelSample
from napari_histeq.core.util.arrays import Array, Interval

# Each value of padding takes at least this share of the pixels. A detector may use several.
MIN_SHARE, MAX_VALUES = 0.001, 4
MAX_SHARE, MAX_SHARE_OF_SEVERAL, RARE = 0.9, 0.5, 0.01
# Padding lies this share of the specimen's range away; or less, if that is far for its noise.
WIDE_GAP, MIN_GAP, GAP_IN_FLANKS, GAP_IN_STEPS = 0.2, 0.01, 5, 3
# In a drawing or a map of labels, every value is far from the others.
MIN_SPECIMEN_LEVELS = 8
# Interpolation blends padding with the specimen, up to so many pixels from its edge.
RIM_WIDTH, MAX_RIM_SHARE = 4, 0.06
# A hot pixel exceeds all objects by this share of their range. Optics would spread real light.
HOT_EXCESS, MAX_HOT_NEIGHBOUR = 0.5, 0.2
# The next image may have more hot pixels, or the sample may have missed some.
HOT_MARGIN, HOT_PERCENTS = 3, (0.02, 5)


@dataclass(frozen=True)
class Padding:
    """Values far from all others, where a scanner, a detector or a rotation left no data."""

    value: float
    """The outermost of them."""
    values: Interval
    share: float
    rim: tuple[float, float]
    """The percentages of the other pixels, at the dark and the bright end, blended with it."""


@dataclass(frozen=True)
class HotPixels:
    """Single pixels, far brighter than any object."""

    brightest: float
    percent: float
    """How much of the top to clip."""


def remove_padding(sample: ChannelSample) -> tuple[ChannelSample, list[Padding]]:
    """Return the sample without its padding, and that padding: at most one at each end."""
    found: list[Padding] = []
    if sample.pixels.ignore:
        return sample, found
    # Padding at the top would widen the range by which a gap at the bottom is judged.
    ends = ["low", "high", "low"]
    for end in ends:
        if padding := _find_padding(sample, is_low=end == "low"):
            found.append(padding)
            sample = sample.without(padding.values)
        if len(found) == 2 or (end == "high" and not padding):
            break
    return sample, found


def _find_padding(sample: ChannelSample, is_low: bool) -> Padding | None:
    """Try the most extreme value, then the two most extreme, and so on."""
    ordered = sample.values if is_low else sample.values[::-1]
    found, count = None, 0
    for tried in range(MAX_VALUES if ordered.size else 0):
        inner = ordered[count].item()
        own = np.count_nonzero(ordered == ordered[count])
        count += own
        share = count / ordered.size
        if own < MIN_SHARE * ordered.size or share > (MAX_SHARE_OF_SEVERAL if tried else MAX_SHARE):
            break
        outer, rest, rim = ordered[0].item(), ordered[count:], 0.0
        values = min(outer, inner), max(outer, inner)
        specimen = rest
        if not tried and share > RARE:
            specimen = rest[_count_rim(sample, outer, rest) :]
        if _is_apart(inner, specimen, is_rare=share < RARE):
            rim = round(100 * (1 - specimen.size / rest.size), 2)
            found = Padding(outer, values, share, (rim, 0) if is_low else (0, rim))
    return found


def _count_rim(sample: ChannelSample, value: float, rest: Array) -> int:
    """Count the pixels beside a fill that lie nearer to its value than any pixel further in."""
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
    """Tell whether a gap lies between a value and the specimen, which is sorted nearest first."""
    # A few pixels may be strays.
    near, flank, far = (specimen[int(at * specimen.size)].item() for at in (0.002, 0.1, 0.998))
    beyond = specimen[int(0.002 * specimen.size) :]
    step = abs(beyond[np.argmax(beyond != near)].item() - near)
    gap, span = abs(near - value), abs(far - near)
    least = min(WIDE_GAP * span, MIN_GAP * span + GAP_IN_FLANKS * abs(flank - near))
    if is_rare:  # it could be the clipped tips of real objects
        least = span
    is_varied = np.count_nonzero(specimen[1:] != specimen[:-1]) >= MIN_SPECIMEN_LEVELS
    return bool(is_varied and gap > least and gap > GAP_IN_STEPS * step > 0)


def find_hot_pixels(sample: ChannelSample) -> HotPixels | None:
    """Look for single pixels that are far brighter than anything two pixels wide."""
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
