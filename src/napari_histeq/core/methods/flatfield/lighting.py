"""Estimating the illumination that many fields share, from the fields themselves.

Each field is reduced to a coarse grid of log intensities, so that its gain is an offset. The median
over the fields removes their objects, and local regression removes what is left of those.
"""

import itertools
from functools import lru_cache

import numpy as np

from napari_histeq.core.util.arrays import Array, Shape, nearest_index

MIN_FIELDS = 5
MAX_CELLS, MAX_SAMPLES_PER_CELL = 64, 8  # along each axis
# Standard deviations of the smoothing, as shares of a field's side.
SCALES = (0.028, 0.04, 0.056, 0.08, 0.11)
TREND_WIDTH = 3
# Anything narrower than about this share of the side is taken for an object.
OBJECT_SCALE = 0.08
# Fields are still if their objects correlate this much, and stand out by this share (RMS).
MAX_CORRELATION, MAX_SHARED_DETAIL = 0.2, 0.01
# A cell this far from the surface, in standard deviations and as a share, is an object.
OUTLIER_SIGMAS, MIN_OUTLIER_CONTRAST = 4, 0.03
# Where fewer fields than this are near the surface, it is the surface that is wrong, by at most so
# much: a steep corner of a vignette does that.
MIN_CLEAR_SHARE, MAX_MISFIT = 0.15, 0.3
ROUNDS = 3
# Noise takes this share of the pixels below the dark level only if there is next to no light.
MAX_SHARE_BELOW_DARK = 0.2


