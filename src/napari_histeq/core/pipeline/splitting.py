"""Taking an image apart into its channels, with the arrays that go with it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_histeq.core.image.inputs import Resolutions, as_array, get_resolutions, sliceable
from napari_histeq.core.pipeline.treatment import ByChannel, Request, Treatment
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import Shape


def find_channel_axis(image: Any, treatment: ByChannel) -> int:
    """Return the channel axis as a non-negative number, after checking the number of channels."""
    wanted = len(treatment.channels)
    for resolution in get_resolutions(image) or [image]:
        shape = as_array(resolution).shape
        axis = Options(channel_axis=treatment.axis).get_channel_axis(len(shape)) or 0
        if len(shape) < 2:
            raise ValueError(f"a recipe by channel needs two axes or more; got shape {shape}")
        if shape[axis] != wanted:
            raise ValueError(
                f"the recipe is for {wanted} channels, but the image has {shape[axis]} along "
                f"axis {treatment.axis}; its shape is {shape}"
            )
    return axis


def take_channel(image: Any, treatment: ByChannel, index: int) -> tuple[Any, Treatment | None]:
    """Return one channel of an image, and the treatment for that channel, which may be None.

    Masks and other arrays in the treatment are cut down to the same channel.
    """
    axis, shape = find_channel_axis(image, treatment), as_array(image).shape
    levels = [_take(as_array(x), axis, index) for x in get_resolutions(image) or [image]]

    def split(request: Request) -> Request:
        arrays = {}
        for name, array in request.arrays.items():
            has_no_color = request.options.rgb and name.endswith("mask")
            own = shape[:-1] if has_no_color else shape
            arrays[name] = _split(name, name in treatment.whole, own, axis, index, array)
        return replace(request, **arrays)

    own = treatment.channels[index]
    channel = Resolutions(levels) if get_resolutions(image) else levels[0]
    return channel, own and own.map(split).after(treatment.earlier)


def _take(array: Any, axis: int, index: int) -> Any:
    return sliceable(array)[(*[slice(None)] * axis, index)]


def _split(name: str, is_whole: bool, shape: Shape, axis: int, index: int, array: Any) -> Any:
    """Take one channel of a mask or a reference. If it has no channel axis, return all of it."""
    if isinstance(array, Sequence) and any(x is None or getattr(x, "shape", ()) for x in array):
        each = map(partial(_split, name, is_whole, shape, axis, index), array)
        return Resolutions(each) if hasattr(array, "shape") else list(each)
    if array is None:
        return None
    own, count = np.shape(array), shape[axis]
    at = axis - max(len(shape) - len(own), 0)  # axes line up from the last, as in broadcasting
    if len(own) < len(shape) and not (is_whole and at >= 0 and own[at] in (1, count)):
        return array
    if own[at] not in (1, count):
        raise ValueError(
            f"the image has {count} channels along axis {axis}, which the {name} of shape {own} "
            "does not; give one with as many, or with a single channel for all"
        )
    return _take(array, at, min(index, own[at] - 1))


@contextmanager
def naming(place: str | None) -> Iterator[None]:
    """Prefix any `ValueError` that the `with` block raises with a place, such as "in step 2"."""
    try:
        yield
    except ValueError as error:
        if place is None:
            raise
        raise ValueError(f"in {place}, {error}") from None
