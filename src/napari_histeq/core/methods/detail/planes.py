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
    """Return how often the pyramid halves each axis. No detail is wider than the image."""
    sizes = map(min, Size.per_axis(size, len(shape)), shape)
    return tuple(max(round(math.log2(own)) - 1, 1) for own in sizes)


def find_reach(size: int | list[int], shape: Shape) -> int:
    """Return how many pixels away a pixel can change the result."""
    return int(REACH_IN_SAMPLES * 2 ** (max(count_halvings(size, shape)) - 1))


@dataclass(frozen=True, eq=False)
class PyramidFilter(PatchFormula):
    """The levels, plus a change that is worked out from their Gaussian pyramid."""

    find_change: Callable[[GaussianPyramid], Array]
    size: int | list[int]
    shape: Shape
    """The image's at its finest resolution, to which `size` refers."""

    def of_patch(self, patch: Patch) -> Array:
        block, top = patch.block, max(patch.level_range.top, 1)
        levels = patch.level_range.levels(block.grey, np.float32)
        [[levels]] = patch.arrange(levels.clip(0, top, out=levels))
        halvings = self._scale_halvings(patch.whole)

        # Every block must keep the same samples as the whole image would. So it is padded back to
        # one that all layers share. The padding lies beyond the reach of the block's own pixels.
        held = [block.held[axis] for axis in patch.axes]
        margins = [(span.start % 2**count, 0) for span, count in zip(held, halvings, strict=True)]
        inner = tuple(block.inner[axis] for axis in patch.axes)
        wanted = tuple(
            slice(span.start + margin, span.stop + margin)
            for span, (margin, _) in zip(inner, margins, strict=True)
        )

        weights = None
        if block.no_data is not None:
            [[no_data]] = patch.arrange(block.no_data)
            levels[no_data] = 0
            weights = np.pad(~no_data, margins).astype(np.float32)
        plane = np.ascontiguousarray(np.pad(levels, margins))
        plane /= top
        pyramid = GaussianPyramid(plane, weights, halvings, wanted, math.prod(patch.whole))
        result = levels[inner] + top * self.find_change(pyramid)[wanted]
        return patch.select(result[None, None])

    def _scale_halvings(self, whole: Shape) -> Shape:
        """Leave out the halvings that a coarser resolution of the image has had already."""
        each = zip(count_halvings(self.size, self.shape), self.shape, whole, strict=True)
        return tuple(max(count - round(math.log2(finest / own)), 1) for count, finest, own in each)
