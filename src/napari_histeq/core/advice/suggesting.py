"""Auto: a treatment for an image, for the channels of a picture, or for a set, with the reasons."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_histeq.core.advice.choosing import Limits, Plan, plan_for
from napari_histeq.core.advice.examining import (
    Content,
    Findings,
    examine,
    has_planes,
    in_common,
    open_checked,
)
from napari_histeq.core.advice.findings import Padding, find_padding, is_fading
from napari_histeq.core.advice.lighting import share_their_shading
from napari_histeq.core.advice.sample import sample_channels
from napari_histeq.core.image.pixels import Pixels
from napari_histeq.core.image.sampling import plane_axes
from napari_histeq.core.pipeline.treatment import ByChannel, Request, Treatment, chained
from napari_histeq.core.spec.options import OPTION_NAMES
from napari_histeq.core.util.arrays import Array, full_range

FADES = "The series grows steadily dimmer. That is not corrected, since it may be the finding."
SHARES_SHADING = "The fields share one uneven lighting, which flat-field correction would take out."
MAYBE_RGB = "If its last axis is red, green and blue, pass rgb=True."


@dataclass(frozen=True, eq=False)
class Suggestion:
    """What Auto would do, why, and what it noticed and leaves to the user."""

    request: Treatment
    reasons: list[str]
    fades: bool = False
    shares_shading: bool = False


@dataclass(frozen=True, eq=False)
class _Examined:
    """An image's findings by channel, and what else the choice needs of it."""

    asked: Request
    channels: list[Findings]
    dtype: str
    ndim: int
    may_be_rgb: bool
    splits_planes: bool
    """Whether rows or columns are fitted alone, which no spatial method can do."""

    @classmethod
    def of(cls, image: Any, asked: Request) -> "_Examined":
        pyramid = open_checked(image, asked)
        pixels = pyramid.resolutions[0]
        channels = examine(pyramid, asked.options)
        may_be_rgb = channels[0].content is Content.TOO_SMALL and _may_be_rgb(pixels)
        ndim, axes = len(pixels.shape), plane_axes(pixels.shape, asked.options)
        spatial = {*axes, *(axis % ndim for axis in asked.options.spatial_axes or ())}
        splits_planes = not spatial.isdisjoint(asked.independent_axes(ndim))
        return cls(asked, channels, pixels.dtype.name, ndim, may_be_rgb, splits_planes)


def _may_be_rgb(pixels: Pixels) -> bool:
    return not pixels.rgb and len(pixels.shape) > 2 and pixels.shape[-1] in (3, 4)


def suggest_request(image: Any, given: Mapping[str, Any]) -> tuple[Treatment, list[str]]:
    """For one image, with the options that the user gave."""
    suggestion = _suggest(_Examined.of(image, _asked(given)), Limits(), "dtype" in given)
    return suggestion.request, suggestion.reasons


def suggest_for_channels(
    subjects: Sequence[tuple[Any, Request]], keeps_dtype: bool, curves_only: bool = False
) -> list[Suggestion]:
    """One for each of some images that are shown together, each with its own options and mask."""
    limits = Limits(curves_only, is_composite=len(subjects) > 1)
    return [_suggest(_Examined.of(*subject), limits, keeps_dtype) for subject in subjects]


