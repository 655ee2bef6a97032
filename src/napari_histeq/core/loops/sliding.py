"""The loop for a window that slides over a plane, with a histogram for each column of it.

After Perreault and Hébert's median filter: a step costs the same for any size of window.
"""

import numpy as np

from napari_histeq.core.loops import CompiledLoop
from napari_histeq.core.util.arrays import Array


@CompiledLoop
def rank_in_windows(
    groups: Array,
    weights: tuple[Array, Array],
    positions: Array,
    corner: tuple[int, int],
    radii: tuple[int, int],
    group_range: tuple[int, int],
    clip_limit: float,
    scratch: tuple[Array, Array, Array, Array],
    out: Array,
) -> None:
    """The clipped cumulative share at each inner pixel's position among the groups.

    A pixel adds its two `weights` to its group and to the next. `groups` count from the first of
    `group_range`, which is (the first that occurs, how many there are in all). The inner pixels
    start at `corner`. `scratch` is all 0: histograms and totals of the columns, with an empty one
    at the end; the window's histogram; and, not 0, the numbers of its groups.
    """
    columns, totals, window, numbers = scratch
    own_weights, next_weights = weights
    first_group, group_count = group_range
    rows, width = groups.shape
    count = window.dtype.type  # sums in the narrow type take fewer vectors
    for y in range(corner[0] - 2 * radii[0], corner[0] + out.shape[0]):
        entering, leaving = y + radii[0], y - radii[0] - 1
        for x in range(width if 0 <= entering < rows else 0):
            columns[x, groups[entering, x]] += own_weights[entering, x]
            columns[x, groups[entering, x] + 1] += next_weights[entering, x]
            totals[x] += own_weights[entering, x] + next_weights[entering, x]
        if y < corner[0]:
            continue
        for x in range(width if y > corner[0] and leaving >= 0 else 0):
            columns[x, groups[leaving, x]] -= own_weights[leaving, x]
            columns[x, groups[leaving, x] + 1] -= next_weights[leaving, x]
            totals[x] -= own_weights[leaving, x] + next_weights[leaving, x]
        total = 0
        for g in range(window.size):
            window[g] = 0
        for x in range(max(corner[1] - radii[1], 0), min(corner[1] + radii[1], width)):
            total += totals[x]
            for g in range(window.size):
                window[g] += columns[x, g]
        for i in range(out.shape[1]):
            x = corner[1] + i
            right = min(x + radii[1], width)
            left = x - radii[1] - 1 if i and x > radii[1] else width
            total += totals[right] - totals[left]
            position = positions[y - corner[0], i]
            whole = min(int(position), group_count - 1)
            own = whole - first_group
            limit = min(clip_limit * total / group_count, total)
            floor, before = count(limit), count(min(max(own, 0), window.size))
            clipped = over = clipped_before = over_before = count(0)
            for g in range(window.size):
                h = count(window[g] + columns[right, g] - columns[left, g])
                window[g] = h
                low, is_over = min(h, floor), count(h > floor)
                clipped, over = count(clipped + low), count(over + is_over)
                is_before = numbers[g] < before
                clipped_before = count(clipped_before + (low if is_before else count(0)))
                over_before = count(over_before + (is_over if is_before else count(0)))
            rest = limit - floor  # what a group above the limit has beyond the whole counts
            excess = total - clipped - rest * over
            here = min(window[own], limit) if 0 <= own < window.size else 0.0
            below = clipped_before + rest * over_before + (position - whole) * here
            share = (below + excess * position / group_count) / total
            out[y - corner[0], i] = share if total else np.nan
