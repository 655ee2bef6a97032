"""The loop for a window that slides over a plane, with a histogram for each column of it.

After Perreault and Hébert's median filter: a step costs the same for any size of window.
"""

import numpy as np

from napari_histeq.core.util.arrays import Array
from napari_histeq.core.util.compiling import CompiledLoop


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
    """Replace each of `levels` by its clipped cumulative share of its window, put on 0..top.

    They are those of the inner pixels, which start at `corner`. `shares` give each slot's group,
    and its weights in that and the next. `group_range` is (the first that occurs, the number in
    all). `scratch`: the columns' histograms and totals, all 0 and with a spare one; the window's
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
