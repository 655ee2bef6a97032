"""Completing a treatment with what an image's file says about it."""

from dataclasses import replace
from operator import itemgetter
from typing import TypeVar, cast

from napari_histeq.batch.auxiliary import AuxiliaryImages
from napari_histeq.core import ByChannel, FittedCurve, Request, Treatment, arrange_channels, chained
from napari_histeq.core.spec.options import Options
from napari_histeq.io.picture import Picture

SomeTreatment = TypeVar("SomeTreatment", bound=Treatment)


def adapt_to_picture(
    picture: Picture, treatment: SomeTreatment, auxiliary: AuxiliaryImages
) -> SomeTreatment:
    """Return a treatment that is ready to run on one file's image.

    Its options are filled in from the file's colour, channels, axes and padding. The mask and the
    other auxiliary images are attached, with their axes in the file's order.
    """
    completed, _ = arrange_channels(_add_file_options(picture, treatment), picture.channel_names)
    channel_axis = completed.input_options.get_channel_axis(len(picture.axes))
    arrays = auxiliary.align_arrays(picture, channel_axis)
    if any(request.curve for request in treatment.requests):  # references have done their work
        arrays = {name: x for name, x in arrays.items() if not name.startswith("reference")}
    return cast(SomeTreatment, completed.given(**arrays))


def _add_file_options(picture: Picture, treatment: Treatment) -> Treatment:
    steps = []
    for step in treatment.steps:
        if isinstance(step, ByChannel):
            steps.append(_adapt_channels(picture, step))
        else:
            steps.append(_adapt_request(picture, step.requests[0]))
        picture = replace(picture, padding=None)  # the first step passes that on by itself
    return chained(*steps)


def _adapt_channels(picture: Picture, step: ByChannel) -> Treatment:
    """Return a by-channel step with this file's channel axis, and its options in each channel."""
    axis = step.input_options.get_channel_axis(len(picture.axes)) or 0
    if picture.names_axes:
        named = [at for letter in "CS" for at, x in enumerate(picture.axes) if x == letter]
        axis = next((at for at in named if picture.data.shape[at] > 1), axis)
        if picture.axes[axis] in "TZYX":
            raise ValueError(
                f"the recipe is for {len(step.channels)} channels, but the image has one; "
                f"its axes are {picture.axes}"
            )
    channel = picture.mapped(itemgetter((*[slice(None)] * axis, 0)))
    channel = replace(channel, axes=picture.axes[:axis] + picture.axes[axis + 1 :])
    channels = tuple(own and _add_file_options(channel, own) for own in step.channels)
    return replace(step, channels=channels, axis=axis)


def _adapt_request(picture: Picture, request: Request) -> Request:
    """Return a request with its options filled in from a file's axes, channels and padding."""
    options = merge_options(picture, request.options, not request.method.is_curve)
    if request.method.along_series and picture.names_axes and not options.independent_axes:
        series = [picture.axes.index(letter) for letter in "TZ" if picture.length(letter) > 1]
        options = replace(options, independent_axes=tuple(series[:1]))
    if request.curve:
        options = _adapt_to_curve(picture, options, request.curve, request.options)
    return replace(request, options=options)


def merge_options(picture: Picture, options: Options, is_spatial: bool) -> Options:
    """Return `options` with a file's colour, channels, spatial axes and padding filled in.

    If the channel axis is among `independent_axes`, the channels share one working range, as they
    did in old records.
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


def _adapt_to_curve(
    picture: Picture, options: Options, curve: FittedCurve, fitted: Options
) -> Options:
    """Return `options` with the colour and axis options that a stored curve was fitted with.

    Raise `ValueError` if the file's colour or channels do not suit the curve.
    """
    if fitted.by_channel and not options.rgb:
        raise ValueError("the curve is for red, green and blue, and this image is not in colour")
    channel = picture.axes.find("C")
    if curve.fitted_lengths and picture.length("C") > 1 and channel not in curve.fitted_lengths:
        raise ValueError(
            f"the curve differs along axes {list(curve.fitted_lengths)}, and this image has its "
            f"channels along axis {channel}"
        )
    return replace(
        options,
        color=fitted.color if fitted.rgb else "luminance",
        independent_axes=fitted.independent_axes,
        channel_axis=fitted.channel_axis,
    )
