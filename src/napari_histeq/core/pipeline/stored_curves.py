"""Applying a curve that was fitted on another image, and undoing it."""

from dataclasses import replace
from typing import Any

from napari_histeq.core.counting.parts import Part, PerChannel
from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.mapping.curves import FittedCurve
from napari_histeq.core.mapping.mapper import Mapper, from_table
from napari_histeq.core.mapping.mappings import (
    CurveMapping,
    InverseMapping,
    PixelMapping,
    Unchanged,
)
from napari_histeq.core.mapping.output import make_outputs
from napari_histeq.core.pipeline.treatment import ByChannel, Request, Treatment, chained
from napari_histeq.core.spec.options import EarlierSteps, Options
from napari_histeq.core.util.arrays import DType, Interval, Shape, full_range, limits


def require_curves(treatment: Treatment) -> None:
    """Raise `ValueError` unless a treatment can be stored as curves and used on other images.

    All its methods must be curve methods, except that `flatfield` may go with them.
    """
    has_curve = any(request.method.is_curve for request in treatment.requests)
    for request in treatment.requests:
        if not (request.method.is_curve or (has_curve and request.method.needs_flat)):
            what = "surroundings"
            if request.method.along_series:
                what = "frame"
            elif request.method.is_calibration:
                what = "place"
            raise ValueError(
                f"{request.name} depends on each pixel's {what}, so it has no curve to share "
                "or fit; choose a curve method"
            )


def adapt_to_shape(request: Request, shape: Shape) -> Request:
    """Move a stored curve to an image's channel axis, and check that it suits the image."""
    curve, channel_axis = request.curve, request.options.get_channel_axis(len(shape))
    assert curve
    has_only_channels = list(curve.fitted_lengths) == [curve.level_ranges.axis]
    if has_only_channels and channel_axis is not None:
        curve = curve.renumber_axes(lambda _: channel_axis)
    for axis, length in curve.fitted_lengths.items():
        if shape[axis : axis + 1] != (length,):
            raise ValueError(
                f"there is a curve for each of {length} indices along axis {axis}, "
                f"which does not fit an image of shape {shape}"
            )
    if channel_axis != curve.level_ranges.axis:
        raise ValueError(
            f"the curve has its channels along axis {curve.level_ranges.axis}, which is not "
            f"channel_axis={request.options.channel_axis} of an image of shape {shape}"
        )
    return replace(request, curve=curve)


def make_mapper(request: Request, dtype: DType, unrounded: bool) -> Mapper:
    """Make the mapper that applies a request's stored curve to an image of type `dtype`."""
    curve, options = request.curve, request.options
    assert curve
    if curve.is_inverse:
        mappings, plain = _invert(curve, options, dtype), replace(options, dtype=None, ignore=None)
        outputs = make_outputs(curve.level_ranges, plain, dtype, curve.source_dtype, unrounded)
    else:
        mappings = curve.mappings
        outputs = make_outputs(curve.output_ranges, options, dtype, curve.result_dtype, unrounded)
    for output in outputs.each:
        (low, high), (least, greatest) = output.range.ends, limits(output.nominal)
        if low < least or high > greatest:
            raise ValueError(
                f"this curve gives values from {low} to {high}, which an image of type "
                f"{output.nominal} cannot hold; convert it to {curve.source_dtype}"
            )
    keeps_outside = options.outside == "keep"
    return Mapper(
        from_table(mappings), outputs, curve.fitted_lengths, options.by_channel, keeps_outside
    )


def make_identity(image: Any, earlier: EarlierSteps | None) -> Request:
    """Return a request that leaves an image's values as they are.

    If the image is the unrounded result of `earlier` steps, it is only rounded to its final type.
    """
    request = Request.checked("window").after(earlier)
    pixels = Pyramid(image, request.options).resolutions[0]
    try:
        level_range = Survey(pixels, request.options, counts_whole=False).level_range
    except NothingToCountError:
        level_range = LevelRange(*full_range(request.options.nominal(pixels.dtype)))
    mappings: dict[Part, PixelMapping] = {Part(): Unchanged(level_range, is_empty=True)}
    ranges = PerChannel([level_range])
    return replace(request, curve=FittedCurve(mappings, {}, ranges, ranges, pixels.dtype, None))


def _invert(curve: FittedCurve, options: Options, dtype: DType) -> dict[Part, PixelMapping]:
    is_unrounded = bool(options.earlier)
    forwards = make_outputs(curve.output_ranges, options, dtype, curve.result_dtype, is_unrounded)
    inverses: dict[Part, PixelMapping] = {}
    for part, mapping in curve.mappings.items():
        forward, level_range = forwards.of(part), curve.level_ranges.of(part)
        if isinstance(mapping, CurveMapping):
            inverses[part] = InverseMapping(mapping, forward)
        elif options.dtype:
            inverses[part] = InverseMapping(CurveMapping.straight(level_range), forward)
        else:
            inverses[part] = Unchanged(level_range, is_empty=True)
    return inverses


def invert_curves(treatment: Treatment, ignored: Interval | None = None) -> Treatment:
    """Return a treatment that undoes fitted curves, by applying their inverses in reverse order.

    `ignored` is the range of values that earlier steps took for padding, which is left as it is.
    """
    # Once spread over another type, ignored pixels can no longer be told from the rest.
    has_padding = not any(request.options.dtype for request in treatment.requests)
    steps: list[Treatment] = []
    for step in treatment.steps:
        if isinstance(step, ByChannel):
            channels = (own and invert_curves(own, ignored) for own in step.channels)
            steps.append(replace(step, channels=tuple(channels)))
        else:
            [request] = step.requests
            ignored = (request.options.ignore or ignored) if has_padding else None
            steps.append(_inverse_request(request, ignored))
    return chained(*reversed(steps))


def _inverse_request(request: Request, ignored: Interval | None) -> Request:
    if request.curve is None:
        raise ValueError(f"only curves can be undone, and {request.name} is none")
    if request.options.for_mapping.mask:
        raise ValueError(
            "this curve keeps the pixels outside an automatic mask, which cannot be found "
            "again in its result; fit it with outside='map', or with a mask of your own"
        )
    options = replace(request.options, ignore=ignored)
    return replace(request, options=options, curve=replace(request.curve, is_inverse=True))
