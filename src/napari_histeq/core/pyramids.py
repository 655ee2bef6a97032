"""Opening an image that may be a pyramid, and choosing what a quick fit looks at."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from napari_histeq.core.arrays import Shape, nearest_index
from napari_histeq.core.inputs import checked_mask, levels_of, like, open_pixels, sliceable
from napari_histeq.core.options import Options
from napari_histeq.core.pixels import Pixels

# A quick fit reads about this many pixels.
QUICK_PIXELS = 2**25


class Pyramid:
    """The levels of an image with their masks. An ordinary image has one level."""

    def __init__(self, image: Any, options: Options, mask: Any = None) -> None:
        levels = levels_of(image)
        self._is_single, self._images = levels is None, levels or [image]
        masks = levels_of(mask) or []
        if len(masks) == len(self._images):
            self.levels = [
                open_pixels(x, options, m) for x, m in zip(self._images, masks, strict=True)
            ]
            return
        self.levels = [open_pixels(self._images[0], options, mask)]
        finest = self.levels[0].whole
        if mask is not None and len(self._images) > 1:
            mask = sliceable(checked_mask(mask, self._images[0], finest, options.rgb))
        for level in self._images[1:]:
            coarse_mask = None if mask is None else _shrunk(mask, level.shape[: len(finest)])
            self.levels.append(open_pixels(level, options, coarse_mask))

    def quick_level(self, independent_axes: Shape) -> int:
        """The finest level on which one fit is quick; failing that, the coarsest."""
        for index, level in enumerate(self.levels):
            slices = math.prod(level.shape[axis] for axis in independent_axes)
            if level.size <= QUICK_PIXELS * slices:
                return index
        return len(self.levels) - 1

    def map(self, work: Callable[[Pixels], Any]) -> Any:
        """The work on each level, wrapped as the image was."""
        results = [like(x, work(level)) for x, level in zip(self._images, self.levels, strict=True)]
        return results[0] if self._is_single else results


def _shrunk(mask: Any, shape: Shape) -> Any:
    """The mask's nearest pixels on a coarser grid."""
    for axis in range(-1, -mask.ndim - 1, -1):
        own, wanted = mask.shape[axis], shape[axis]
        if own not in (1, wanted):
            nearest = nearest_index(np.arange(wanted), wanted, own)
            mask = mask[(..., nearest, *(slice(None),) * (-axis - 1))]
    return mask
