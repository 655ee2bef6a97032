"""`fit_image`, where every enhancement starts; and the fit of steps and of separate channels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeAlias, TypeVar, overload

import numpy as np

from napari_histeq.core.counting.parts import PerChannel
from napari_histeq.core.image.inputs import (
    Resolutions,
    get_resolutions,
    in_axis_order,
    is_lazy,
    masked,
)
from napari_histeq.core.image.pyramids import wrapped_like
from napari_histeq.core.mapping.mappings import CurveMapping, Search
from napari_histeq.core.mapping.output import Output
from napari_histeq.core.mapping.transfer import Transfer
from napari_histeq.core.pipeline.documents import write_record
from napari_histeq.core.pipeline.enhancing import fit_request
from napari_histeq.core.pipeline.fit import Fit
from napari_histeq.core.pipeline.splitting import find_channel_axis, naming, take_channel
from napari_histeq.core.pipeline.stored_curves import make_identity
from napari_histeq.core.pipeline.treatment import ByChannel, Request, Treatment, chained
from napari_histeq.core.spec.options import EarlierSteps
from napari_histeq.core.util.arrays import Array, DType, Interval, Region, Shape, hull
from napari_histeq.core.util.threads import cached_property

Answer = TypeVar("Answer")


class CompositeFit:
    """Several fits on one image: steps in turn, of which any may have a fit for each channel."""

    def __init__(
        self, image: Any, treatment: Treatment, unrounded: bool, made: Sequence["StepFits"] = ()
    ) -> None:
        """Set up a treatment of several steps or channels on an image. No pixel is read yet.

        With `unrounded`, the result stays in floats, for a step that follows. `made` holds the fits
        of all steps, if the caller has them already.
        """

        def align_mask(request: Request) -> Request:
            return replace(request, mask=in_axis_order(request.mask, image, request.options.rgb))

        self.image, self._unrounded, self._made = image, unrounded, made
        # Masks are aligned now, since only the original has xarray's names for its axes.
        self.treatment = treatment.map(align_mask)

    @cached_property
    def steps(self) -> list["StepFits"]:
        """The fits of each step, whose input is the unrounded result of the step before it."""
        if self._made:
            return list(self._made)
        first, *others = self.treatment.steps
        fits = [_fit_step(self.image, first, self._unrounded or bool(others))]
        for step in others:
            with naming(f"step {len(fits)}"):
                image, earlier = _make_input(self.image, fits[-1])
            is_last = len(fits) == len(others)
            fits.append(_fit_step(image, step.after(earlier), self._unrounded or not is_last))
        return fits

    @property
    def search(self) -> Search | None:
        """The values that were tried for the last step's automatic parameter, with their scores.

        It is None if that step has no such parameter.
        """
        return self.steps[-1].each[0].search

    def result(self) -> Any:
        return wrapped_like(self.image, self.results(), is_plain=bool(self.treatment.earlier))

    def results(self) -> list[Any]:
        steps = self.steps
        with naming(f"step {len(steps)}" if len(steps) > 1 else None):
            return _stack_results(steps[-1])

    def no_data(self) -> list[Any]:
        return _stack_no_data(self.steps[-1])

    def as_earlier(self) -> EarlierSteps:
        return _join_earlier(self.steps[-1])

    def compute_region(self, region: Region) -> Array:
        last = self.steps[-1]
        fits, inner = _select(last, region)
        if last.axis is None:
            return fits[0].compute_region(inner)
        stack = np.stack([fit.compute_region(inner) for fit in fits], last.axis)
        return stack.astype(np.result_type(stack, self.as_earlier().dtype), copy=False)

    def prepare(self, region: Region) -> None:
        for step in self.steps:
            fits, inner = _select(step, region)
            for fit in fits:
                fit.prepare(inner)

    @property
    def has_parts(self) -> bool:
        return any(step.axis is not None or step.each[0].has_parts for step in self.steps)

    @property
    def working_range(self) -> Interval:
        return hull(_ask_each(self.steps[0], lambda fit: fit.working_range))

    @property
    def result_range(self) -> Interval:
        return hull(_ask_each(self.steps[-1], lambda fit: fit.result_range))

    @property
    def result_dtype(self) -> DType | None:
        is_set = any(fit.result_dtype is not None for step in self.steps for fit in step.each)
        return self.as_earlier().dtype if is_set else None

    def find_ranges(self, region: Region) -> tuple[Interval, Interval]:
        firsts, in_first = _select(self.steps[0], region)
        lasts, in_last = _select(self.steps[-1], region)
        return firsts[0].find_ranges(in_first)[0], lasts[0].find_ranges(in_last)[1]

    def find_black_and_white(self, region: Region) -> Interval:
        firsts, in_first = _select(self.steps[0], region)
        return firsts[0].find_black_and_white(in_first)

    def find_curves(
        self, region: Region, whole: Shape | None = None
    ) -> list[tuple[CurveMapping, Output]]:
        each = []
        for step in self.steps:
            fits, inner = _select(step, region)
            each.append(fits[0].find_curves(inner, whole and _without_axis(whole, step.axis)))
        if len(set(map(len, each))) != 1:  # some step is no curve
            return []
        return [reduce(_compose_curves, curves) for curves in zip(*each, strict=True)]

    def describe(self) -> Treatment:
        return self._collect(lambda fit: fit.describe())

    def record(self, source: str) -> dict[str, Any]:
        return write_record(self.describe(), source)

    def with_curves(self) -> Treatment:
        return self._collect(lambda fit: fit.with_curves())

    def _collect(self, ask: Callable[["Fitted"], Treatment]) -> Treatment:
        """Build a treatment of the same steps and channels, from what each one's fit reports.

        `ask` turns a fit into a treatment, such as its request with the fitted curves attached.
        """
        steps = []
        for asked, fits in zip(self.treatment.steps, self.steps, strict=True):
            if not isinstance(asked, ByChannel):
                steps.append(ask(fits.each[0]))
                continue
            pairs = zip(asked.channels, fits.each, strict=True)
            channels = tuple(ask(fit) if own else None for own, fit in pairs)
            outcome = {
                "working_range": list(hull([fit.working_range for fit in fits.each])),
                "result_range": list(hull([fit.result_range for fit in fits.each])),
            }
            steps.append(ByChannel(channels, asked.axis, asked.channel_names, outcome))
        return chained(*steps)


Fitted: TypeAlias = Fit | CompositeFit
"""Any treatment on an image. Both classes answer the same questions; `Fit` explains each."""
StepFits: TypeAlias = PerChannel[Fitted]
"""The fit of one step: a single fit, or one for each channel."""


@overload
def fit_image(image: Any, treatment: Request, unrounded: bool = False) -> Fit: ...
@overload
def fit_image(image: Any, treatment: Treatment, unrounded: bool = False) -> Fitted: ...
def fit_image(image: Any, treatment: Treatment, unrounded: bool = False) -> Fitted:
    """Set up any treatment on an image. Call `result()` on what this returns.

    With `unrounded`, the result stays in floats, for a step that follows.
    """
    if isinstance(treatment, Request):
        return fit_request(image, treatment, unrounded)
    return CompositeFit(image, treatment, unrounded)


@dataclass(frozen=True, eq=False)
class Intermediate:
    """The unrounded result of some steps, on which any number of next steps can be tried."""

    image: Any
    """Floats in the result's units; a masked array where those steps found no data."""
    earlier: EarlierSteps
    """What the next step must be told, through `Treatment.after`."""
    fit: Fitted

    def followed_by(self, image: Any, treatment: Treatment, last: Fit) -> CompositeFit:
        """Return a whole treatment's fit, from the fits of these earlier steps and its `last`.

        Nothing is fitted again.
        """
        earlier: list[StepFits] = [PerChannel([self.fit])]
        if isinstance(self.fit, CompositeFit):
            earlier = self.fit.steps
        return CompositeFit(image, treatment, False, [*earlier, PerChannel([last])])


