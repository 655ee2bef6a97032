"""Whether a result spoils its picture, as against a plain stretch."""

from typing import Any

import numpy as np

from napari_histeq.core.advice.findings import has_soft_tissue, remove_padding
from napari_histeq.core.advice.sample import (
    ChannelSample,
    has_planes,
    open_checked,
    sample_channels,
)
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.image.sampling import SampledPlanes
from napari_histeq.core.noise.bands import ValidPixels, local_energy
from napari_histeq.core.noise.profile import MIN_PIXELS, QUIET_SHARE, quantile, rms
from napari_histeq.core.noise.structure import in_flat_areas
from napari_histeq.core.pipeline.treatment import Request
from napari_histeq.core.util.arrays import Array, Interval

HARMS = {
    "burnt": "Bright things lose their detail.",
    "hazy": "The dark background turns grey.",
    "erased": "Faint things are cut to black.",
    "grainy": "The background's noise stands out.",
}
# All but the shares are on a display's scale, from 0 to 1.
HIGHLIGHT_SHARE, MIN_DETAIL_KEPT, NEAR_WHITE = 0.02, 0.4, 0.75
DARK, MAX_LIFT = 0.15, 0.15
FAINT, BLACK, MAX_ERASED_SHARE = 0.08, 0.01, 0.25
MAX_GRAIN, MAX_GRAIN_RATIO = 0.045, 2


def find_harms(
    original: Any, result: Any, result_range: Interval, request: Request
) -> tuple[str, ...]:
    """List the ways in which a result has damaged its original, as keys of `HARMS`.

    A sample of the result is compared with a plain stretch of the original, or with the request's
    `value_range` if it has one.
    """
    pyramid = open_checked(original, request)
    if not has_planes(pyramid, request.options):
        return ()
    pair = Pyramid.of_pixels(pyramid.resolutions[0].beside(result))
    found = set[str]()
    for sample in sample_channels(pair, request.options):
        found |= _judge(sample, result_range, request.options.value_range)
    return tuple(harm for harm in HARMS if harm in found)


def _judge(sample: ChannelSample, result_range: Interval, window: Interval | None) -> set[str]:
    sample, _ = remove_padding(sample)
    if not sample.values.size or sample.values[0] == sample.values[-1] or sample.is_extreme:
        return set()
    results = [patch.result() for patch in sample.patches]
    before, after = sample.detail, SampledPlanes.of(results, sample.axes)
    is_judged = before.is_counted & after.has_data
    plain = _shown(before.values, window or sample.black_and_white, is_judged)
    harms = _compare(plain, _shown(after.values, result_range, is_judged), is_judged)
    if "burnt" in harms and not window and has_soft_tissue(sample):
        harms.remove("burnt")  # soft tissue is shown at the cost of the bone, on purpose
    return harms


def _shown(values: Array, ends: Interval, is_judged: Array) -> Array:
    scaled = (values.astype(np.float64).clip(*ends) - ends[0]) / ((ends[1] - ends[0]) or 1)
    return np.where(is_judged, scaled, 0).astype(np.float32)


def _compare(plain: Array, result: Array, is_judged: Array) -> set[str]:
    varies = is_judged & ~in_flat_areas(plain)
    if np.count_nonzero(varies) < MIN_PIXELS:
        return set()
    valid = ValidPixels(is_judged)
    fine, new_fine = valid.smooth(plain), valid.smooth(result)
    middle, new_middle = valid.smooth(fine, 2), valid.smooth(new_fine, 2)
    wide, new_wide = valid.smooth(middle, 4), valid.smooth(new_middle, 4)
    energy = local_energy(fine - wide, valid)

    quiet = varies & (energy <= quantile(energy[varies], QUIET_SHARE))
    grain, new_grain = rms((plain - wide)[quiet]), rms((result - new_wide)[quiet])
    floor = quantile(middle[is_judged], 0.2)
    darkest = is_judged & (middle <= floor)
    top_share = min(HIGHLIGHT_SHARE, float(np.mean(fine[is_judged] > 0.5)))
    level, new_level = (quantile(x[is_judged], 1 - top_share) for x in (fine, new_fine))
    faint = is_judged & (middle > floor + FAINT) & (plain > floor + FAINT)
    # Only what rises above the highlights' own level is their detail; the rest is their outline.
    detail, new_detail = (
        rms((x - valid.smooth(x, 2))[is_judged])
        for x in ((fine - level).clip(0), (new_fine - new_level).clip(0))
    )
    found = {
        "burnt": new_detail < MIN_DETAIL_KEPT * detail and new_level > NEAR_WHITE,
        "hazy": floor < DARK
        and _measure_background_lift(wide, new_wide, darkest, quiet) > MAX_LIFT,
        "erased": np.count_nonzero(result[faint] < BLACK) > MAX_ERASED_SHARE * faint.sum(),
        "grainy": new_grain > max(MAX_GRAIN, MAX_GRAIN_RATIO * grain),
    }
    return {harm for harm, is_found in found.items() if is_found}


def _measure_background_lift(plain: Array, result: Array, darkest: Array, quiet: Array) -> float:
    """Return how much brighter the background is in `result` than in the plain stretch."""
    rise = result - plain
    dark = quiet & (plain < DARK)
    is_mostly_dark = 2 * dark.sum() > quiet.sum()
    return max(quantile(rise[darkest], 0.5), quantile(rise[dark], 0.5) if is_mostly_dark else 0)
