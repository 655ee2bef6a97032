"""Turning a curve into a colormap, with which napari can show the result without a copy."""

import numpy as np

from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.pipeline.composite import Fitted
from napari_histeq.core.util.arrays import Array, Interval, round_half_up

ENTRIES = 1024  # as many as napari sends to the graphics card
# A palette is refused if it shows this share of the pixels off by this share of the range.
MAX_WRONG_SHARE, NOTICEABLE_ERROR = 0.01, 0.02


class PaletteError(ValueError):
    """A result cannot be shown as a colormap over the original, as "Display only" asks for."""


def _palette_error(reason: str) -> PaletteError:
    return PaletteError(f"a palette cannot show this, because {reason}")


def make_palette(fit: Fitted) -> tuple[Array, Interval]:
    """Turn a fit's curve into a colormap that shows the original as if it were enhanced.

    Return the colormap's brightnesses, from 0 to 1, and the contrast limits to use it with.
    """
    requests, level_range = fit.treatment.requests, LevelRange(*fit.working_range)
    for request in requests:
        options, ignore = request.options, request.options.ignore
        if not request.method.is_curve:
            raise _palette_error(f"{request.name} is not one curve")
        if options.rgb:
            raise _palette_error("colour layers have no colormap")
        if (request.mask is not None or options.mask) and options.outside == "keep":
            raise _palette_error("pixels outside the mask are to be kept")
        if ignore and ignore[0] <= level_range.high and ignore[1] >= level_range.low:
            raise _palette_error("the ignored values lie within the range")
    if fit.has_parts:
        raise _palette_error("each slice has a curve of its own")
    if fit.treatment.earlier:
        raise _palette_error("it follows other steps")
    if not (curves := fit.find_curves(())):
        raise _palette_error("the image is flat")
    [(curve, _)] = curves

    # One spare entry at each end shows the values beyond the range.
    margin = (level_range.high - level_range.low) / (ENTRIES - 3)
    limits = level_range.low - margin, level_range.high + margin
    values = np.linspace(*limits, ENTRIES).clip(level_range.low, level_range.high)
    entries = curve.map_values(round_half_up(values) if level_range.is_discrete else values) / max(
        curve.top, 1
    )
    if len(requests) == 1:
        entries[[0, -1]] = 0, 1

    position = 1 + curve.level_range.bin_levels() * (ENTRIES - 3) / level_range.top
    error = np.interp(position, np.arange(ENTRIES), entries) - curve.transfer.levels / max(
        curve.top, 1
    )
    wrong = curve.counts[np.abs(error) > NOTICEABLE_ERROR].sum() / curve.counts.sum()
    if wrong > MAX_WRONG_SHARE:
        raise _palette_error(
            f"the curve is too steep for {ENTRIES:,} entries, and {wrong:.0%} of the pixels would "
            "look wrong (a narrower range may help)"
        )
    return entries.clip(0, 1), limits