def run_unrounded(image: Any, treatment: Treatment) -> Intermediate:
    """Apply a treatment, and return its result in floats, ready to be a further step's input.

    The result is lazy if the image is.
    """
    fit = fit_image(image, treatment, unrounded=True)
    return Intermediate(*_make_input(image, PerChannel([fit])), fit)


def _fit_step(image: Any, step: Treatment, unrounded: bool) -> StepFits:
    if not isinstance(step, ByChannel):
        return PerChannel([fit_image(image, step, unrounded)])
    axis, fits = find_channel_axis(image, step), []
    for index in range(len(step.channels)):
        with naming(f"channel {index}"):
            channel, own = take_channel(image, step, index)
            fits.append(fit_image(channel, own or make_identity(channel, step.earlier), unrounded))
    return PerChannel(fits, axis)


def _make_input(original: Any, step: StepFits) -> tuple[Any, EarlierSteps]:
    """Return a step's result as the next step's input, with the `EarlierSteps` that describe it.

    Pixels that have no data are masked in that input.
    """
    images = list(map(masked, _stack_results(step), _stack_no_data(step)))
    return Resolutions(images) if get_resolutions(original) else images[0], _join_earlier(step)


def _ask_each(step: StepFits, ask: Callable[[Fitted], Answer]) -> list[Answer]:
    """Call `ask` on the fit of each channel of a step, and return the answers as a list.

    If it raises a `ValueError`, the message is made to name the channel.
    """
    answers = []
    for index, fit in enumerate(step.each):
        with naming(None if step.axis is None else f"channel {index}"):
            answers.append(ask(fit))
    return answers