def suggest_for_set(images: Iterable[Any], given: Mapping[str, Any]) -> Suggestion:
    """Curves only, to be fitted on all images together. One image is held at a time."""
    asked = _asked(given)
    members = [_Examined.of(image, asked) for image in images]
    if not members:
        raise ValueError("there are no images to suggest for; give at least one")
    every = [found for member in members for found in member.channels]
    limits = Limits(curves_only=True, is_composite=len(members[0].channels) > 1)
    plan = plan_for(in_common(every), asked, limits)
    treatment = _treatment(plan, members[0].dtype, "dtype" in given)
    series = [
        [x.frames[len(x.frames) // 2] for x in channel if x.frames]
        for channel in zip(*(member.channels for member in members), strict=False)
    ]
    return _with_remarks(treatment, plan.reasons, series + [x.frames for x in members[0].channels])


def detect_padding(image: Any, request: Request) -> Padding | None:
    """That of all channels, unless the request already ignores something."""
    pyramid = open_checked(image, request)
    if request.options.ignore or not has_planes(pyramid, request.options):
        return None
    found = [find_padding(sample.values) for sample in sample_channels(pyramid, request.options)]
    return found[0] if len({padding and padding.value for padding in found}) == 1 else None


def _asked(given: Mapping[str, Any]) -> Request:
    for name in given.keys() - set(OPTION_NAMES):
        raise TypeError(
            f"suggest chooses the method and its parameters, so it takes no {name!r}; "
            f"the options are {', '.join(OPTION_NAMES)}"
        )
    return Request.checked("window", **given)


def _suggest(image: _Examined, limits: Limits, keeps_dtype: bool) -> Suggestion:
    channels, asked = image.channels, image.asked
    is_composite = len(channels) > 1 and any(found.has_signal for found in channels)
    limits = Limits(limits.curves_only or image.splits_planes, limits.is_composite or is_composite)
    # Channels get settings of their own only where they differ in kind.
    shading, *others = {found.shading for found in channels if found.has_signal} or {None}
    if others:
        treatment, reasons = _by_channel(image, limits, keeps_dtype)
    else:
        alike = replace(in_common(channels), shading=shading) if channels[1:] else channels[0]
        plan = plan_for(alike, asked, limits)
        treatment, reasons = _treatment(plan, image.dtype, keeps_dtype), plan.reasons
    empty = [k for k, found in enumerate(channels) if found.content is Content.NOISE]
    has_range = asked.options.value_range or asked.options.percentiles
    if empty and limits.is_composite and not has_range:
        which = _channels(empty) if channels[1:] else "this channel"
        reasons.append(f"Only noise was found in {which}: kept dark.")
    reasons += [MAYBE_RGB] * image.may_be_rgb
    series = [found.frames for found in channels if found.content is not Content.TISSUE]
    return _with_remarks(treatment, reasons, series)


def _by_channel(image: _Examined, limits: Limits, keeps_dtype: bool) -> tuple[Treatment, list[str]]:
    options = image.asked.options
    axis = options.get_channel_axis(image.ndim)
    assert axis is not None
    alone = options.for_one_channel(axis, image.ndim)
    asked, alike = replace(image.asked, options=alone), in_common(image.channels)
    plans = [plan_for(replace(alike, shading=x.shading), asked, limits) for x in image.channels]
    reasons, longest_first = [], sorted(plans, key=lambda plan: -len(plan.steps))
    for reason in dict.fromkeys(x for plan in longest_first for x in plan.reasons):
        where = [k for k, plan in enumerate(plans) if reason in plan.reasons]
        is_shared = len(where) == len(plans)
        reasons.append(reason if is_shared else f"{_channels(where).capitalize()}: {reason}")
    treatments = tuple(_treatment(plan, image.dtype, keeps_dtype) for plan in plans)
    return ByChannel(treatments, axis), reasons


def _channels(indices: Sequence[int]) -> str:
    return f"channel{'s' * (len(indices) > 1)} {', '.join(map(str, indices))}"


def _treatment(plan: Plan, dtype: str, keeps_dtype: bool) -> Treatment:
    """A result in a narrow range would have few levels, and would look dim in any other program."""
    steps = list(plan.steps)

    def change(index: int, **options: Any) -> None:
        steps[index] = replace(steps[index], options=replace(steps[index].options, **options))

    fills_type = dtype in ("uint8", "uint16") and not (keeps_dtype or plan.changes_nothing)
    result = dtype if fills_type else plan.asked.options.dtype
    change(-1, dtype=result)
    for index, step in enumerate(steps[:-1]):
        # Between percentiles, a step leaves a narrow range, which the next would not know of.
        spread = result if step.options.percentiles else None
        change(index, dtype=spread)
        if spread and spread != "uint8" and step.options.rgb:  # the luma spans less than colours do
            change(index + 1, value_range=full_range(np.dtype(spread)))
    return chained(*steps)


def _with_remarks(
    treatment: Treatment, reasons: list[str], series: Sequence[Sequence[Array]]
) -> Suggestion:
    """Each of `series` holds coarse frames in their order."""
    series = [frames for frames in series if len({x.shape for x in frames}) == 1]
    fades, shares_shading = any(map(is_fading, series)), any(map(share_their_shading, series))
    remarks = [FADES] * fades + [SHARES_SHADING] * shares_shading
    return Suggestion(treatment, reasons + remarks, fades, shares_shading)
