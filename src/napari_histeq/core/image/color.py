"""Compiled loops that find the luminance of RGB pixels, and give pixels a new luminance."""

import numpy as np

from napari_histeq.core.util.arrays import Array
from napari_histeq.core.util.compiling import CompiledLoop


@CompiledLoop
def luma(samples: Array, stride: int, whole: bool, out: Array) -> None:
    """Compute BT.601 luma.

    It is written as a step from green, so that grey gives itself exactly.
    """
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
    """Change the luma of RGB pixels from `old` to `new`, in place, keeping their hue.

    All numbers are levels. The differences of red, green and blue from the luma are scaled by the
    luma's gain, which keeps the saturation too, or by less if they would leave 0..new_top.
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


@CompiledLoop
def luma_of_bytes(samples: Array, out: Array) -> None:
    """Compute the luma of uint8 RGB. This is a faster form of `luma`, exact in float32."""
    for i in range(out.size):
        red, green = np.float32(samples[3 * i]), np.float32(samples[3 * i + 1])
        blue = np.float32(samples[3 * i + 2])
        total = np.float32(299) * red + np.float32(587) * green + np.float32(114) * blue
        out[i] = np.int32((total + np.float32(500)) / np.float32(1000))


@CompiledLoop
def relight_whole(
    samples: Array, old: Array, new: Array, low: int, top: float, step: float, out: Array
) -> None:
    """Write 8- or 16-bit RGB pixels to `out`, with their luma changed from `old` to `new`.

    This is a faster form of `relight` that also rounds. The caller must add the low end of the
    result's range, since doing that here would need wider integers and slow the loop.
    """
    for i in range(old.size):
        own = np.int32(old[i])
        red = np.float64(np.int32(samples[3 * i] - own))
        green = np.float64(np.int32(samples[3 * i + 1] - own))
        blue = np.float64(np.int32(samples[3 * i + 2] - own))
        before: float = np.float64(np.int32(own - low))
        after: float = np.float64(new[i])
        after = after if after > 0 else 0.0
        after = after if after < top else top
        most, least = red if red > green else green, red if red < green else green
        most, least = most if most > blue else blue, least if least < blue else blue
        over, under = after if before > 0 else 1.0, before if before > 0 else 1.0
        is_too_high = most * over > (top - after) * under
        over, under = top - after if is_too_high else over, most if is_too_high else under
        is_too_low = -least * over > after * under
        gain = (after if is_too_low else over) / (-least if is_too_low else under)
        out[3 * i] = np.int32((after + gain * red) * step + 0.5)
        out[3 * i + 1] = np.int32((after + gain * green) * step + 0.5)
        out[3 * i + 2] = np.int32((after + gain * blue) * step + 0.5)
