"""From findings to steps, each with its reason. When in doubt, it does less."""

from dataclasses import dataclass, field, replace
from typing import Any

from napari_histeq.core.advice.examining import Content, Findings
from napari_histeq.core.advice.findings import Color
from napari_histeq.core.pipeline.treatment import Request

# Nearer to a straight line: for bright-field and stains; and for channels, which add up to white.
GENTLE_MIN_SLOPE, COMPOSITE_MIN_SLOPE = 0.75, 0.65
# Nearly straight: lifting a noisy dim end adds grain and haze, and flattens the bright things.
NEARLY_STRAIGHT = {"min_slope": 0.9, "max_slope": 1.2}
# Where the dim values are the flanks of bright objects, lifting them makes those swell.
FLANK_MIN_SLOPE = 0.85
# The saturated pixels of a stack gather in the few planes that are in focus.
STACK_SATURATED = 0.2
# Tissue gets the steepest of these slopes that keeps its noise under this share of the range.
TISSUE_SLOPES, MAX_TISSUE_NOISE = (3, 5, 10, 20, 30), 0.05
MAX_TISSUE_NOISE_FOR_LOCAL = 0.008
# More contrast in an empty, lit background would only show its dust and shading.
MAX_LIT_NOISE = 0.001
COLOR_PERCENTILES = (0.1, 99.9)
# Local contrast raises noise too, so a noisy picture gets less; and it dulls stains.
LOCAL_AMOUNT, MEDIUM_LOCAL_AMOUNT, SMALL_LOCAL_AMOUNT = 0.8, 0.5, 0.35


@dataclass
class Plan:
    """The steps for one channel, or for all alike, and why."""

    asked: Request
    """It has the user's options and mask, which every step keeps."""
    steps: list[Request] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    changes_nothing: bool = False

    def add(self, reason: str, method: str, **arguments: Any) -> None:
        step, options = Request.checked(method, **arguments), self.asked.options
        if self.steps:  # the range is the first step's
            options = replace(options, value_range=None, percentiles=None)
        chosen = {name: getattr(step.options, name) for name in step.options.changed()}
        chosen["amount"] = options.amount * step.options.amount
        self.steps.append(replace(step, options=replace(options, **chosen), mask=self.asked.mask))
        self.reasons += [reason] * bool(reason)

    def set(self, reason: str, **options: Any) -> None:
        self.asked = replace(self.asked, options=replace(self.asked.options, **options))
        self.reasons += [reason] * bool(reason)


@dataclass(frozen=True)
class Limits:
    """What limits the choice, besides the options."""

    curves_only: bool = False
    is_composite: bool = False


def plan_for(found: Findings, asked: Request, limits: Limits) -> Plan:
    plan, options = Plan(asked), asked.options
    if padding := found.padding:
        reason = f"{_number(padding.value)} is padding, {padding.share:.0%} of the pixels: ignored."
        plan.set(reason, ignore=(padding.value, padding.value))
    if options.value_range or options.percentiles:
        reason = "The range that you chose is kept, and faint structure within it is brought out."
        plan.add(reason, "nahe", saturated=None)
        return plan
    if found.content is Content.TOO_SMALL:
        reason = "The image is too small to tell structure from noise: a plain stretch."
        plan.add(reason, "stretch", saturated=0.35)
        return plan
    if not found.has_signal and not limits.is_composite:
        what = "All pixels are equal" if found.content is Content.FLAT else "Only noise was found"
        plan.add(f"{what}, so there is nothing to bring out: left as it is.", "window")
        plan.changes_nothing = True
        return plan
    if hot := found.hot:
        reason = f"A hot pixel reaches {_number(hot.brightest)}, far above the rest: clipped."
        plan.set(reason, percentiles=(0, round(100 - hot.percent, 2)))

    is_free = not (limits.curves_only or options.mask or options.outside == "keep")
    if is_free and not options.by_channel:
        _flatten(plan, found)
    _equalize(plan, found, limits)
    if is_free and asked.mask is None and not (limits.is_composite or found.is_small):
        _add_local_contrast(plan, found)
    return plan


def _flatten(plan: Plan, found: Findings) -> None:
    shading = found.shading
    if shading is None or (shading.frame and plan.asked.options.ignore):
        return
    if shading.frame:
        reason = f"Values up to {_number(shading.frame[1])} are a dark frame: ignored."
        plan.set(reason, ignore=shading.frame)
    plan.add(
        "The lighting is uneven: it is taken out.",
        "flatten",
        size=shading.size,
        objects=shading.objects,
        shading=shading.shading,
        saturated=None,
    )


