"""The fast half of Auto: the steps for one channel, from its findings, kind and strength."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_histeq.core.advice.examining import ChannelContent, Examination, Findings
from napari_histeq.core.advice.findings import Color
from napari_histeq.core.advice.kinds import (
    DETAIL_PARAMETERS,
    FINISHES,
    KINDS,
    UNKNOWN,
    AutoSettings,
    Kind,
)
from napari_histeq.core.advice.sample import STRETCH_PERCENTILES
from napari_histeq.core.pipeline.treatment import Request
from napari_histeq.core.util.arrays import Interval

# The specimen's grain is not raised beyond this share of the range, but this slope is allowed.
MAX_GRAIN, ALLOWED_SLOPE = 0.022, 2
# Colours and merged channels add up to white, so their bright halves must stay nearly in place.
COLOR_MIN_SLOPE = 0.8
# From a strength of 1 to 2, these three change by a factor, and the next two by a sum.
BOLD_MIN_SLOPE, BOLD_MAX_SLOPE, BOLD_NOISE = 0.6, 2.5, 4
BOLD_EXPONENT, BOLD_AMOUNT = 0.25, 0.35
# The saturated pixels of a stack gather in the few planes that are in focus, so it gets fewer.
SATURATED, STACK_SATURATED = 0.3, 0.2


@dataclass
class ChannelChoice:
    """The steps that Auto has chosen so far for one channel, and its reasons for the user."""

    asked: Request
    steps: list[Request] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    changes_nothing: bool = False

    def add(self, reason: str, method: str, amount: float = 1, **arguments: Any) -> None:
        """Append a method to the channel's steps, with the user's options, and note the reason.

        Nothing is added if `amount` rounds to 0.
        """
        amount = round(amount, 3)
        if not amount:
            return
        step, options = Request.checked(method, **arguments), self.asked.options
        if self.steps:  # the user's range is in the units of the image, not of a result
            options = replace(options, value_range=None, percentiles=None)
        chosen = {name: getattr(step.options, name) for name in step.options.changed()}
        options = replace(options, amount=options.amount * amount, **chosen)
        self.steps.append(replace(step, options=options, mask=self.asked.mask))
        if reason:
            self.reasons.append(reason)

    def ignore(self, reason: str, values: Interval) -> None:
        """Make all later steps treat a range of pixel values as padding, and note the reason."""
        if self.asked.options.ignore:  # a step ignores one interval, and passes that on
            self.add("", "window")
        self.asked = self.asked.with_options(ignore=values)
        self.reasons.append(reason)


def plan_channel(
    found: Findings, image: Examination, asked: Request, settings: AutoSettings
) -> ChannelChoice:
    """Return the steps that Auto chooses for one channel, with its reasons.

    `found` is what was measured in the channel, and `asked` holds the user's options. `settings`
    must name one kind of image, and not one for each channel.
    """
    plan, options = ChannelChoice(asked), asked.options
    has_range = bool(options.value_range or options.percentiles)
    for padding in found.paddings[:1] if has_range else found.paddings:
        low, high = map(_format_number, padding.values)
        what = f"{low} is" if low == high else f"Values from {low} to {high} are"
        share = f"{padding.share:.0%}" if padding.share >= 0.01 else "under 1%"
        plan.ignore(f"{what} padding, {share} of the pixels: ignored.", padding.values)

    if has_range:
        plan.reasons.append("The range that you chose is kept.")
        _enhance_within_range(plan, found, image, settings)
    elif found.content is ChannelContent.TOO_SMALL:
        reason = "The image is too small to tell structure from noise: a plain stretch."
        plan.add(reason, "stretch", saturated=0.35)
        if not options.rgb and len(image.shape) > 2 and image.shape[-1] in (3, 4):
            plan.reasons.append("If its last axis is red, green and blue, pass rgb=True.")
    elif found.content is ChannelContent.NOISE and image.is_merged:
        ends = _choose_percentiles(found, 1)
        plan.add("Only noise was found: kept dark.", "nahe", percentiles=ends)
    elif found.content is not ChannelContent.SIGNAL and not image.is_merged:
        what = "Only noise" if found.content is ChannelContent.NOISE else "No structure"
        plan.add(f"{what} was found, so there is nothing to bring out: left as it is.", "window")
        plan.changes_nothing = True
    else:
        _add_usual_steps(plan, found, image, settings)
    return plan


def _add_usual_steps(
    plan: ChannelChoice, found: Findings, image: Examination, settings: AutoSettings
) -> None:
    """Append to `plan` the steps for a channel that has real content.

    Those that apply come in a fixed order: flatten the lighting, stretch the colours, equalize with
    the method `nahe`, and finish with the methods that suit the kind of image.
    """
    plan.reasons.append(_describe_kind(found, settings))
    if found.hot:
        brightest = _format_number(found.hot.brightest)
        plan.reasons.append(f"A hot pixel reaches {brightest}, far above the rest: clipped.")
    kind = _limit_slopes(KINDS.get(str(settings.kind), UNKNOWN), found, image.is_merged)
    strength = settings.strength
    ends = _choose_percentiles(found, min(strength, 1))
    is_stained = settings.kind == "fluorescence" and found.color is Color.SEPARABLE
    if is_stained or plan.asked.options.by_channel:
        plan.reasons.append("Red, green and blue are treated as separate stains.")
        # One of them may be empty, and a bolder `max_noise` would turn that grey.
        _add_equalization(
            plan, kind, strength, percentiles=ends, color="channels", max_noise=kind.max_noise
        )
        return

    if kind.flattens != "never" and not image.curves_only:
        _flatten(plan, found, kind, strength, image.is_stack)
    if found.color is Color.GREY:
        saturated = STACK_SATURATED if image.is_stack else SATURATED
        _add_equalization(plan, kind, strength, percentiles=ends, saturated=saturated)
        plan.add(FINISHES["asinh"], "asinh", kind.lift * max(strength - 1, 0))
    else:
        # Stretching the luminance would take dark stains to black, and their hues with them.
        reason = "Red, green and blue are stretched alike, which keeps the hue."
        plan.add(reason, "window", color="channels", percentiles=_choose_percentiles(found, 0))
        if found.color is not Color.NATURAL and settings.kind != "photo":
            lift = KINDS["fluorescence"].lift * (strength / 2) ** 2
            plan.add(FINISHES["asinh"], "asinh", lift, color="channels")
            return
        _add_equalization(plan, kind, strength, saturated=None)

    _finish(plan, found, image, kind, strength)


def _enhance_within_range(
    plan: ChannelChoice, found: Findings, image: Examination, settings: AutoSettings
) -> None:
    """Append to `plan` Auto's steps for a channel whose working range the user has fixed.

    They are the usual equalization and finishing steps, without any that would clip or move that
    range.
    """
    is_usual = found.content is ChannelContent.SIGNAL and found.color is Color.GREY
    if settings.kind == "ct" or not is_usual:  # CT's row would narrow a window once more
        _add_equalization(plan, UNKNOWN, settings.strength, saturated=None)
        return
    kind = _limit_slopes(KINDS.get(str(settings.kind), UNKNOWN), found, image.is_merged)
    _add_equalization(plan, kind, settings.strength, saturated=None)
    # Later steps get the range too, or they would stretch an image that does not fill it.
    first_later = len(plan.steps)
    plan.add(FINISHES["asinh"], "asinh", kind.lift * max(settings.strength - 1, 0))
    _finish(plan, found, image, kind, settings.strength)
    for index, step in enumerate(plan.steps[first_later:], first_later):
        plan.steps[index] = step.with_options(value_range=plan.asked.options.value_range)


def _finish(
    plan: ChannelChoice, found: Findings, image: Examination, kind: Kind, strength: float
) -> None:
    """Append to `plan` the steps that follow equalization for this kind of image, such as CLAHE.

    Merged channels get none. A spatial step is left out if the image does not suit it, or may get
    only curves.
    """
    may_be_local = image.suits_local_contrast and not image.curves_only
    if not image.is_merged and (may_be_local or Request.checked(kind.finish).is_curve):
        plan.add(FINISHES[kind.finish], kind.finish, _scale_amount(kind.amount, found, strength))
        if kind.detail:
            amount = _scale_amount(kind.detail, found, strength)
            plan.add(FINISHES["detail"], "detail", amount, **DETAIL_PARAMETERS)


def _scale_amount(amount: float, found: Findings, strength: float) -> float:
    """Return how much of a finishing step to blend in, from 0 to 1, at Auto's `strength`.

    Such a step amplifies noise too, so a noisy image gets less than `amount`. At a strength of 2,
    the noise is disregarded.
    """
    usual = amount / (1 + found.grain / (3 * MAX_GRAIN))
    return float(np.interp(strength, (0, 1, 2), (0, usual, min(amount + BOLD_AMOUNT, 1))))


def _limit_slopes(kind: Kind, found: Findings, is_merged: bool) -> Kind:
    """Return `kind` with tighter limits on the slope of the curve, to suit one image.

    The maximum is lowered for a noisy image. The minimum is raised for colour or merged channels,
    whose bright parts would otherwise turn white.
    """
    if is_merged or found.color is not Color.GREY:
        kind = kind._replace(min_slope=max(kind.min_slope, COLOR_MIN_SLOPE))
    calm_slope = MAX_GRAIN / max(found.grain, 1e-9)
    return kind._replace(max_slope=min(kind.max_slope, max(calm_slope, ALLOWED_SLOPE)))


def _describe_kind(found: Findings, settings: AutoSettings) -> str:
    if settings.kind:
        source = f"from {settings.kind_source}" if settings.kind_source else "as you chose"
        return f"The kind is {settings.kind}, {source}."
    hint = "For a bolder one, choose a kind, such as fluorescence, xray or ct."
    if found.has_soft_tissue:
        hint = "If this is a CT, choose the kind ct to spread out its soft tissue."
    elif found.color is Color.SEPARABLE:
        hint = "If red, green and blue are separate stains, choose the kind fluorescence."
    return f"No kind is known, so the treatment is cautious. {hint}"


def _choose_percentiles(found: Findings, widening: float) -> Interval | None:
    """Return the percentiles for the ends of the working range, or None to keep all values.

    With a `widening` of 0, both tails are clipped as in a plain stretch. With 1, only hot pixels
    and the pixels that are blended with padding are clipped.
    """
    tail = STRETCH_PERCENTILES[0] * (1 - widening)
    low, high = tail, max(tail, found.hot.percent if found.hot else 0)
    for padding in found.paddings:
        low, high = low + padding.rim[0], high + padding.rim[1]
    return (round(low, 4), round(100 - high, 4)) if low or high else None


def _flatten(
    plan: ChannelChoice, found: Findings, kind: Kind, strength: float, is_stack: bool
) -> None:
    if not (shading := found.shading):
        return
    if is_stack and not found.is_steady:
        plan.reasons.append("The background is not flattened: that would even out the planes.")
    elif shading.is_certain or kind.flattens in ("if likely", f"under {shading.objects}"):
        if shading.frame:
            top = _format_number(shading.frame[1])
            plan.ignore(f"Values up to {top} are a dark frame: ignored.", shading.frame)
        outcome = "taken out" if strength >= 1 else "reduced"
        reason = f"The lighting is uneven: its smooth part is {outcome}."
        how = {"objects": shading.objects, "shading": shading.shading, "size": shading.size}
        plan.add(reason, "flatten", min(strength, 1), saturated=None, **how)
    else:
        name = "fluorescence" if shading.objects == "bright" else "brightfield"
        plan.reasons.append(f"If the lighting is uneven, the kind {name} takes that out.")


def _add_equalization(plan: ChannelChoice, kind: Kind, strength: float, **arguments: Any) -> None:
    """Append noise-aware equalization (the method `nahe`) to the steps of `plan`.

    Below a `strength` of 1, its curve is blended with a straight line. Above 1, its limits on slope
    and noise are loosened. At 0, a linear `window` step is appended instead.
    """
    if not round(strength, 3):
        plan.add(
            "The curve is a straight line.", "window", percentiles=arguments.get("percentiles")
        )
        return
    boldness = max(strength - 1, 0)
    parameters = {
        "min_slope": round(kind.min_slope * BOLD_MIN_SLOPE**boldness, 3),
        "max_slope": round(kind.max_slope * BOLD_MAX_SLOPE**boldness, 1),
        "max_noise": round(kind.max_noise * BOLD_NOISE**boldness, 4),
        "exponent": round(kind.exponent + BOLD_EXPONENT * boldness, 3),
    }
    reason = "Contrast is moved to the values that carry structure, as far as the noise allows."
    plan.add(reason, "nahe", min(strength, 1), **parameters | arguments)


def _format_number(value: float) -> str:
    text = f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e15 else f"{value:.4g}"
    return "−" + text[1:] if text.startswith("-") else text
