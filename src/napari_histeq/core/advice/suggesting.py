"""Auto: a treatment for an image or for a set of images, with the reasons."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_histeq.core.advice import examining
from napari_histeq.core.advice.choosing import ChannelChoice, plan_channel
from napari_histeq.core.advice.examining import Examination
from napari_histeq.core.advice.findings import Padding, remove_padding
from napari_histeq.core.advice.kinds import AutoSettings
from napari_histeq.core.advice.sample import has_planes, open_checked, sample_channels
from napari_histeq.core.pipeline.treatment import ByChannel, Request, Treatment, chained
from napari_histeq.core.spec.options import OPTION_NAMES
from napari_histeq.core.util.arrays import full_range

FADES = "The series grows steadily dimmer. That is not corrected, since it may be the finding."
SHARES_SHADING = "The fields share one uneven lighting, which flat-field correction would take out."
USUAL = AutoSettings()


@dataclass(frozen=True, eq=False)
class Suggestion:
    """The treatment that Auto chose, with its reasons.

    It also flags two problems that Auto leaves to the user: fading, and shared uneven lighting.
    """

    request: Treatment
    reasons: list[str]
    fades: bool = False
    shares_shading: bool = False


def examine(image: Any, options: Mapping[str, Any]) -> Examination:
    """Measure an image's padding, noise, colour and lighting, for Auto to choose steps from.

    `options` are the user's options of `enhance`. This reads pixels; pass its result to `choose`,
    which does not.
    """
    for name in options.keys() - set(OPTION_NAMES):
        raise TypeError(
            f"suggest chooses the method and its parameters, so it takes no {name!r}; "
            f"the options are kind, strength, {', '.join(OPTION_NAMES)}"
        )
    return examining.examine_image(image, Request.checked("window", **options), "dtype" in options)


def choose(examination: Examination, settings: AutoSettings = USUAL) -> Suggestion:
    """Return Auto's steps and reasons for an image that has been examined.

    No pixels are read, so this is fast enough to call whenever the strength slider moves.
    """
    asked, channels = examination.asked, examination.channels
    pairs = list(zip(channels, settings.split(len(channels)), strict=True))
    axis = None
    if len({(found.content, found.shading, own.kind) for found, own in pairs}) > 1:
        axis = asked.options.get_channel_axis(len(examination.shape))
    if axis is not None:
        asked = replace(asked, options=asked.options.for_one_channel(axis, len(examination.shape)))
    # Channels share their outliers and grain, so that one recipe usually serves them all.
    pooled, plans = examining.pool_findings(channels), []
    for x, own in pairs:
        found = replace(pooled, content=x.content, shading=x.shading, is_steady=x.is_steady)
        plans.append(plan_channel(found, examination, asked, own))
    treatments = tuple(_chain_steps(plan, examination) for plan in plans)
    treatment = treatments[0] if axis is None else ByChannel(treatments, axis)

    reasons = _merge_reasons(plans)
    if examination.fades and not asked.options.independent_axes:
        reasons.append(FADES)
    if examination.shares_shading:
        reasons.append(SHARES_SHADING)
    return Suggestion(treatment, reasons, examination.fades, examination.shares_shading)


def suggest_for_set(
    images: Iterable[Any], given: Mapping[str, Any], settings: AutoSettings = USUAL
) -> Suggestion:
    """Return one suggestion for a set of images, using only methods that are curves.

    The curves can then be fitted to all images together. The images are read one at a time.
    """
    members = [examine(image, given) for image in images]
    if not members:
        raise ValueError("there are no images to suggest for; give at least one")
    return choose(examining.pool_examinations(members), settings)


def detect_padding(image: Any, request: Request) -> Padding | None:
    """Return the padding value that is found in every channel of an image, or None.

    Nothing is looked for if the request already has the option `ignore`.
    """
    pyramid = open_checked(image, request)
    if request.options.ignore or not has_planes(pyramid, request.options):
        return None
    found = [remove_padding(sample)[1] for sample in sample_channels(pyramid, request.options)]
    if all(found) and len({own[0].value for own in found}) == 1:
        return found[0][0]
    return None


def _merge_reasons(plans: Sequence[ChannelChoice]) -> list[str]:
    """Merge the reasons of all channels into one list without repeats.

    A reason that applies to only some channels gets their numbers in front.
    """
    reasons = []
    for reason in dict.fromkeys(x for plan in plans for x in plan.reasons):
        where = [str(k) for k, plan in enumerate(plans) if reason in plan.reasons]
        channels = f"Channels {', '.join(where)}" if len(where) > 1 else f"Channel {where[0]}"
        reasons.append(reason if len(where) == len(plans) else f"{channels}: {reason}")
    return reasons


def _chain_steps(plan: ChannelChoice, image: Examination) -> Treatment:
    """Join a channel's chosen steps into one treatment, and set each step's option `dtype`."""
    steps = list(plan.steps)

    result = plan.asked.options.dtype if plan.changes_nothing else image.result_dtype
    steps[-1] = steps[-1].with_options(dtype=result)
    for index, step in enumerate(steps[:-1]):
        # Between percentiles, a step leaves a narrow range, which the next would not know of.
        spread = result if step.options.percentiles else None
        steps[index] = steps[index].with_options(dtype=spread)
        if spread and spread != "uint8" and step.options.rgb:  # the luma spans less than colours do
            steps[index + 1] = steps[index + 1].with_options(
                value_range=full_range(np.dtype(spread))
            )
    return chained(*steps)