def _equalize(plan: Plan, found: Findings, limits: Limits) -> None:
    color = Color.GREY if plan.asked.options.by_channel else found.color
    if color in (Color.NATURAL, Color.TINTED):
        # Stretching the luma would take dark stains to black, and their hues with them.
        reason = "Red, green and blue are stretched alike, which keeps colours apart."
        plan.add(reason, "window", color="channels", percentiles=COLOR_PERCENTILES)
        if found.is_dark and found.content is not Content.SUBJECT:
            plan.add("Faint structure is brought out.", "nahe", saturated=None)
    elif color is Color.STAINS:
        reason = "Red, green and blue look like separate stains: each gets a gentle curve."
        plan.add(reason, "nahe", color="channels", min_slope=GENTLE_MIN_SLOPE)
    elif limits.is_composite:
        reason = "Faint structure is brought out gently, since channels add up where they overlap."
        plan.add(reason * found.has_signal, "nahe", min_slope=COMPOSITE_MIN_SLOPE)
    elif found.content is Content.TISSUE:
        calm = [slope for slope in TISSUE_SLOPES if slope * found.noise <= MAX_TISSUE_NOISE]
        plan.add(
            "Much of the picture lies in a narrow band of values, as soft tissue does in CT: "
            "that band is spread out.",
            "nahe",
            max_slope=max(calm, default=TISSUE_SLOPES[0]),
            min_slope=0.2,
            max_noise=0.05,
            exponent=1,
        )
    elif plan.steps and found.shading and found.shading.objects == "dark":
        plan.add(
            "The range is filled gently, so that dark objects keep their detail.",
            "nahe",
            min_slope=GENTLE_MIN_SLOPE,
        )
    elif found.content is Content.ON_LIT_BACKGROUND:
        reason = "The objects are brought out, and their even background is kept calm."
        plan.add(reason, "nahe", min_slope=GENTLE_MIN_SLOPE, max_noise=MAX_LIT_NOISE)
    elif found.content is Content.FAINT_OBJECTS:
        plan.add("Faint objects are brought out, as far as the noise allows.", "nahe", exponent=1)
    elif plan.steps or found.content is Content.SUBJECT:
        plan.add("Faint structure is brought out, as far as the noise allows.", "nahe")
    elif found.content is Content.SPECIMEN:
        plan.add("The range is filled gently.", "nahe", **NEARLY_STRAIGHT)
    elif found.is_clean:
        reason = "Faint structure is brought out a little, so that bright objects keep their shape."
        plan.add(reason, "nahe", min_slope=FLANK_MIN_SLOPE, exponent=1)
    else:
        reason = "The range is filled with nearly a straight line: more would show the noise."
        in_a_stack = {"saturated": STACK_SATURATED} if found.frames[1:] else {}
        plan.add(reason, "nahe", **NEARLY_STRAIGHT, **in_a_stack)


def _add_local_contrast(plan: Plan, found: Findings) -> None:
    if found.content is Content.TISSUE and found.noise < MAX_TISSUE_NOISE_FOR_LOCAL:
        reason = "Some local contrast is added, for what lies outside that band."
        plan.add(reason, "clahe", clip_limit=2, amount=MEDIUM_LOCAL_AMOUNT)
    elif found.content is Content.SUBJECT:
        amount = LOCAL_AMOUNT
        if found.is_noisy and found.color is not Color.TINTED:
            amount = MEDIUM_LOCAL_AMOUNT if found.color is Color.GREY else SMALL_LOCAL_AMOUNT
        plan.add("Structure fills the field: some local contrast is added.", "clahe", amount=amount)
    elif found.content is Content.SPECIMEN:
        reason = "The structure has little noise: some local contrast is added."
        plan.add(reason, "clahe", clip_limit=2, amount=MEDIUM_LOCAL_AMOUNT)
    elif plan.steps[-1].name == "window":
        plan.add("A little local contrast is added.", "clahe", amount=SMALL_LOCAL_AMOUNT)


def _number(value: float) -> str:
    text = f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e15 else f"{value:.4g}"
    return text.replace("-", "−", text.startswith("-"))
