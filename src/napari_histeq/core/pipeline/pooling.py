"""Fitting a treatment to several images together, so that it treats them all alike."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from napari_histeq.core.counting.pooled import ImageSet, PooledPixels
from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.image.inputs import open_pixels
from napari_histeq.core.image.pixels import Pixels
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.pipeline.composite import run_unrounded
from napari_histeq.core.pipeline.fit import Fit
from napari_histeq.core.pipeline.frames import FieldSample
from napari_histeq.core.pipeline.splitting import naming, take_channel
from napari_histeq.core.pipeline.stored_curves import require_curves
from napari_histeq.core.pipeline.treatment import ByChannel, Request, Treatment, chained

Member: TypeAlias = tuple[Any, Treatment]
"""One of the images, with the treatment that has that image's own mask and other arrays."""


def share_curves(images: ImageSet[Member]) -> Treatment:
    """Fit the curves of a treatment, and any `flat="all"`, to several images together.

    Each image comes with its treatment. Return the first image's, with the curves and flats
    attached.
    """
    require_curves(_first(images)[1])
    return _fit_to_all_images(
        images, lambda request: request.method.is_curve or request.estimates_flat
    )


def share_flat(images: ImageSet[Member]) -> Treatment:
    """Estimate the flat field for each `flat="all"` from several images together.

    Each image comes with its treatment. Return the first image's, with the flats attached.
    """
    return _fit_to_all_images(images, lambda request: request.estimates_flat)


def _fit_to_all_images(images: ImageSet[Member], is_shared: Callable[[Request], bool]) -> Treatment:
    """Fit each request for which `is_shared` is true to all images together, in order.

    Each is fitted to the results of the steps before it. Return the first image's treatment, with
    the fitted curves and flats attached.
    """
    shared: Treatment = _first(images)[1]
    for number, place in enumerate(_list_places(shared)):
        requests = list(shared.requests)
        request = requests[number]
        if not is_shared(request):
            continue
        inputs = images.convert(partial(_open_input, shared, number))
        with naming(place):
            if request.estimates_flat:
                fields = FieldSample()
                inputs.for_each("Estimating the lighting", partial(_add_field, fields))
                requests[number] = request.given(flat=fields.flat())
            else:
                example, own = _first(inputs)
                pooled = PooledPixels.like(example, inputs.convert(lambda pair: pair[0]))
                fit = Fit(own, Survey(pooled, own.options), Pyramid.of_pixels(pooled))
                curve = fit.with_curves().curve
                assert curve
                requests[number] = request.with_curve(curve)
        shared = shared.with_requests(requests)
    return shared


def _first(images: ImageSet[Any]) -> Any:
    for item in images.map(lambda item: item):
        return item
    raise NothingToCountError


def _add_field(fields: FieldSample, pair: tuple[Pixels, Request]) -> None:
    fields.add(*pair)


def _list_places(treatment: Treatment) -> list[str | None]:
    """Name the channel of each request in a treatment, as "channel 0", for error messages.

    A request that applies to all channels gets None.
    """

    def name_channels(_: ByChannel, channels: list[list[str | None] | None]) -> list[str | None]:
        return [f"channel {index}" for index, own in enumerate(channels) for _ in own or ()]

    return treatment.fold(
        lambda _: [None], lambda _, steps: [x for step in steps for x in step], name_channels
    )


def _open_input(shared: Treatment, number: int, member: Member) -> tuple[Pixels, Request]:
    """Return the input of a treatment's request at index `number` for one image, and that request.

    The steps before it are run first, with the curves and flats that are already fitted in
    `shared`.
    """
    image, treatment = member
    image, request = _run_until(image, treatment.fitted_like(shared), number)
    return open_pixels(image, request.options, request.mask), request


def _run_until(image: Any, treatment: Treatment, number: int) -> tuple[Any, Request]:
    """Run the steps before the request at index `number`. Return their result and that request."""
    if isinstance(treatment, Request):
        return image, treatment
    branches = treatment.channels if isinstance(treatment, ByChannel) else treatment.steps
    index = 0
    while number >= (count := len(branch.requests) if (branch := branches[index]) else 0):
        number, index = number - count, index + 1
    if isinstance(treatment, ByChannel):
        image, branch = take_channel(image, treatment, index)
    elif index:
        before = run_unrounded(image, chained(*treatment.steps[:index]))
        image, branch = before.image, treatment.steps[index].after(before.earlier)
    assert branch
    return _run_until(image, branch, number)


def describe_layout(image: Any, treatment: Treatment) -> str:
    """Return an image's type and channels as a phrase, such as "float32 grey".

    Images can be counted together only if their phrases are equal.
    """
    found = []
    for step in treatment.steps:
        if isinstance(step, ByChannel):
            channels = (take_channel(image, step, at) for at in range(len(step.channels)))
            found += [describe_layout(channel, own) for channel, own in channels if own]
        else:
            found.append(_describe_input(image, step.requests[0]))
    return ", and ".join(dict.fromkeys(found))


def _describe_input(image: Any, request: Request) -> str:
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
