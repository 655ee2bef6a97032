"""A pixel's rank in the clipped histogram of a window around it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_histeq.core.counting.histogram import get_grouping
from napari_histeq.core.mapping.formula import Formula, PatchFormula
from napari_histeq.core.mapping.grey_image import GreyImage
from napari_histeq.core.mapping.patch import Patch
from napari_histeq.core.util.arrays import Array, Shape
from napari_histeq.core.util.compiling import CompiledLoop

# The loop works on this many groups at a time, and is slow on a remainder.
GROUPS_AT_ONCE = 32


def clipped_rank(image: GreyImage, radii: Sequence[int], clip_limit: float | None) -> Formula:
    """Return sliding-window equalization (the method `swahe`) as a formula.

    A pixel's new level, from 0 to `top`, is its rank in the clipped histogram of the window around
    it.
    """
    return _ClippedRank(tuple(radii), image.shape, clip_limit or math.inf)


@dataclass(frozen=True, eq=False)
class _ClippedRank(PatchFormula):
    """The formula of sliding-window equalization: each pixel's rank among its neighbours.

    The window is scaled to cover the same area at every resolution of a pyramid.
    """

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

        groups = get_grouping(top + 1)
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


@CompiledLoop
def rank_in_windows(
    slots: Array,
    shares: tuple[Array, Array, Array],
    corner: tuple[int, int],
    radii: tuple[int, int],
    group_range: tuple[int, int],
    top: int,
    clip_limit: float,
    scratch: tuple[Array, Array, Array, Array, Array],
    levels: Array,
) -> None:
    """Equalize each pixel by the clipped histogram of the window around it, in place in `levels`.

    `levels` holds the block's own pixels, which start at `corner`, and ends up on 0..top. The
    histogram has at most 256 bins: `shares` give each level's bin, and its weights in that and the
    next, and `group_range` is (the first bin that occurs, the number in all).

    `scratch` holds the columns' histograms and totals, all 0 and with a spare one; the window's
    histogram; a mask twice as long, with its first half set; and seven sums per pixel of a row.
    """
    columns, totals, window, halves, sums = scratch
    groups, own_weights, next_weights = shares
    first_group, group_count = group_range
    rows, width = slots.shape
    size, groups_per_level = np.uint64(window.size), group_count / (top + 1)
    count = window.dtype.type  # sums in the narrow type take fewer vectors
    limit_share = clip_limit / group_count
    for y in range(corner[0] - 2 * radii[0], corner[0] + len(levels)):
        entering, leaving = y + radii[0], y - radii[0] - 1
        for x in range(width if 0 <= entering < rows else 0):
            slot = slots[entering, x]
            columns[x, groups[slot]] += own_weights[slot]
            columns[x, groups[slot] + np.uint16(1)] += next_weights[slot]
            totals[x] += own_weights[slot] + next_weights[slot]
        if y < corner[0]:
            continue
        for x in range(width if y > corner[0] and leaving >= 0 else 0):
            slot = slots[leaving, x]
            columns[x, groups[slot]] -= own_weights[slot]
            columns[x, groups[slot] + np.uint16(1)] -= next_weights[slot]
            totals[x] -= own_weights[slot] + next_weights[slot]

        row, total = levels[y - corner[0]], 0
        for i in range(row.size):
            sums[6, i] = min((row[i] + 1) * groups_per_level, group_count - 1.0) - first_group
        for g in range(size):
            window[g] = 0
        for x in range(max(corner[1] - radii[1], 0), min(corner[1] + radii[1], width)):
            total += totals[x]
            for g in range(size):
                window[g] += columns[x, g]

        # A limit between two whole counts clips as a blend of those two does.
        for step in range(row.size):
            at, x = np.uint64(step), corner[1] + step
            right = np.uint64(min(x + radii[1], width))
            left = np.uint64(x - radii[1] - 1 if step and x > radii[1] else width)
            total += totals[right] - totals[left]
            own, limit = sums[6, at], count(np.int64(limit_share * total))
            next_limit, mask_start = count(limit + 1), np.uint64(size - own)
            low = high = low_before = high_before = count(0)
            for g in range(size):
                h = count(window[g] + columns[right, g] - columns[left, g])
                window[g], is_before = h, halves[mask_start + g]
                lower, higher = min(h, limit), min(h, next_limit)
                low, high = count(low + lower), count(high + higher)
                low_before = count(low_before + (lower & is_before))
                high_before = count(high_before + (higher & is_before))
            sums[0, at], sums[1, at], sums[2, at], sums[3, at] = low, high, low_before, high_before
            sums[4, at], sums[5, at] = window[own], total

        for i in range(row.size):
            whole, position = np.float64(sums[5, i]), (row[i] + 1) * groups_per_level
            plateau = limit_share * whole
            rest = plateau - np.floor(plateau)
            clipped = sums[0, i] + rest * (np.float64(sums[1, i]) - sums[0, i])
            before = sums[2, i] + rest * (np.float64(sums[3, i]) - sums[2, i])
            within = (position - first_group - sums[6, i]) * min(np.float64(sums[4, i]), plateau)
            below = before + within + (whole - clipped) * position * (1 / group_count)
            row[i] = top * below / whole if whole > 0 else row[i]
