"""Fitting any treatment: steps in turn and channels side by side, down to single requests."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar, overload

import numpy as np

from napari_histeq.core.counting.parts import Part, PerChannel
from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.image.inputs import in_axis_order, is_lazy
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.mapping.mapper import Mapper, from_table
from napari_histeq.core.mapping.mappings import CurveMapping, Unchanged
from napari_histeq.core.mapping.output import Output
from napari_histeq.core.mapping.transfer import Transfer
from napari_histeq.core.pipeline.enhancing import fit_request
from napari_histeq.core.pipeline.fit import Fit, Mapped
from napari_histeq.core.pipeline.fitted import Fitted, Intermediate
from napari_histeq.core.pipeline.fitted_curve import AppliedCurve
from napari_histeq.core.pipeline.record import chain_record, channels_record
from napari_histeq.core.pipeline.request import Request
from napari_histeq.core.pipeline.splitting import channel_axis_of, channel_of, naming
from napari_histeq.core.pipeline.treatment import ByChannel, Treatment, chained
from napari_histeq.core.spec.options import EarlierSteps
from napari_histeq.core.util.arrays import Array, DType, Interval, Region, Shape, full_range, hull
from napari_histeq.core.util.threads import cached_property

Answer = TypeVar("Answer")


@overload
def fit_image(image: Any, treatment: Request) -> Fit: ...
@overload
def fit_image(image: Any, treatment: Treatment) -> Fitted: ...
def fit_image(image: Any, treatment: Treatment) -> Fitted:
    """Only what the treatment needs will be counted. One that has its curves is only applied."""
    return _fit(image, treatment, unrounded=False)


def run_unrounded(image: Any, treatment: Treatment) -> Intermediate:
    """The input of whatever follows these steps. It is lazy if the image is."""
    return Intermediate.of(ChainFit(image, treatment, unrounded=True).fits)


def _fit(image: Any, treatment: Treatment, unrounded: bool) -> Fitted:
    if isinstance(treatment, Request):
        return (AppliedCurve if treatment.curve else fit_request)(image, treatment, unrounded)
    # Only the original has xarray's names for its axes.
    treatment = treatment.map(
        lambda x: replace(x, mask=in_axis_order(x.mask, image, x.options.rgb))
    )
    if isinstance(treatment, ByChannel):
        return ChannelsFit(image, treatment, unrounded)
    return ChainFit(image, treatment, unrounded)


class ChainFit(Fitted):
    """Each step is fitted to the unrounded result of the one before."""

    def __init__(self, image: Any, treatment: Treatment, unrounded: bool) -> None:
        self.image, self.treatment, self._unrounded = image, treatment, unrounded

    @cached_property
    def fits(self) -> list[Fitted]:
        first, *others = self.treatment.steps
        fits = [_fit(self.image, first, self._unrounded or bool(others))]
        for step in others:
            with naming(f"step {len(fits)}"):
                before = Intermediate.of(fits)
            is_last = len(fits) == len(others)
            fits.append(_fit(before.image, before.adapt(step), self._unrounded or not is_last))
        return fits

    def results(self) -> list[Any]:
        last = self.fits[-1]
        with naming(f"step {len(self.fits)}"):
            return last.results()

    def no_data(self) -> list[Any]:
        return self.fits[-1].no_data()

    def as_earlier(self) -> EarlierSteps:
        return self.fits[-1].as_earlier()

    def compute_region(self, region: Region) -> Array:
        return self.fits[-1].compute_region(region)

    def prepare(self, region: Region) -> None:
        for fit in self.fits:
            fit.prepare(region)

    @property
    def working_range(self) -> Interval:
        return self.fits[0].working_range

    @property
    def result_range(self) -> Interval:
        return self.fits[-1].result_range

    def find_ranges(self, region: Region) -> tuple[Interval, Interval]:
        return self.fits[0].find_ranges(region)[0], self.fits[-1].find_ranges(region)[1]

    @property
    def result_dtype(self) -> DType | None:
        is_set = any(fit.result_dtype is not None for fit in self.fits)
        return self.as_earlier().dtype if is_set else None

    def find_curves(
        self, region: Region, whole: Shape | None = None
    ) -> list[tuple[CurveMapping, Output]]:
        each = (
            [fit.find_curves(region, whole) for fit in self.fits] if self.treatment.is_curve else []
        )
        if len(set(map(len, each))) != 1:
            return []
        return [reduce(_composed, steps) for steps in zip(*each, strict=True)]

    @property
    def has_parts(self) -> bool:
        return any(fit.has_parts for fit in self.fits)

    def record(self, source: str) -> dict[str, Any]:
        return chain_record([fit.record(source) for fit in self.fits])

    def with_curves(self) -> Treatment:
        return chained(*(fit.with_curves() for fit in self.fits))


def _composed(
    first: tuple[CurveMapping, Output], second: tuple[CurveMapping, Output]
) -> tuple[CurveMapping, Output]:
    """One curve after another, on the bins of the first. It is for drawing, and not exact."""
    (curve, output), (following, final) = first, second
    levels = following.map_values(curve.widen_output(output).encode(curve.transfer.levels))
    return CurveMapping(curve.level_range, Transfer(levels), following.top, curve.counts), final


class ChannelsFit(Fitted):
    """Each channel is fitted as an image of its own. The result's type holds all of theirs."""

    treatment: ByChannel
    has_parts = True

    def __init__(self, image: Any, treatment: ByChannel, unrounded: bool) -> None:
        self.image, self.treatment = image, treatment
        self._axis = channel_axis_of(image, treatment)
        self._fits: list[Fitted] = []
        for index in range(len(treatment.channels)):
            with naming(f"channel {index}"):
                channel, own = channel_of(image, treatment, index)
                self._fits.append(
                    _fit(channel, own, unrounded)
                    if own
                    else _Untouched(channel, treatment.earlier, unrounded)
                )

    def _each(self, ask: Callable[[Fitted], Answer]) -> list[Answer]:
        answers = []
        for index, fit in enumerate(self._fits):
            with naming(f"channel {index}"):
                answers.append(ask(fit))
        return answers

    def _within(self, region: Region) -> tuple[list[Fitted], Region]:
        """The channels of a region, and the region in each of them."""
        return self._fits[region[self._axis]], region[: self._axis] + region[self._axis + 1 :]

    def _stacked(self, channels: Sequence[Any]) -> Any:
        if not any(map(is_lazy, channels)):
            return np.stack(channels, self._axis)
        import dask.array as da  # slow to import

        return da.stack(channels, self._axis)

    def results(self) -> list[Any]:
        return [self._stacked(x) for x in zip(*self._each(lambda fit: fit.results()), strict=True)]

    def no_data(self) -> list[Any]:
        stacks = []
        for flags in zip(*self._each(lambda fit: fit.no_data()), strict=True):
            some = next((x for x in flags if x is not None), None)
            filled = [np.zeros_like(some) if x is None else x for x in flags]
            stacks.append(None if some is None else self._stacked(filled))
        return stacks

    def as_earlier(self) -> EarlierSteps:
        each = self._each(lambda fit: fit.as_earlier())
        return EarlierSteps(
            np.result_type(*(own.dtype for own in each)),
            hull([own.byte_range for own in each]),
            frozenset.union(*(own.ignored for own in each)),
            frozenset.intersection(*(own.masked for own in each)),
        )

    def compute_region(self, region: Region) -> Array:
        fits, inner = self._within(region)
        stack = np.stack([fit.compute_region(inner) for fit in fits], self._axis)
        return stack.astype(np.result_type(stack, self.as_earlier().dtype), copy=False)

    def prepare(self, region: Region) -> None:
        fits, inner = self._within(region)
        for fit in fits:
            fit.prepare(inner)

    @property
    def working_range(self) -> Interval:
        return hull(self._each(lambda fit: fit.working_range))

    @property
    def result_range(self) -> Interval:
        return hull(self._each(lambda fit: fit.result_range))

    def find_ranges(self, region: Region) -> tuple[Interval, Interval]:
        fits, inner = self._within(region)
        return fits[0].find_ranges(inner)

    @property
    def result_dtype(self) -> DType | None:
        is_set = any(fit.result_dtype is not None for fit in self._fits)
        return self.as_earlier().dtype if is_set else None

    def find_curves(
        self, region: Region, whole: Shape | None = None
    ) -> list[tuple[CurveMapping, Output]]:
        fits, inner = self._within(region)
        return fits[0].find_curves(inner, whole and whole[: self._axis] + whole[self._axis + 1 :])

    def record(self, source: str) -> dict[str, Any]:
        pairs = zip(self._fits, self.treatment.channels, strict=True)
        records = [fit.record(source) if own else None for fit, own in pairs]
        ranges = self.working_range, self.result_range
        return channels_record(records, self.treatment.axis, source, *ranges)

    def with_curves(self) -> Treatment:
        pairs = zip(self._fits, self.treatment.channels, strict=True)
        return ByChannel(
            tuple(own and fit.with_curves() for fit, own in pairs), self.treatment.axis
        )


class _Untouched(Mapped):
    """A channel with no treatment. It changes only where earlier steps left it unrounded."""

    result_dtype = None

    def __init__(self, image: Any, earlier: EarlierSteps | None, unrounded: bool) -> None:
        request = Request.checked("window").after(earlier)
        super().__init__(request, Pyramid(image, request.options), unrounded)

    @cached_property
    def level_ranges(self) -> PerChannel[LevelRange]:
        pixels = self._pyramid.resolutions[0]
        try:
            return Survey(pixels, self.request.options, counts_whole=False).level_ranges
        except NothingToCountError:
            return PerChannel([LevelRange(*full_range(pixels.dtype))])

    @cached_property
    def mapper(self) -> Mapper:
        outputs = self._outputs_over(self.level_ranges)
        unchanged = Unchanged(self.level_ranges.each[0], is_empty=True)
        return Mapper(from_table({Part(): unchanged}), outputs, {}, False, False)

    def with_curves(self) -> Treatment:
        raise TypeError("a channel that is left as it is has no curve")
