"""Converts between the core's treatments and the steps that the controls show."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from napari_histeq.core import ByChannel, Request, Treatment, chained
from napari_histeq.core.spec.parameters import ImageParameter
from napari_histeq.viewer.state.settings import FROM_FILE, Scope, Step


def step_of(request: Request, channel: int | None = None) -> Step:
    """Convert a request to the step that the controls show for it."""
    options, kinds = request.options, request.method.parameters
    layers = {name: None for name, kind in kinds.items() if isinstance(kind, ImageParameter)}
    return Step(
        method=request.name,
        parameters=layers | dict(request.parameters),
        amount=options.amount,
        channel=channel,
        scope=Scope.AXES if options.independent_axes else Scope.WHOLE,
        axes=options.independent_axes,
        spatial=options.spatial_axes or Step.spatial,
        channels=FROM_FILE if options.channel_axis is None else options.channel_axis,
        ignore=options.ignore,
        mask=options.mask,
        needs_mask="mask" in request.missing,
        outside=options.outside,
        value_range=options.value_range,
        percentiles=options.percentiles,
        color=options.color,
        dtype=options.dtype,
        quick=options.quick,
    )


def requests_in(treatment: Treatment, ndim: int) -> Iterator[tuple[Request, int | None]]:
    """Yield (request, its channel or None for all), with axes numbered as in the whole layer."""
    for step in treatment.steps:
        if not isinstance(step, ByChannel):
            yield step.requests[0], None
            continue
        for index, own in enumerate(step.channels):
            for inner in own.steps if own else ():
                if not isinstance(inner, Request):
                    raise ValueError("this recipe has channels within channels; run it in Batch")
                yield with_channel_axis(inner, step.axis % ndim, ndim), index


def treatment_of(
    requests: Sequence[tuple[Request, int | None]], channels: range, ndim: int
) -> Treatment:
    """Join requests, each for one channel or for all, into a treatment.

    This undoes `requests_in`.
    """
    axis = requests[0][0].options.channel_axis
    if axis is None or all(channel is None for _, channel in requests):
        return chained(*(request for request, _ in requests))
    each = [
        [without_channel_axis(x, axis, ndim) for x, channel in requests if channel in (None, index)]
        for index in channels
    ]
    return ByChannel(tuple(chained(*own) if own else None for own in each), axis)


def with_channel_axis(request: Request, axis: int, ndim: int) -> Request:
    """Renumber a request's axes from those of one channel to those of the whole layer."""
    return replace(request, options=request.options.for_all_channels(axis, ndim))


def without_channel_axis(request: Request, axis: int, ndim: int) -> Request:
    """Renumber a request's axes from those of the whole layer to those of one channel."""
    return replace(request, options=request.options.for_one_channel(axis, ndim))
