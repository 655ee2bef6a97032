"""Fitting a treatment to several images together, so that it treats them all alike."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from napari_histeq.core.counting.pooled import PooledPixels
from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.image.inputs import open_pixels
from napari_histeq.core.image.pixels import Pixels
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.pipeline.composite import run_unrounded
from napari_histeq.core.pipeline.fit import Fit, require_curves
from napari_histeq.core.pipeline.frames import FieldSample
from napari_histeq.core.pipeline.request import Request
from napari_histeq.core.pipeline.splitting import channel_of, naming
from napari_histeq.core.pipeline.treatment import ByChannel, Treatment, chained
from napari_histeq.core.util import progress

Look: TypeAlias = Callable[[Any, Any], None]
"""A callback that takes an image, and the treatment with that image's own arrays."""
Member: TypeAlias = Callable[[Look], None]
"""Opens one image and shows it to a function, so that only one is in memory at a time."""
Share: TypeAlias = Callable[[Any, Request, Sequence[Member]], Request]
"""Fits one request to the members as they reach it. It is given the first of them too."""


def share_curves(treatment: Treatment, members: Sequence[Member]) -> Treatment:
    """The treatment, with curves and flats that were fitted to all members together."""
    require_curves(treatment)
    return _shared(members, _with_curve, lambda _: True)


def share_flat(treatment: Treatment, members: Sequence[Member]) -> Treatment:
    """The treatment, with each `flat="all"` replaced by the estimate from all members."""

    def estimates(step: Treatment) -> bool:
        return any(request.estimates_flat for request in step.requests)

    return _shared(members, _with_flat, estimates) if estimates(treatment) else treatment


def _with_curve(image: Any, request: Request, members: Sequence[Member]) -> Request:
    if not request.method.is_curve:
        return _with_flat(image, request, members)
    example = open_pixels(image, request.options, request.mask)
    pooled = PooledPixels.like(example, [partial(_open, member) for member in members])
    return Fit(request, Survey(pooled, request.options), Pyramid.of_pixels(pooled)).with_curves()


def _with_flat(_: Any, request: Request, members: Sequence[Member]) -> Request:
    if request.estimates_flat:
        fields = FieldSample()
        with progress.stage("Estimating the lighting", len(members)) as step:
            for member in members:
                member(lambda x, own: fields.add(open_pixels(x, own.options, own.mask), own))
                step(1)
        request = request.given(flat=fields.flat())
    return request.after(None)


def _shared(
    members: Sequence[Member], share: Share, is_wanted: Callable[[Treatment], bool]
) -> Treatment:
    """Fit each wanted step in turn, to the members' results from the steps before it."""
    image, treatment = _first(members)
    if isinstance(treatment, Request):
        return share(image, treatment, members)
    if isinstance(treatment, ByChannel):
        channels = list(treatment.channels)
        for index, own in enumerate(channels):
            if own and is_wanted(own):
                with naming(f"channel {index}"):
                    alone = [partial(_channel, index, member) for member in members]
                    channels[index] = _shared(alone, share, is_wanted)
        return ByChannel(tuple(channels), treatment.axis)
    done: list[Treatment] = []
    for step in treatment.steps:
        reaching = [partial(_next_step, tuple(done), member) for member in members]
        done.append(_shared(reaching, share, is_wanted) if is_wanted(step) else step)
    return chained(*done)


def _first(members: Sequence[Member]) -> tuple[Any, Treatment]:
    seen: list[tuple[Any, Treatment]] = []
    for member in members:
        member(lambda *shown: seen.append(shown))
        if seen:
            return seen[0]
    raise NothingToCountError


def _open(member: Member, show: Callable[[Pixels], None]) -> None:
    member(lambda image, request: show(open_pixels(image, request.options, request.mask)))


def _channel(index: int, member: Member, look: Look) -> None:
    member(lambda image, treatment: look(*channel_of(image, treatment, index)))


def _next_step(done: Sequence[Treatment], member: Member, look: Look) -> None:
    def run(image: Any, treatment: Treatment) -> None:
        steps = treatment.steps
        if not done:
            look(image, steps[0])
            return
        earlier = chained(*steps[: len(done)]).fitted_like(chained(*done))
        before = run_unrounded(image, earlier)
        look(before.image, before.adapt(steps[len(done)]))

    member(run)


def pooling_kind(image: Any, treatment: Treatment) -> str:
    """What images must have in common to be counted together."""
    if isinstance(treatment, ByChannel):
        channels = (channel_of(image, treatment, at) for at in range(len(treatment.channels)))
        kinds = [pooling_kind(channel, own) for channel, own in channels if own]
    elif isinstance(treatment, Request):
        kinds = [_kind(image, treatment)]
    else:
        kinds = [pooling_kind(image, step) for step in treatment.steps]
    return ", and ".join(dict.fromkeys(kinds))


def _kind(image: Any, request: Request) -> str:
    pixels = open_pixels(image, replace(request.options, mask=None), request.mask)
    words = [f"{pixels.dtype.name} {'colour' if pixels.rgb else 'grey'}"]
    for axis in request.split_axes(pixels.shape):
        if axis == request.options.get_channel_axis(len(pixels.shape)):
            words.append(f"{pixels.shape[axis]} channels along axis {axis}")
        elif pixels.shape[axis] > 1:
            words.append(f"{pixels.shape[axis]} separate fits along axis {axis}")
    if pixels.ignore:
        words.append("padding at {}..{}".format(*pixels.ignore))
    return " with ".join(words)
