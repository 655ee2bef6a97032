"""Opening an image that may be a pyramid, and choosing what a quick fit looks at."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from napari_histeq.core.image.inputs import (
    checked_mask,
    like,
    open_pixels,
    resolutions_of,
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
        resolutions = resolutions_of(image)
        self._is_single, self._images = resolutions is None, resolutions or [image]
        masks = resolutions_of(mask) or []
        if len(masks) == len(self._images):
            self.resolutions = [
                open_pixels(x, options, m) for x, m in zip(self._images, masks, strict=True)
            ]
            return
        self.resolutions = [open_pixels(self._images[0], options, mask)]
        finest = self.resolutions[0].whole
        if mask is not None and len(self._images) > 1:
            mask = sliceable(checked_mask(mask, self._images[0], finest, options.rgb))
        for resolution in self._images[1:]:
            coarse_mask = None if mask is None else _shrunk(mask, resolution.shape[: len(finest)])
            self.resolutions.append(open_pixels(resolution, options, coarse_mask))

    @classmethod
    def of_pixels(cls, pixels: Pixels) -> "Pyramid":
        pyramid = cls.__new__(cls)
        pyramid._is_single, pyramid._images, pyramid.resolutions = True, [pixels.data], [pixels]
        return pyramid

    def quick_resolution(self, independent_axes: Shape) -> int:
        """The finest resolution at which one fit is quick; failing that, the coarsest."""
        for index, resolution in enumerate(self.resolutions):
            slices = math.prod(resolution.shape[axis] for axis in independent_axes)
            if resolution.size <= QUICK_PIXELS * slices:
                return index
        return len(self.resolutions) - 1

    def map(self, work: Callable[[Pixels], Any]) -> Any:
        """The work on each resolution, wrapped as the image was."""
        results = [
            like(x, work(resolution))
            for x, resolution in zip(self._images, self.resolutions, strict=True)
        ]
        return results[0] if self._is_single else results


def _shrunk(mask: Any, shape: Shape) -> Any:
    """The mask's nearest pixels on a coarser grid."""
    for axis in range(-1, -mask.ndim - 1, -1):
        own, wanted = mask.shape[axis], shape[axis]
        if own not in (1, wanted):
            nearest = nearest_index(np.arange(wanted), wanted, own)
            mask = mask[(..., nearest, *(slice(None),) * (-axis - 1))]
    return mask
