"""A pixel's rank in the clipped histogram of a window around it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_histeq.core.counting.groups import groups_of
from napari_histeq.core.mapping.formula import Formula, PatchFormula
from napari_histeq.core.mapping.grey_image import GreyImage
from napari_histeq.core.mapping.patch import Patch
from napari_histeq.core.methods.adaptive.sliding_loops import rank_in_windows
from napari_histeq.core.util.arrays import Array, Shape

# The loop works on this many groups at a time, and is slow on a remainder.
GROUPS_AT_ONCE = 32


def clipped_rank(image: GreyImage, radii: Sequence[int], clip_limit: float | None) -> Formula:
    """The cumulative share at each pixel's level, put on 0..top. See `swahe`."""
    image.require_variation()
    return _ClippedRank(tuple(radii), image.shape, clip_limit or math.inf)


@dataclass(frozen=True, eq=False)
class _ClippedRank(PatchFormula):
    """See `clipped_rank`. The window covers the same area on every resolution of a pyramid."""

    radii: Shape
    shape: Shape
    clip_limit: float

    def of_patch(self, patch: Patch) -> Array:
        block, top = patch.block, patch.level_range.top
        rows, columns = (block.inner[axis] for axis in patch.axes)
        radius_y, radius_x = (
            max(radius * length // finest, min(radius, 1))
            for radius, length, finest in zip(self.radii, patch.whole, self.shape, strict=True)
        )
        around = Patch(replace(block, region=block.held), patch.level_range, patch.axes, 0)
        stored, origin = around.stored
        slots = np.subtract(stored[0, 0], origin, dtype=np.float64).astype(np.uint32, order="C")
        levels = np.subtract(stored[0, 0, rows, columns], origin, dtype=np.float64, order="C")

        groups = groups_of(top + 1)
        first, own, following = (np.append(x, np.uint16(0)) for x in groups.whole_shares)
        # Groups that do not occur here are left out.
        lowest, highest = int(first[slots.min()]), min(int(first[slots.max()]) + 1, groups.size - 1)
        if around.uncounted is not None:
            slots[around.uncounted[0, 0]], first[-1] = top + 1, lowest
        most = (2 * radius_y + 1) * (2 * radius_x + 1) * int(own[0])
        rank_in_windows(
            slots,
            (first - np.uint16(lowest), own, following),
            (rows.start, columns.start),
            (radius_y, radius_x),
            (lowest, groups.size),
            top,
            float(min(self.clip_limit, groups.size)),
            _scratch(slots.shape[1], highest - lowest + 1, most),
            levels,
        )
        return levels


def _scratch(width: int, groups: int, most: int) -> tuple[Array, Array, Array, Array, Array]:
    dtype = np.uint16 if most < 2**16 - 1 else np.uint32
    padded = -(-groups // GROUPS_AT_ONCE) * GROUPS_AT_ONCE
    return (
        np.zeros((width + 1, padded + GROUPS_AT_ONCE), dtype),
        np.zeros(width + 1, np.int64),
        np.zeros(padded, dtype),
        np.repeat(np.array([np.iinfo(dtype).max, 0], dtype), padded),
        np.zeros((7, width), dtype),
    )
