"""One curve over several images."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

from napari_histeq.core.counting.pooled import PooledPixels
from napari_histeq.core.counting.survey import Survey
from napari_histeq.core.image.inputs import open_pixels
from napari_histeq.core.image.pixels import Pixels
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.pipeline.fit import Fit
from napari_histeq.core.pipeline.fitted_curve import FittedCurve
from napari_histeq.core.pipeline.request import Request

Look: TypeAlias = Callable[[Any, Request], None]
Member: TypeAlias = Callable[[Look], None]
"""Opens one image and shows it to a function, so that only one is in memory at a time."""


def fit_pooled(image: Any, request: Request, members: Sequence[Member]) -> FittedCurve:
    """The curve of all members together. `image` is one of them; its values are not read."""
    example = open_pixels(image, request.options, request.mask)
    pooled = PooledPixels.like(example, [partial(_open, member) for member in members])
    return FittedCurve.of(Fit(request, Survey(pooled, request.options), Pyramid.of_pixels(pooled)))


def _open(member: Member, show: Callable[[Pixels], None]) -> None:
    member(lambda image, request: show(open_pixels(image, request.options, request.mask)))


def pooling_kind(image: Any, request: Request) -> str:
    """What images must have in common to be counted together."""
    pixels = open_pixels(image, request.options, request.mask)
    words = [f"{pixels.dtype.name} {'colour' if pixels.rgb else 'grey'}"]
    for axis in request.split_axes(pixels.shape):
        if axis == request.options.channel_axis_in(len(pixels.shape)):
            words.append(f"{pixels.shape[axis]} channels along axis {axis}")
        elif pixels.shape[axis] > 1:
            words.append(f"{pixels.shape[axis]} separate fits along axis {axis}")
    if pixels.ignore:
        words.append("padding at {}..{}".format(*pixels.ignore))
    return " with ".join(words)
