"""Opening an image that may be a pyramid, and choosing what a quick fit looks at."""

import math
from typing import Any

import numpy as np

from napari_histeq.core.image.inputs import (
    checked_mask,
    get_resolutions,
    like,
    open_pixels,
    sliceable,
)
from napari_histeq.core.image.pixels import Pixels
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import Shape, nearest_index

# A quick fit reads about this many pixels.
QUICK_PIXELS = 2**25


class Pyramid:
    """The resolutions of an image, finest first, with their masks. Most images have one."""

    def __init__(self, image: Any, options: Options, mask: Any = None) -> None:
        self.image, images = image, get_resolutions(image) or [image]
        masks = get_resolutions(mask) or []
        if len(masks) == len(images):
            self.resolutions = [
                open_pixels(x, options, m) for x, m in zip(images, masks, strict=True)
            ]
            return
        self.resolutions = [open_pixels(images[0], options, mask)]
        finest = self.resolutions[0].whole
        if mask is not None and len(images) > 1:
            mask = sliceable(checked_mask(mask, images[0], finest, options.rgb))
        for resolution in images[1:]:
            coarse_mask = None if mask is None else _shrunk(mask, resolution.shape[: len(finest)])
            self.resolutions.append(open_pixels(resolution, options, coarse_mask))

    @classmethod
    def of_pixels(cls, pixels: Pixels) -> "Pyramid":
        """Wrap pixels that are already open as a pyramid of one resolution."""
        pyramid = cls.__new__(cls)
        pyramid.image, pyramid.resolutions = pixels.data, [pixels]
        return pyramid

    def quick_resolution(self, independent_axes: Shape) -> int:
        """Choose the finest resolution that is small enough for a quick fit, or else
        the coarsest.
        """
        for index, resolution in enumerate(self.resolutions):
            slices = math.prod(resolution.shape[axis] for axis in independent_axes)
            if resolution.size <= QUICK_PIXELS * slices:
                return index
        return len(self.resolutions) - 1


def wrapped_like(image: Any, results: list[Any], is_plain: bool = False) -> Any:
    """Return results in the form that the image had: a list for a pyramid, an xarray, and so on.

    With `is_plain`, each stays a bare numpy or dask array.
    """
    resolutions = get_resolutions(image)
    if not is_plain:
        results = [like(*pair) for pair in zip(resolutions or [image], results, strict=True)]
    return results if resolutions else results[0]


def _shrunk(mask: Any, shape: Shape) -> Any:
    """Shrink a mask to a coarser resolution, taking the nearest pixel."""
    for axis in range(-1, -mask.ndim - 1, -1):
        own, wanted = mask.shape[axis], shape[axis]
        if own not in (1, wanted):
            nearest = nearest_index(np.arange(wanted), wanted, own)
            mask = mask[(..., nearest, *(slice(None),) * (-axis - 1))]
    return mask
