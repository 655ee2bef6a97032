"""Running a filter on the pyramid of each block, so that the blocks join without a seam."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_histeq.core.mapping.formula import PatchFormula
from napari_histeq.core.mapping.patch import Patch
from napari_histeq.core.methods.detail.pyramid import GaussianPyramid
from napari_histeq.core.spec.parameters import Size
from napari_histeq.core.util.arrays import Array, Shape

# A band looks 6 of its own samples away, its local energy 4 more, and collapsing it 2 more.
REACH_IN_SAMPLES = 12


def count_halvings(size: int | list[int], shape: Shape) -> Shape:
    """Return the depth, along each axis, of the Gaussian pyramid that the method `detail` builds.

    Each layer halves the one before, until details of `size` pixels are reached.
    """
    sizes = map(min, Size.per_axis(size, len(shape)), shape)
    return tuple(max(round(math.log2(own)) - 1, 1) for own in sizes)


def find_reach(size: int | list[int], shape: Shape) -> int:
    """Return the halo of the method `detail`: how many pixels away one pixel can affect another.

    `size` is that of the largest detail that is raised.
    """
    return int(REACH_IN_SAMPLES * 2 ** (max(count_halvings(size, shape)) - 1))


@dataclass(frozen=True, eq=False)
class PyramidFilter(PatchFormula):
    """A formula that adds to each plane a change computed from the plane's Gaussian pyramid."""

    find_change: Callable[[GaussianPyramid], Array]
    size: int | list[int]
    shape: Shape
    """The image's at its finest resolution, to which `size` refers."""

    def of_patch(self, patch: Patch) -> Array:
        halvings = self._scale_halvings(patch.whole)
        # Every block must keep the same samples as the whole image would. So it is padded back to
        # one that all layers share. The padding lies beyond the reach of the block's own pixels.
        margins, wanted = [], []
        for axis, count in zip(patch.axes, halvings, strict=True):
            margin, inner = patch.block.held[axis].start % 2**count, patch.block.inner[axis]
            margins.append((margin, 0))
            wanted.append(slice(inner.start + margin, inner.stop + margin))
        region = tuple(wanted)

        plane, weights = _load_plane(patch, margins)
        pyramid = GaussianPyramid(plane, weights, halvings, region, math.prod(patch.whole))
        result = self.find_change(pyramid)[region] + plane[region]
        result *= patch.level_range.top
        return patch.select(result[None, None])

    def _scale_halvings(self, whole: Shape) -> Shape:
        """Return the depth of the Gaussian pyramid along each axis, for an image of shape `whole`.

        Each layer halves the one before. If the image is a downscaled copy, its details are smaller
        in pixels, so it takes fewer layers to reach the same ones.
        """
        each = zip(count_halvings(self.size, self.shape), self.shape, whole, strict=True)
        return tuple(max(count - round(math.log2(finest / own)), 1) for count, finest, own in each)


def _load_plane(patch: Patch, margins: list[tuple[int, int]]) -> tuple[Array, Array | None]:
    """Return a patch with its halo as a 2D array from 0 to 1, and a weight for each pixel.

    The weight is 1 for a pixel with data and 0 for one without. It is None if all have data.
    """
    block = patch.block
    [[grey]] = patch.arrange(block.grey)
    plane = patch.level_range.levels(np.pad(grey, margins, "edge"), np.float32)
    plane /= max(patch.level_range.top, 1)
    plane.clip(0, 1, out=plane)
    if block.no_data is None:
        return plane, None
    no_data = np.pad(patch.arrange(block.no_data)[0, 0], margins, "edge")
    plane[no_data] = 0
    return plane, np.ascontiguousarray(~no_data, np.float32)
