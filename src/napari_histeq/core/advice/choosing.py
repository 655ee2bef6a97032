"""The fast half of Auto: the steps for one channel, from its findings, kind and strength.

They are always the same, and any may be left out: flatten, stretch the colours, `nahe`, finish.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_histeq.core.advice.examining import Content, Examination, Findings
from napari_histeq.core.advice.findings import Color
from napari_histeq.core.advice.kinds import KINDS, LIFT, UNKNOWN, AutoSettings, Kind
from napari_histeq.core.advice.lighting import Shading
from napari_histeq.core.advice.sample import SMALL_SIDE, STRETCH_PERCENTILES
from napari_histeq.core.image.sampling import plane_axes
from napari_histeq.core.pipeline.treatment import Request

# Shares of the range at a strength of 1: the most noise in the background, and in the specimen.
MAX_NOISE, MAX_GRAIN = 0.015, 0.065
# Even a grainy picture may be this steep, so that the strength always acts.
ALLOWED_SLOPE = 1.5
# Merged channels add up to white, so their bright halves must stay where a stretch has them.
MERGED_MIN_SLOPE = 0.8
# From a strength of 1 to 2, these three change by a factor, and the next two by a sum.
BOLD_MIN_SLOPE, BOLD_MAX_SLOPE, BOLD_NOISE = 0.6, 2.5, 4
BOLD_EXPONENT, BOLD_AMOUNT = 0.25, 0.35
# The saturated pixels of a stack gather in the few planes that are in focus, so it gets fewer.
STACK_SATURATED = 0.2
VIVID_LIFT = 0.3


@dataclass
class Plan:
    """The steps for one channel, and the reasons for them."""

    asked: Request
    steps: list[Request] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    changes_nothing: bool = False

    def add(self, reason: str, method: str, amount: float = 1, **arguments: Any) -> None:
        """Append a step that keeps the user's options, unless its amount is 0."""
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

    def ignore(self, reason: str, values: tuple[float, float]) -> None:
        """Leave some values out of all later steps."""
        if self.asked.options.ignore:  # a step ignores one interval, and passes that on
            self.add("", "window")
        self.asked = replace(self.asked, options=replace(self.asked.options, ignore=values))
        self.reasons.append(reason)


def plan_channel(
    found: Findings, image: Examination, asked: Request, settings: AutoSettings
) -> Plan:
    """Choose the steps for a channel. `settings` has a single kind."""
    plan, options, strength = Plan(asked), asked.options, settings.strength
    has_range = bool(options.value_range or options.percentiles)
    for padding in found.paddings[:1] if has_range else found.paddings:
        low, high = map(_format_number, padding.values)
        what = f"{low} is" if low == high else f"Values from {low} to {high} are"
        share = f"{padding.share:.0%}" if padding.share >= 0.01 else "under 1%"
        plan.ignore(f"{what} padding, {share} of the pixels: ignored.", padding.values)

    if has_range:
        plan.reasons.append("The range that you chose is kept.")
        # A kind's row is made for the whole range: CT's would narrow a window once more.
        _equalize(plan, UNKNOWN, 0, strength, saturated=None)
    elif found.content is Content.TOO_SMALL:
        reason = "The image is too small to tell structure from noise: a plain stretch."
        plan.add(reason, "stretch", saturated=0.35)
        if not options.rgb and len(image.shape) > 2 and image.shape[-1] in (3, 4):
            plan.reasons.append("If its last axis is red, green and blue, pass rgb=True.")
    elif found.content is not Content.SIGNAL and not image.is_merged:
        what = "All pixels are equal" if found.content is Content.FLAT else "Only noise was found"
        plan.add(f"{what}, so there is nothing to bring out: left as it is.", "window")
        plan.changes_nothing = True
    else:
        _enhance(plan, found, image, settings)
    return plan


