"""Loops for colour: the luma of a pixel, and a pixel with a new luma."""

import numpy as np

from napari_histeq.core.loops import CompiledLoop
from napari_histeq.core.util.arrays import Array


@CompiledLoop
def luma(samples: Array, stride: int, whole: bool, out: Array) -> None:
    """BT.601 luma, written as a step from green so that grey gives itself exactly."""
    for i in range(out.size):
        red, green, blue = samples[stride * i], samples[stride * i + 1], samples[stride * i + 2]
        if red == green and blue == green:
            out[i] = green
            continue
        base = np.float64(green)
        step = (299 * (np.float64(red) - base) + 114 * (np.float64(blue) - base)) / 1000
        out[i] = base + (np.floor(step + 0.5) if whole else step)


@CompiledLoop
def relight(channels: Array, old: Array, new: Array, old_top: float, new_top: float) -> None:
    """Give each RGB triple its new luma, in place and in levels.

    The channels' distances from the luma are all scaled alike, which keeps the hue: by the luma's
    own gain, which keeps the saturation too, or by as much as stays within 0..new_top.
    """
    for i in range(old.size):
        before, after = old[i], min(max(np.float64(new[i]), 0.0), new_top)
        red = channels[3 * i] - before
        green = channels[3 * i + 1] - before
        blue = channels[3 * i + 2] - before
        gain = after / before if before > 0 else new_top / max(old_top, 1.0)
        most, least = max(red, green, blue), min(red, green, blue)
        if most * gain > new_top - after:
            gain = (new_top - after) / most
        if -least * gain > after:
            gain = after / -least
        channels[3 * i] = after + gain * red
        channels[3 * i + 1] = after + gain * green
        channels[3 * i + 2] = after + gain * blue
