"""The background of an image: what is left once everything narrower than some size is gone."""

import itertools
import math

import numpy as np

from napari_histeq.core.mapping.grey_image import GreyImage
from napari_histeq.core.methods.shading_cells import Surface, cell_means, surface
from napari_histeq.core.spec.parameters import Size
from napari_histeq.core.util.arrays import Array, Shape

SIZES_ACROSS_THE_IMAGE, MIN_AUTOMATIC_SIZE = 4, 16
# Finer cells find the background between crowded objects. A large image makes do with fewer.
CELLS_ACROSS_THE_SIZE = (10, 7, 5, 3)
TARGET_CELLS, MAX_CELLS = 2**18, 2**24
ROUNDS = 3
TREND_CELLS = 10_000
ROUNDING = 1e-6
# The standard deviation of the smoothing, as a share of the size.
SMOOTHING = 0.25


def automatic_size(shape: Shape) -> int:
    """Return the default `size` of the method `flatten`: the largest object's width in pixels.

    It is a fixed fraction of the image's longest side. Anything wider is taken for background.
    """
    return max(max(shape) // SIZES_ACROSS_THE_IMAGE, MIN_AUTOMATIC_SIZE)


def estimate_background(
    image: GreyImage, size: int | list[int] | None, under_dark_objects: bool
) -> Surface:
    """Estimate the background as a smooth surface that ignores objects smaller than `size`."""
    sizes = Size.per_axis(size or automatic_size(image.shape), image.ndim)
    grid = tuple(map(min, _grid(image.shape, sizes), image.counted_shape))
    widths = [own * cells / n for own, cells, n in zip(sizes, grid, image.shape, strict=True)]
    sign, cells = -1 if under_dark_objects else 1, cell_means(image, grid)
    # Beyond the rim of a round field, the fall of the light would carry on below black.
    darkest = np.nanmin(cells)
    return surface(np.maximum(sign * lower_envelope(sign * cells, widths), darkest))


def _grid(shape: Shape, sizes: Shape) -> Shape:
    for across in CELLS_ACROSS_THE_SIZE:
        grid = tuple(
            min(math.ceil(length * across / size), length)
            for length, size in zip(shape, sizes, strict=True)
        )
        if math.prod(grid) <= TARGET_CELLS:
            break
    if math.prod(grid) > MAX_CELLS:
        enough = across * (math.prod(shape) / MAX_CELLS) ** (1 / len(shape))
        raise ValueError(
            f"size={list(sizes)} is too fine for an image of shape {shape}: its background would "
            f"have {math.prod(grid):,} cells, and the limit is {MAX_CELLS:,}; "
            f"use a size of {math.ceil(1.1 * enough)} or more, or a part of the image"
        )
    return grid


def lower_envelope(cells: Array, widths: list[float]) -> Array:
    """Return a smooth background under a coarse image, ignoring peaks narrower than `widths`.

    A single grey opening would cut the top off a dome or a slope, and fill in beside an object on a
    slope. These errors shrink with the slope, so the trend is removed first, and each round mends
    the errors of the one before. Cells that are NaN count as lying beyond the border.
    """
    from scipy import ndimage  # slow to import

    is_gap = np.isnan(cells)
    nearest: tuple[Array, ...] = ()
    if is_gap.any():
        nearest = tuple(
            ndimage.distance_transform_edt(is_gap, return_distances=False, return_indices=True)
        )
    # An object that is partly in a cell lifts it, so the window must be a cell wider.
    window = [
        2 * min(math.ceil(width / 2), length) + 1
        for width, length in zip(widths, cells.shape, strict=True)
    ]

    def opened(values: Array) -> Array:
        lowest = ndimage.minimum_filter(np.where(is_gap, np.inf, values), window)
        return np.asarray(ndimage.maximum_filter(np.where(is_gap, -np.inf, lowest), window))

    heights = cells - opened(cells)
    is_background = heights <= np.nanmedian(heights) + ROUNDING
    degrees = [2 * (own < length) for own, length in zip(window, cells.shape, strict=True)]
    envelope = _trend(cells, is_background, degrees)
    for _ in range(ROUNDS):
        envelope += _smoothed(opened(cells - envelope)[nearest], widths)
    return envelope


def _trend(cells: Array, is_background: Array, degrees: list[int]) -> Array:
    """Fit a quadratic to the background cells by least squares. An axis of degree 0 is constant."""
    places = np.meshgrid(
        *(np.linspace(-1, 1, length) for length in cells.shape), indexing="ij", sparse=True
    )
    terms = [
        math.prod(
            (place**power for place, power in zip(places, powers, strict=True) if power), start=1.0
        )
        for powers in itertools.product(*(range(degree + 1) for degree in degrees))
        if sum(powers) <= 2
    ]
    indices = np.flatnonzero(is_background)
    some = np.unravel_index(indices[:: len(indices) // TREND_CELLS + 1], cells.shape)
    columns = np.stack([np.broadcast_to(term, cells.shape)[some] for term in terms], axis=-1)
    mean = cells[some].mean()
    # Background in one corner leaves some terms undetermined; `rcond` keeps those at 0.
    weights = np.linalg.lstsq(columns, cells[some] - mean, rcond=0.01)[0]
    trend = np.full(cells.shape, mean)
    for weight, term in zip(weights, terms, strict=True):
        trend += weight * term
    return trend


def _smoothed(cells: Array, widths: list[float]) -> Array:
    """Smooth with a Gaussian. Slopes are continued beyond the border, so that they do not bend."""
    from scipy import ndimage  # slow to import

    for axis, (width, length) in enumerate(zip(widths, cells.shape, strict=True)):
        sigma = SMOOTHING * min(width, length)
        reach = math.ceil(3 * sigma)
        margins = [(reach, reach) if other == axis else (0, 0) for other in range(cells.ndim)]
        padded = np.pad(cells, margins, "reflect", reflect_type="odd")
        smooth = ndimage.gaussian_filter1d(padded, sigma, axis, radius=reach)
        cells = smooth.take(range(reach, reach + length), axis)
    return cells
