"""Loops that count pixels."""

import numpy as np

from napari_histeq.core.util.arrays import Array
from napari_histeq.core.util.compiling import CompiledLoop

BATCH = 512


@CompiledLoop
def count_words(words: Array, counts: Array) -> None:
    """Count 16-bit words, four at a time from an array of uint64."""
    low = np.uint64(0xFFFF)
    previous = np.uint64(0)
    repeats = 0
    for i in range(words.size):
        word = words[i]
        # An even background would make each increment wait for the one before.
        if word == previous:
            repeats += 1
            continue
        counts[previous & low] += repeats
        counts[(previous >> np.uint64(16)) & low] += repeats
        counts[(previous >> np.uint64(32)) & low] += repeats
        counts[previous >> np.uint64(48)] += repeats
        previous = word
        repeats = 1
    for shift in range(0, 64, 16):
        counts[(previous >> np.uint64(shift)) & low] += repeats


@CompiledLoop
def count_bins(values: Array, low: float, high: float, counts: Array) -> None:
    """Count values in the equal bins that start at `low` and end with one for `high` alone.

    `counts` has two more entries: for values equal to `low`, and for those outside.
    """
    last = counts.size - 3
    gain = last / (high - low) if high > low else 0.0
    bins = np.empty(BATCH, np.uint32)
    for start in range(0, values.size, BATCH):
        batch = values[start : start + BATCH]
        first = batch[0]
        differing = int(batch[-1] != first)
        for i in range(0 if differing else batch.size):
            differing += batch[i] != first
        weight = 1 if differing else batch.size  # an even background is counted at once
        batch = batch if differing else batch[:1]
        for i in range(batch.size):
            value = np.float64(batch[i])
            position = min((value - low) * gain, last - 1.0) if value < high else last
            position = last + 1.0 if value == low else position
            position = position if (value >= low) & (value <= high) else last + 2.0
            bins[i] = np.int32(position)
        for i in range(batch.size):
            counts[bins[i]] += weight


@CompiledLoop
def count_cells(cells: Array, counts: Array) -> None:
    for i in range(cells.size):
        counts[cells[i]] += 1


@CompiledLoop
def count_bytes(values: Array, counts: Array) -> None:
    """Count each row in four tallies that take turns, so that like neighbours do not wait."""
    fours = values.shape[1] // 4
    for k in range(len(values)):
        row, own = values[k], counts[k]
        for i in range(fours):
            own[0, row[4 * i]] += 1
            own[1, row[4 * i + 1]] += 1
            own[2, row[4 * i + 2]] += 1
            own[3, row[4 * i + 3]] += 1
        for i in range(4 * fours, row.size):
            own[0, row[i]] += 1
        for value in range(256):
            own[0, value] += own[1, value] + own[2, value] + own[3, value]


@CompiledLoop
def count_flagged(patterns: Array, flags: Array, counts: Array) -> None:
    """Count values in the first half of `counts`, and those that are flagged in the second."""
    half = np.uint32(counts.size // 2)
    cells = np.empty(BATCH, np.uint32)
    for start in range(0, patterns.size, BATCH):
        batch, flagged = patterns[start : start + BATCH], flags[start : start + BATCH]
        first, differing = batch[0] + half * flagged[0], np.uint32(0)
        for i in range(batch.size):
            cells[i] = batch[i] + half * flagged[i]
            differing |= np.uint32(cells[i] ^ first)
        if not differing:  # an even background is counted at once
            counts[first] += batch.size
            continue
        for i in range(batch.size):
            counts[cells[i]] += 1


@CompiledLoop
def any_beyond(values: Array, low: int, high: int, first_ignored: int, last_ignored: int) -> bool:
    found: bool | np.bool_ = False
    for i in range(values.size):
        value = np.int32(values[i])
        found |= ((value < low) | (value > high)) & (
            (value < first_ignored) | (value > last_ignored)
        )
    return bool(found)


@CompiledLoop
def keep_unflagged(values: Array, flags: Array, out: Array) -> int:
    """Put the values whose flag is 0 at the start of `out`, and return how many they are."""
    kept = np.uint64(0)
    for start in range(0, values.size, BATCH // 2):
        batch, flagged = values[start : start + BATCH // 2], flags[start : start + BATCH // 2]
        some, every = np.uint8(0), np.uint8(1)
        for i in range(batch.size):
            some, every = np.uint8(some | flagged[i]), np.uint8(every & flagged[i])
        if not some:  # most stretches lie wholly on one side of a mask's edge
            target = out[kept:]
            for i in range(batch.size):
                target[i] = batch[i]
            kept += np.uint64(batch.size)
        elif not every:
            for i in range(batch.size):
                out[kept] = batch[i]
                kept += np.uint64(flagged[i] == 0)
    return int(kept)
