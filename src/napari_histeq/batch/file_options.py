"""Completing a request with what an image's file says about it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_histeq.core import Request, sliceable
from napari_histeq.core.spec.options import Options
from napari_histeq.io.picture import Picture


@dataclass(frozen=True, eq=False)
class Beside:
    """The files that go with a request, whose axes say how they lie on an image."""

    mask: Picture | None = None
    references: Sequence[Picture] = ()
    reference_mask: Picture | None = None


def options_for(picture: Picture, options: Options, is_spatial: bool) -> Options:
    """The options, with what the file knows about colour, channels, space and padding.

    Channels that are named among the independent axes share one range, as old records have it.
    """
    options = replace(options, ignore=options.ignore or picture.padding)
    if not picture.names_axes:
        return options
    ndim = len(picture.axes)
    given = {axis + ndim if -ndim <= axis < 0 else axis for axis in options.independent_axes}
    channels = {axis for axis, letter in enumerate(picture.axes) if letter == "C"}
    channel_axis = options.channel_axis
    if picture.is_rgb:
        channel_axis = None
    elif own := [axis for axis in channels - given if picture.data.shape[axis] > 1]:
        channel_axis = min(own)  # a recipe may come from a file with its channels elsewhere
    plane = tuple(axis for axis, letter in enumerate(picture.axes) if letter in "YX")
    if channel_axis is not None and not channels and channel_axis % ndim in plane:
        channel_axis = None  # or from a file with channels, where this has none
    is_unusual = len(plane) == 2 and plane[0] != ndim - picture.is_rgb - 2
    return replace(
        options,
        rgb=picture.is_rgb,
        channel_axis=channel_axis,
        independent_axes=tuple(sorted(given | channels - {channel_axis})),
        spatial_axes=options.spatial_axes or (plane if is_spatial and is_unusual else None),
    )


def request_for(picture: Picture, request: Request, beside: Beside) -> Request:
    options = options_for(picture, request.options, not request.method.is_curve)
    request = replace(request, options=options)
    if beside.mask:
        request = replace(request, mask=_laid_on(beside.mask, picture))
    if beside.references and request.reference is not None:
        references = [_lined_up(x, picture, options) for x in beside.references]
        request = replace(request, reference=[reference.data for reference in references])
        if beside.reference_mask:
            masks = [_laid_on(beside.reference_mask, reference) for reference in references]
            request = replace(request, reference_mask=masks)
    return request


def _lined_up(reference: Picture, image: Picture, options: Options) -> Picture:
    """With its channels, or a single one, along the axis that has the image's."""
    axis = options.channel_axis_in(len(image.axes))
    if axis is None or not reference.names_axes or reference.is_rgb:
        return reference
    if "C" not in reference.axes:
        reference = replace(reference.mapped(lambda x: x[np.newaxis]), axes=f"C{reference.axes}")
    after = len(image.axes) - 1 - axis
    while len(reference.axes) <= after:
        reference = replace(reference.mapped(lambda x: x[np.newaxis]), axes=f"Q{reference.axes}")
    moves = [at for at, letter in enumerate(reference.axes) if at != reference.axes.index("C")]
    moves.insert(len(moves) - after, reference.axes.index("C"))
    return reference.transposed(moves)


def _laid_on(picture: Picture, image: Picture) -> Any:
    """A mask's pixels, laid along an image's axes by name where both files name them."""
    data, axes = sliceable(picture.data), picture.axes.removesuffix("S")
    if picture.is_rgb:
        data = data[..., :3].any(axis=-1)
    wanted = image.axes.removesuffix("S")
    is_named = picture.names_axes and image.names_axes and len(set(axes)) == len(axes)
    if not (is_named and set(axes) <= set(wanted) & set("TCZYX")):
        return data
    data = Picture(data, axes).ordered(wanted).data
    return data[tuple(slice(None) if letter in axes else np.newaxis for letter in wanted)]