def _select(step: StepFits, region: Region) -> tuple[Sequence[Fitted], Region]:
    """Return the fits of those channels of a step that a region of the image covers.

    Also return the region without its channel axis, since each of those fits sees one channel.
    """
    if step.axis is None:
        return step.each, region
    return step.each[region[step.axis]], _without_axis(region, step.axis)


def _without_axis(by_axis: tuple[Answer, ...], axis: int | None) -> tuple[Answer, ...]:
    return by_axis if axis is None else by_axis[:axis] + by_axis[axis + 1 :]


def _stack(channels: Sequence[Any], axis: int | None) -> Any:
    if axis is None:
        return channels[0]
    if not any(map(is_lazy, channels)):
        return np.stack(channels, axis)
    import dask.array as da  # slow to import

    return da.stack(channels, axis)


def _stack_results(step: StepFits) -> list[Any]:
    by_resolution = zip(*_ask_each(step, lambda fit: fit.results()), strict=True)
    return [_stack(channels, step.axis) for channels in by_resolution]


def _stack_no_data(step: StepFits) -> list[Any]:
    stacks: list[Any] = []
    for flags in zip(*_ask_each(step, lambda fit: fit.no_data()), strict=True):
        example = next((x for x in flags if x is not None), None)
        if example is None:
            stacks.append(None)
        else:
            filled = [np.zeros_like(example) if x is None else x for x in flags]
            stacks.append(_stack(filled, step.axis))
    return stacks


def _join_earlier(step: StepFits) -> EarlierSteps:
    """Return one `EarlierSteps` that describes the results of all channels of a step.

    Its type is one that can hold the values of every channel.
    """
    each = _ask_each(step, lambda fit: fit.as_earlier())
    return EarlierSteps(
        np.result_type(*(own.dtype for own in each)),
        hull([own.byte_range for own in each]),
        frozenset.union(*(own.ignored for own in each)),
        frozenset.intersection(*(own.masked for own in each)),
    )


def _compose_curves(
    first: tuple[CurveMapping, Output], second: tuple[CurveMapping, Output]
) -> tuple[CurveMapping, Output]:
    """Join two curves into one, on the bins of the first. It is for drawing, and not exact."""
    (curve, output), (following, final) = first, second
    levels = following.map_values(curve.widen_output(output).encode(curve.transfer.levels))
    return CurveMapping(curve.level_range, Transfer(levels), following.top, curve.counts), final
