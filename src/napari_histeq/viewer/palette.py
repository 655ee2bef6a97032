"""A curve as a colormap, for a layer that shares its source's data."""

import hashlib
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap

from napari_histeq.core.arrays import Array, Interval, round_half_up
from napari_histeq.core.fitting import Fit
from napari_histeq.core.mappings import CurveMapping

ENTRIES = 1024  # as many as napari sends to the graphics card
# A palette is refused if it shows this share of the pixels off by this share of the range.
MOST_WRONG_PIXELS, NOTICEABLE_ERROR = 0.01, 0.02


def _refusal(reason: str) -> ValueError:
    return ValueError(f"a palette cannot show this, because {reason}; untick Display only")


def palette_of(fit: Fit) -> tuple[Array, Interval]:
    """The brightness, in 0..1, of each entry, and the contrast limits that they span."""
    request, scale, ignore = fit.request, fit.survey.scale, fit.survey.pixels.ignore
    if not request.method.is_curve:
        raise _refusal(f"{request.method.name} is not one curve")
    if request.options.rgb:
        raise _refusal("colour layers have no colormap")
    if fit.axes:
        raise _refusal("each slice has a curve of its own")
    if request.mask is not None and request.options.outside == "keep":
        raise _refusal("pixels outside the mask are to be kept")
    if ignore and ignore[0] <= scale.high and ignore[1] >= scale.low:
        raise _refusal("the ignored values lie within the range")
    [curve] = fit.mappings.values()
    if not isinstance(curve, CurveMapping):
        raise _refusal("the image is flat")

    # One spare entry at each end shows the values beyond the range.
    margin = (scale.high - scale.low) / (ENTRIES - 3)
    limits = scale.low - margin, scale.high + margin
    values = np.linspace(*limits, ENTRIES).clip(scale.low, scale.high)
    entries = curve.levels_of(round_half_up(values) if scale.is_discrete else values) / max(
        curve.top, 1
    )
    entries[[0, -1]] = 0, 1

    position = 1 + curve.scale.bin_levels() * (ENTRIES - 3) / scale.top
    error = np.interp(position, np.arange(ENTRIES), entries) - curve.transfer.levels / max(
        curve.top, 1
    )
    wrong = curve.counts[np.abs(error) > NOTICEABLE_ERROR].sum() / curve.counts.sum()
    if wrong > MOST_WRONG_PIXELS:
        raise _refusal(
            f"the curve is too steep for {ENTRIES:,} entries, and {wrong:.0%} of the pixels would "
            "look wrong (a narrower range may help)"
        )
    return entries, limits


def colormap_of(entries: Array, base: Any) -> Any:
    colors = base.map(entries)
    # napari keeps every colormap that it has seen, so equal ones share a name. It is short,
    # because napari widens its layer controls to fit the longest.
    digest = hashlib.sha256(colors.tobytes()).hexdigest()[:6]
    return Colormap(colors, name=f"curve {digest}")
