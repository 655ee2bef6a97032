"""Finding uneven or fading light, from cells: the means of a plane over a coarse grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_histeq.core.advice.findings import correlate
from napari_histeq.core.advice.sample import STRETCH_PERCENTILES, ChannelSample
from napari_histeq.core.methods.shading_background import SIZES_ACROSS_THE_IMAGE, lower_envelope
from napari_histeq.core.util.arrays import Array, Interval

CELLS_ACROSS, MIN_COUNTED = 40, 0.3
# Bare background lies within this share of the lighting's range.
BARE_TOLERANCE = 0.15
# Lighting has no step of more than this share of its range. A horizon or a body does.
MAX_STEP = 0.35
# It spans at least these shares of the range and of its objects' contrast, and has objects.
MIN_SPAN, MIN_STRENGTH, MIN_BUMP, MIN_BUMP_OVER_NOISE = 0.15, 0.2, 0.012, 4
# Dividing by lighting that falls below this share of its peak would mostly amplify noise.
MIN_LIGHT_TO_DIVIDE = 0.05
# A frame is darker than this share of the range, and leaves at least this share of the picture.
FRAME_LEVEL, MIN_FIELD = 0.1, 0.25
MIN_FIELDS, MIN_SHARED_SHADING, MIN_AGREEMENT, MAX_LIKENESS = 8, 0.1, 0.8, 0.3
# What is this many times as bright as the median in all planes is an object's glow, not lighting.
MAX_LIGHTING_PEAK = 3
MIN_FADING, MIN_FADING_FRAMES, MIN_FRAME_CORRELATION, MAX_DRIFT = 0.15, 5, 0.5, 0.01
# The least share of bare background, and the most roughness, for a background to be lighting.
# The barer it is, the less regular it needs to be. A body can be "likely", but not "certain".
CERTAIN, LIKELY = ((0.4, 0.13), (0.9, 0.3)), ((0.5, 0.2), (0.75, 0.4))


class Shading(NamedTuple):
    """Uneven lighting that Auto suspects, as the parameters for `flatten` to remove it with."""

    objects: str
    shading: str
    size: int | None
    is_certain: bool
    frame: Interval | None
    """Values that occur only in a dark frame around the field, such as the wall of a well."""


def find_shading(sample: ChannelSample) -> Shading | None:
    """Look for uneven lighting in the middle plane of Auto's sample of a channel.

    Return the parameters with which the method `flatten` would remove it, or None if none is seen.
    """
    values, _, is_counted = sample.middle_plane
    if min(values.shape) < CELLS_ACROSS or is_counted.mean() < MIN_COUNTED:
        return None
    black, white = np.percentile(values[is_counted][::3].astype(np.float64), STRETCH_PERCENTILES)
    if black == white:
        return None
    plane = (values.clip(black, white) - black) / (white - black)
    cells = average_cells(plane, is_counted)
    frame = None
    if (inside := _find_field_in_frame(plane, cells)) is not None and not sample.pixels.rgb:
        cells = np.where(inside, cells, np.nan)
        frame = min(sample.values[0].item(), 0), values[plane <= FRAME_LEVEL].max().item()
    measured = {"bright": _measure_background(cells), "dark": _measure_background(-cells)}
    likely = {name: x for name, x in measured.items() if _meets(x, CERTAIN + LIKELY)}
    if not likely or _is_featureless(plane, cells):
        return None
    detail = _subtract_surroundings(cells, 9)
    skew = np.nanmean(detail**3) / max(np.nanmean(detail**2), 1e-18) ** 1.5
    # A dome's own top leans the detail a little to the bright side.
    objects = "dark" if skew < 0 or (skew < 1 and "dark" in likely) else "bright"
    if frame and objects == "bright":  # a specimen on a dark field
        return None
    dimmest, brightest = black + np.nanquantile(cells, (0.02, 0.9)) * (white - black)
    shading = "divide" if dimmest > MIN_LIGHT_TO_DIVIDE * brightest > 0 else "subtract"
    (bare, roughness), size = measured[objects], None
    if bare >= CERTAIN[1][0] and roughness > CERTAIN[0][1]:
        # Irregular lighting takes a finer estimate, and a bare field has no wide objects to lose.
        size = max(sample.pixels.shape[axis] for axis in sample.axes) // 12
    limits = CERTAIN[1:] if frame else CERTAIN  # a collimator puts a body in a frame too
    return Shading(objects, shading, size, any(_meets(x, limits) for x in likely.values()), frame)


def _meets(measured: Interval, limits: Sequence[Interval]) -> bool:
    return any(measured[0] >= bare and measured[1] <= roughness for bare, roughness in limits)


def _measure_background(cells: Array) -> Interval:
    """Return two fractions that tell whether a coarse image shows uneven lighting.

    The first says how much of the background is free of objects. The second says how much of the
    background's variation a quadratic surface fails to explain.
    """
    from scipy import ndimage  # slow to import

    width, is_known = max(cells.shape) // SIZES_ACROSS_THE_IMAGE, ~np.isnan(cells)
    # An opening removes the objects and, unlike the smooth envelope, keeps edges.
    opened = ndimage.grey_opening(np.where(is_known, cells, np.nanmax(cells)), width + 1)
    opened[~is_known] = np.nan
    height = max(np.nanmax(opened) - np.nanmin(opened), 1e-9)
    steps = np.append(opened[2:] - opened[:-2], opened[:, 2:] - opened[:, :-2])
    if np.quantile(np.abs(np.nan_to_num(steps)), 0.99) / height > MAX_STEP:
        return 0, 1
    light = lower_envelope(cells, [width] * 2)[is_known]
    span = float(np.ptp(np.quantile(light, (0.02, 0.98))))
    rest = cells[is_known] - light
    low, high = np.quantile(rest, (0.05, 0.99))
    if span < max(MIN_SPAN, MIN_STRENGTH * (high - low)):
        return 0, 1
    y, x = np.array(np.nonzero(is_known)) / max(cells.shape)
    terms = np.stack([y**i * x**j for i in range(3) for j in range(3 - i)], axis=-1)
    unexplained = light - terms @ np.linalg.lstsq(terms, light)[0]
    bare = np.mean(np.abs(rest - low) < BARE_TOLERANCE * span)
    return float(bare), float(np.std(unexplained) / np.std(light))


def _is_featureless(plane: Array, cells: Array) -> bool:
    """Tell whether a plane is only a smooth slope or dome, which flattening would erase."""
    noise = np.nanmean(np.abs(np.diff(plane))) / np.sqrt(plane.size / cells.size)
    bumps = np.abs(np.nan_to_num(_subtract_surroundings(cells, 3)[1:-1, 1:-1]))
    return bool(np.quantile(bumps, 0.995) < max(MIN_BUMP, MIN_BUMP_OVER_NOISE * noise))


def _find_field_in_frame(plane: Array, cells: Array) -> Array | None:
    """Flag the grid cells well inside a dark surround, such as the wall of a well.

    Return None if the plane has no such surround.
    """
    from scipy import ndimage  # slow to import

    corners = cells[:: len(cells) - 1, :: cells.shape[1] - 1]
    field = ndimage.binary_fill_holes(cells > FRAME_LEVEL)
    inside = ndimage.binary_erosion(field, np.ones((3, 3)), border_value=1)
    if np.count_nonzero(corners < FRAME_LEVEL) < 3 or inside.mean() < MIN_FIELD:
        return None
    # A recipe can ignore values but no region, so all of the field must be clearly brighter.
    darkest = _split_cells(plane).min(axis=(1, 3))[inside].min()
    return inside if darkest > 1.5 * FRAME_LEVEL else None


def _subtract_surroundings(cells: Array, width: int) -> Array:
    from scipy import ndimage  # slow to import

    filled = np.where(np.isnan(cells), np.nanmedian(cells), cells)
    return np.asarray(cells - ndimage.median_filter(filled, width, mode="nearest"))


def _split_cells(plane: Array) -> Array:
    """Cut a plane into square cells. Return an array of (cell row, y, cell column, x)."""
    side = max(min(-(-max(plane.shape) // CELLS_ACROSS), min(plane.shape) // 4), 1)
    rows, columns = (length // side for length in plane.shape)
    return plane[: rows * side, : columns * side].reshape(rows, side, columns, side)


def average_cells(plane: Array, is_counted: Array) -> Array:
    """Shrink a plane to a coarse grid of means. A cell with no counted pixel gives NaN."""
    sums = _split_cells(np.where(is_counted, plane, 0)).sum(axis=(1, 3), dtype=np.float64)
    counts = _split_cells(is_counted).sum(axis=(1, 3))
    return np.where(counts, sums / np.maximum(counts, 1), np.nan)


def is_steady(frames: Sequence[Array], span: float) -> bool:
    """Tell whether the frames of a series keep their brightness, with no drift or fading.

    The drift that is allowed is a small fraction of `span`, a difference of pixel values.
    """
    offsets = [np.median(frame - frames[0]) for frame in frames]
    return bool(offsets and np.ptp(offsets) < MAX_DRIFT * span) and not is_fading(frames)


def is_fading(frames: Sequence[Array]) -> bool:
    """Tell whether the frames of a time series grow steadily dimmer, as by photobleaching."""
    if len(frames) < MIN_FADING_FRAMES:
        return False
    dark, bright = np.transpose([np.percentile(frame, (5, 99)) for frame in frames])
    lost, regained = bright[0] - bright[-1], np.diff(bright).clip(0).sum()
    return bool(
        lost > max(MIN_FADING * (bright[0] - dark.min()), 3 * regained)
        and np.median([*map(correlate, frames, frames[1:])]) > MIN_FRAME_CORRELATION
    )


def share_their_shading(frames: Sequence[Array]) -> bool:
    """Tell whether images of different scenes have the same smooth pattern of light and shade.

    `frames` are coarse copies of them. If they do, Auto recommends flat-field correction.
    """
    from scipy import ndimage  # slow to import

    maps = [x / np.median(x) for x in frames if np.median(x) > 0]
    if len(maps) < MIN_FIELDS or np.percentile(np.median(maps, axis=0), 95) > MAX_LIGHTING_PEAK:
        return False
    maps = [x.clip(0, 2) for x in maps]
    details = [x - ndimage.uniform_filter(x, 5) for x in maps]
    even, odd = (ndimage.gaussian_filter(np.mean(maps[k::2], axis=0), 5) for k in (0, 1))
    return bool(
        np.ptp(np.percentile((even + odd) / 2, (2, 98))) > MIN_SHARED_SHADING
        and correlate(even, odd) > MIN_AGREEMENT
        and np.median([*map(correlate, details, details[1:])]) < MAX_LIKENESS
    )
