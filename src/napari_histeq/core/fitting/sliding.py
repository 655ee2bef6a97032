"""A pixel's rank in the clipped histogram of a window around it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_histeq.core.counting.groups import MOST_GROUPS, groups_of
from napari_histeq.core.fitting.formula import Formula, PatchFormula
from napari_histeq.core.fitting.grey_image import GreyImage
from napari_histeq.core.fitting.patch import Patch
from napari_histeq.core.loops.sliding import rank_in_windows
from napari_histeq.core.util.arrays import Array, Shape

# The loop works on this many groups at a time, and is slow on a remainder.
GROUPS_AT_ONCE = 32


def clipped_rank(image: GreyImage, radii: Sequence[int], clip_limit: float | None) -> Formula:
    """The cumulative share at each pixel's level, put on 0..top. See `swahe`."""
    image.require_variety()
    return _ClippedRank(
        tuple(radii), image.shape, MOST_GROUPS if clip_limit is None else clip_limit
    )


@dataclass(frozen=True, eq=False)
class _ClippedRank(PatchFormula):
    """See `clipped_rank`. The window covers the same area on every resolution of a pyramid."""

    radii: Shape
    shape: Shape
    clip_limit: float

    def of_patch(self, patch: Patch) -> Array:
        block, top = patch.block, patch.level_range.top
        around = Patch(replace(block, region=block.held), patch.level_range, patch.axes, 0)
        levels = around.levels[0, 0]
        uncounted = None if around.uncounted is None else around.uncounted[0, 0]
        rows, columns = (block.inner[axis] for axis in patch.axes)
        radius_y, radius_x = (
            max(radius * length // finest, min(radius, 1))
            for radius, length, finest in zip(self.radii, patch.whole, self.shape, strict=True)
        )
        groups = groups_of(top + 1)
        whole = levels.astype(np.uint16)
        first, own, following = (table.take(whole) for table in groups.whole_shares)
        if uncounted is not None:
            own[uncounted] = following[uncounted] = 0
        lowest = int(first.min())
        occupied = int(first.max()) - lowest + 1 + bool(following.any())
        most = (2 * radius_y + 1) * (2 * radius_x + 1) * int(groups.whole_shares[1].max())
        scratch = _scratch(levels.shape[1], occupied, np.uint16 if most < 2**16 else np.uint32)
        positions = (levels[rows, columns] + 1) * (groups.size / (top + 1))
        shares = np.empty(positions.shape)
        rank_in_windows(
            first - np.uint16(lowest),
            (own, following),
            positions,
            (rows.start, columns.start),
            (radius_y, radius_x),
            (lowest, groups.size),
            float(self.clip_limit),
            scratch,
            shares,
        )
        if uncounted is not None:
            return np.where(np.isnan(shares), levels[rows, columns], top * shares)
        return top * shares


def _scratch(width: int, groups: int, dtype: Any) -> tuple[Array, Array, Array, Array]:
    padded = -(-groups // GROUPS_AT_ONCE) * GROUPS_AT_ONCE
    columns = np.zeros((width + 1, padded + GROUPS_AT_ONCE), dtype)
    totals = np.zeros(width + 1, np.int64)
    return columns, totals, np.zeros(padded, dtype), np.arange(padded, dtype=dtype)