def sample_positions(length: int) -> Array:
    """Return which pixels to read along an axis, for a coarse grid of an image's lighting.

    There is one row of indices for each grid cell.
    """
    cells = min(length, MAX_CELLS)
    count = cells * min(length // cells, MAX_SAMPLES_PER_CELL)
    return np.reshape(nearest_index(np.arange(count), count, length), (cells, -1))


def log_cells(samples: Array) -> Array | None:
    """Reduce one field of view to a coarse grid of log brightness, to estimate its lighting from.

    `samples` is (cell y, y, cell x, x), less the dark frame, and NaN where a pixel is not counted.
    A cell takes the mean of the middle half of its values. Return None if the field is mostly dark.
    """
    ordered = np.sort(samples.swapaxes(1, 2).reshape(*samples.shape[::2], -1))  # NaN goes last
    counts = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    rank = np.arange(ordered.shape[-1])
    is_central = (rank >= counts // 4) & (rank < counts - counts // 4)
    means = ordered.sum(axis=-1, where=is_central) / np.maximum(is_central.sum(axis=-1), 1)
    is_lit = means > 0
    if 2 * is_lit.sum() <= np.count_nonzero(counts):
        return None
    return np.asarray(np.log(means, np.full(means.shape, np.nan), where=is_lit), np.float32)


def is_near_dark(samples: Array) -> bool:
    """Tell whether a field of view is too dark to show the lighting.

    `samples` are its pixels minus the dark frame. It is too dark if many of them are negative.
    """
    counted = np.count_nonzero(~np.isnan(samples))
    return bool(np.count_nonzero(samples < 0) > MAX_SHARE_BELOW_DARK * counted)


def shared_lighting(fields: Array, shape: Shape) -> Array:
    """Return the lighting that many fields of view have in common, as an image of `shape`.

    `fields` is a stack of coarse grids from `log_cells`, one for each field of view.
    """
    if len(fields) < MIN_FIELDS:
        raise ValueError(
            f"flat='all' needs at least {MIN_FIELDS} fields that are brighter than dark, and got "
            f"{len(fields)}; give more fields or a measured flat, or use flatten"
        )
    gains = median_ignoring_nan(fields, (1, 2))
    for _ in range(ROUNDS):
        gains = median_ignoring_nan(
            fields - median_ignoring_nan(fields - gains[:, None, None], 0), (1, 2)
        )
    # In order of brightness, the halves below do not depend on the order of the files.
    levelled = (fields - gains[:, None, None])[np.argsort(gains)]
    _refuse_still_objects(levelled, shape)
    clear = _without_objects(levelled, shape)
    smoothing = _best_smoothing(
        median_ignoring_nan(clear[::2], 0), median_ignoring_nan(clear[1::2], 0), shape
    )
    surface = _surface(median_ignoring_nan(clear, 0), shape, *smoothing, at_pixels=True)
    return np.asarray(np.exp(surface + np.median(gains)))


def median_ignoring_nan(values: Array, axis: int | tuple[int, int]) -> Array:
    """Take the median of the values that are not NaN, faster than numpy and with no warning."""
    flat = np.moveaxis(values, axis, range(-np.size(axis), 0))
    ordered = np.sort(flat.reshape(*flat.shape[: values.ndim - np.size(axis)], -1))
    counts = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    middle = np.concatenate([np.maximum(counts - 1, 0) // 2, counts // 2], axis=-1)
    return np.asarray(np.take_along_axis(ordered, middle, -1).mean(axis=-1, dtype=np.float64))


@lru_cache(maxsize=64)
def _regression(length: int, scale: float, degree: int, at_pixels: bool) -> Array:
    """Make the matrix that smooths cells along one axis, by a Gaussian-weighted polynomial fit."""
    centres = sample_positions(length).mean(axis=1)
    at = np.arange(length) if at_pixels else centres
    distance = (centres - at[:, None]) / max(scale * length, length / len(centres))
    powers = distance[..., None] ** np.arange(min(degree + 1, len(centres)))
    weighted = (np.exp(-(distance**2) / 2)[..., None] * powers).swapaxes(1, 2)
    return np.array(np.linalg.solve(weighted @ powers, weighted)[:, 0])


def _smoothed(cells: Array, shape: Shape, scale: float, at_pixels: bool = False) -> Array:
    """Return a smooth version of a coarse grid, with a value per cell or, if asked, per pixel.

    It is a wide local quadratic fit, which is unbiased at the border, plus a blur of what is left.
    """

    def fitted(values: Array, scale: float, degree: int, at_pixels: bool) -> Array:
        rows, columns = (_regression(length, scale, degree, at_pixels) for length in shape)
        return np.asarray(rows @ values @ columns.T)

    rest = cells - fitted(cells, TREND_WIDTH * scale, 2, False)
    trend = fitted(cells, TREND_WIDTH * scale, 2, at_pixels)
    return np.asarray(trend + fitted(rest, scale, 0, at_pixels))


def _filled(cells: Array) -> Array:
    """Fill the gaps in a coarse grid of the lighting: each NaN takes the nearest cell's value."""
    from scipy import ndimage  # slow to import

    nearest = ndimage.distance_transform_edt(
        np.isnan(cells), return_distances=False, return_indices=True
    )
    return np.asarray(np.nan_to_num(cells[tuple(nearest)]))


def _is_near(values: Array, centre: Array) -> Array:
    distance = np.abs(values - centre)
    sigma = 1.4826 * np.median(distance[~np.isnan(distance)])
    return np.asarray(distance <= max(OUTLIER_SIGMAS * sigma, MIN_OUTLIER_CONTRAST))


def _without_objects(fields: Array, shape: Shape) -> Array:
    """Replace by NaN each cell that stands out from the lighting around it.

    The median alone would not do: somewhere, by chance, most fields have an object.
    """
    median = cleaned = _filled(median_ignoring_nan(fields, 0))
    for _ in range(2 * ROUNDS):
        surface = _smoothed(cleaned, shape, OBJECT_SCALE)
        cleaned = np.where(_is_near(median, surface), median, surface)
    for _ in range(ROUNDS):
        is_near = _is_near(fields, surface)
        is_misfit = (is_near.mean(axis=0) < MIN_CLEAR_SHARE) & (abs(median - surface) < MAX_MISFIT)
        kept = np.where(is_near | is_misfit, fields, np.nan)
        surface = median_ignoring_nan(kept, 0)
    return kept


def _surface(cells: Array, shape: Shape, scale: float, in_logs: bool, at_pixels: bool) -> Array:
    """Return a smooth version of a grid of log intensities, again as logarithms.

    `in_logs` chooses between smoothing the logarithms and the intensities, which suit different
    kinds of vignetting. With `at_pixels`, the result has a value per pixel, and not per cell.
    """
    if in_logs:
        return _smoothed(_filled(cells), shape, scale, at_pixels)
    light = np.exp(_filled(cells))
    smooth = _smoothed(light, shape, scale, at_pixels)
    return np.asarray(np.log(np.maximum(smooth, light.min() / 2)))


def _best_smoothing(first: Array, second: Array, shape: Shape) -> tuple[float, bool]:
    """Choose by cross-validation how to smooth an estimate of the lighting.

    `first` and `second` are the estimates from two halves of the images; each, once smoothed,
    should predict the other. Return the width of the smoothing, and whether to smooth logarithms.
    """

    def error(smoothing: tuple[float, bool]) -> float:
        pairs = (first, second), (second, first)
        return sum(np.nansum((_surface(a, shape, *smoothing, False) - b) ** 2) for a, b in pairs)

    return min(itertools.product(SCALES, (True, False)), key=error)


def _refuse_still_objects(fields: Array, shape: Shape) -> None:
    """Raise an error if the fields share their objects, which would be taken for lighting."""
    filled = np.stack([_filled(field) for field in fields])
    detail = np.where(np.isnan(fields), 0, filled - _smoothed(filled, shape, OBJECT_SCALE))
    count, own = len(detail), np.mean(detail**2)
    shared = (count * np.mean(detail.mean(axis=0) ** 2) - own) / (count - 1)  # between any two
    if shared > max(MAX_CORRELATION * own, MAX_SHARED_DETAIL**2):
        raise ValueError(
            f"the fields show the same objects in the same place ({shared / own:.0%} of their "
            "detail is shared), so flat='all' would divide those away; give a measured flat or "
            "fields from other positions, or use flatten"
        )