def _enhance(plan: Plan, found: Findings, image: Examination, settings: AutoSettings) -> None:
    kind, options = KINDS.get(str(settings.kind), UNKNOWN), plan.asked.options
    # `nahe` keeps an empty channel dark only if it is neither blended nor bold.
    strength = 1 if found.content is Content.NOISE else settings.strength
    plan.reasons.append(_describe_kind(found, settings))
    if found.hot:
        brightest = _format_number(found.hot.brightest)
        plan.reasons.append(f"A hot pixel reaches {brightest}, far above the rest: clipped.")
    if image.is_merged:
        plan.reasons.append("Channels add up where they overlap, so each is treated gently.")
    ends = _choose_percentiles(found, min(strength, 1))
    gentle = kind._replace(min_slope=max(kind.min_slope, MERGED_MIN_SLOPE))
    if options.by_channel or (settings.kind == "fluorescence" and found.color is Color.SEPARABLE):
        plan.reasons.append("Red, green and blue are treated as separate stains.")
        _equalize(
            plan, gentle, 0, strength, percentiles=ends, color="channels", max_noise=MAX_NOISE
        )
        return

    if found.shading and kind.flattens != "never" and not image.curves_only:
        _flatten(plan, found.shading, kind, strength, found.is_steady or not image.is_stack)
    if found.color is Color.GREY:
        own = {"saturated": STACK_SATURATED} if image.is_stack else {}
        _equalize(
            plan,
            gentle if image.is_merged else kind,
            found.grain,
            strength,
            percentiles=ends,
            **own,
        )
    else:
        # Stretching the luminance would take dark stains to black, and their hues with them.
        reason = "Red, green and blue are stretched alike, which keeps the hue."
        plan.add(reason, "window", color="channels", percentiles=_choose_percentiles(found, 0))
        if found.color is not Color.NATURAL:
            plan.add(LIFT.reason, LIFT.method, VIVID_LIFT * strength, color="channels")
            return
        _equalize(plan, kind, found.grain, strength, saturated=None)
    if not image.is_merged:
        _finish(plan, kind, found.grain, strength, image)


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


def _choose_percentiles(found: Findings, widening: float) -> tuple[float, float] | None:
    """Return a working range without outliers: a plain stretch's at 0, and all the rest at 1."""
    low = high = STRETCH_PERCENTILES[0] * (1 - widening)
    if found.hot:
        high = max(high, found.hot.percent)
    for padding in found.paddings:
        low, high = low + padding.rim[0], high + padding.rim[1]
    return (round(low, 4), round(100 - high, 4)) if low or high else None


def _flatten(plan: Plan, shading: Shading, kind: Kind, strength: float, is_steady: bool) -> None:
    if not is_steady:
        plan.reasons.append("The background is not flattened: that would even out the planes.")
    elif shading.is_certain or kind.flattens == "if likely":
        if shading.frame:
            top = _format_number(shading.frame[1])
            plan.ignore(f"Values up to {top} are a dark frame: ignored.", shading.frame)
        reason = f"The lighting is uneven: it is {'taken out' if strength >= 1 else 'reduced'}."
        how = {"objects": shading.objects, "shading": shading.shading, "size": shading.size}
        plan.add(reason, "flatten", min(strength, 1), saturated=None, **how)
    else:
        name = "fluorescence" if shading.objects == "bright" else "brightfield"
        plan.reasons.append(f"If the lighting is uneven, the kind {name} takes that out.")


def _equalize(plan: Plan, kind: Kind, grain: float, strength: float, **arguments: Any) -> None:
    """Add `nahe`: blended with a straight line below a strength of 1, and freer above it."""
    if not round(strength, 3):
        ends = arguments.get("percentiles")
        plan.add("The strength is 0: a straight line.", "window", percentiles=ends)
        return
    boldness = max(strength - 1, 0)
    steepest = min(kind.max_slope, max(MAX_GRAIN / max(grain, 1e-9), ALLOWED_SLOPE))
    parameters = {
        "min_slope": round(kind.min_slope * BOLD_MIN_SLOPE**boldness, 3),
        "max_slope": round(steepest * BOLD_MAX_SLOPE**boldness, 1),
        "max_noise": round(MAX_NOISE * BOLD_NOISE**boldness, 4),
        "exponent": round(kind.exponent + BOLD_EXPONENT * boldness, 3),
    }
    reason = "Contrast is moved to the values that carry structure, as far as the noise allows."
    plan.add(reason, "nahe", min(strength, 1), **parameters | arguments)


def _finish(plan: Plan, kind: Kind, grain: float, strength: float, image: Examination) -> None:
    """Add the kind's finishing step. It raises noise too, so a grainy picture gets less of it."""
    sides = [image.shape[axis] for axis in plane_axes(image.shape, image.asked.options)]
    # A spatial step fits each plane alone, which would even out the planes of a stack.
    needs_curve = image.curves_only or image.is_stack or plan.asked.mask is not None
    if (needs_curve or min(sides) < SMALL_SIDE) and not Request.checked(
        kind.finish.method
    ).is_curve:
        return
    usual = kind.amount / (1 + grain / (2 * MAX_GRAIN))
    amount = np.interp(strength, (0, 1, 2), (0, usual, min(kind.amount + BOLD_AMOUNT, 1)))
    plan.add(kind.finish.reason, kind.finish.method, float(amount))


def _format_number(value: float) -> str:
    text = f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e15 else f"{value:.4g}"
    return "−" + text[1:] if text.startswith("-") else text
