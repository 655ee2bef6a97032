"""Completing a request with what an image's file says about it."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_histeq.core import Request, sliceable
from napari_histeq.core.spec.options import Options
from napari_histeq.io.picture import Picture


def _options_for(picture: Picture, options: Options, is_spatial: bool) -> Options:
    """The options, with what the file knows about colour, channels, space and padding."""
    options = replace(options, ignore=options.ignore or picture.padding)
    if not picture.names_axes:
        return options
    ndim = len(picture.axes)
    given = {axis + ndim if -ndim <= axis < 0 else axis for axis in options.independent_axes}
    channels = {axis for axis, letter in enumerate(picture.axes) if letter == "C"}
    plane = tuple(axis for axis, letter in enumerate(picture.axes) if letter in "YX")
    is_unusual = len(plane) == 2 and plane[0] != ndim - picture.is_rgb - 2
    spatial_axes = options.spatial_axes or (plane if is_spatial and is_unusual else None)
    independent = tuple(sorted(given | channels))
    return replace(
        options, rgb=picture.is_rgb, independent_axes=independent, spatial_axes=spatial_axes
    )


def request_for(picture: Picture, request: Request, mask: Picture | None) -> Request:
    options = _options_for(picture, request.options, not request.method.is_curve)
    return replace(
        request, options=options, mask=request.mask if mask is None else _laid_on(mask, picture)
    )


def _laid_on(picture: Picture, image: Picture) -> Any:
    """A mask's pixels, laid along an image's axes by name where both files name them."""
    data, axes = sliceable(picture.data), picture.axes.removesuffix("S")
    if picture.is_rgb:
        data = data[..., :3].any(axis=-1)
    wanted = image.axes.removesuffix("S")
    is_named = picture.names_axes and image.names_axes and len(set(axes)) == len(axes)
    if not (is_named and set(axes) <= set(wanted) & set("TCZYX")):
        return data
    data = replace(picture, data=data, axes=axes).ordered(wanted).data
    return data[tuple(slice(None) if letter in axes else np.newaxis for letter in wanted)]
