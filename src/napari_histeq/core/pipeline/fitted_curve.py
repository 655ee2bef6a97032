"""Applying the curves of one fit to other images, and undoing them."""

from dataclasses import replace
from typing import Any

from napari_histeq.core.counting.parts import Part, PerChannel
from napari_histeq.core.image.inputs import as_array
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.mapping.mapper import Mapper, from_table
from napari_histeq.core.mapping.mappings import (
    CurveMapping,
    InverseMapping,
    PixelMapping,
    Unchanged,
)
from napari_histeq.core.mapping.output import make_outputs
from napari_histeq.core.pipeline.fit import Mapped
from napari_histeq.core.pipeline.request import Request
from napari_histeq.core.pipeline.treatment import ByChannel, Treatment, chained
from napari_histeq.core.util.arrays import DType, Interval, limits
from napari_histeq.core.util.threads import cached_property


class AppliedCurve(Mapped):
    """A request that has its curve already, on any image."""

    basis = "shared curve"

    def __init__(self, image: Any, request: Request, unrounded: bool) -> None:
        assert request.curve
        options = request.options
        self._curve = request.curve.along(options.get_channel_axis(len(as_array(image).shape)))
        super().__init__(request, Pyramid(image, options.for_mapping, request.mask), unrounded)
        shape = self._pyramid.resolutions[0].shape
        for axis, length in self._curve.fitted_lengths.items():
            if shape[axis : axis + 1] != (length,):
                raise ValueError(
                    f"there is a curve for each of {length} indices along axis {axis}, "
                    f"which does not fit an image of shape {shape}"
                )
        if options.get_channel_axis(len(shape)) != self.level_ranges.axis:
            raise ValueError(
                f"the curve has its channels along axis {self.level_ranges.axis}, which is not "
                f"channel_axis={options.channel_axis} of an image of shape {shape}"
            )

    @property
    def level_ranges(self) -> PerChannel[LevelRange]:
        return self._curve.level_ranges

    @property
    def result_dtype(self) -> DType | None:
        return self._curve.source_dtype if self._curve.is_inverse else self._curve.result_dtype

    @cached_property
    def mapper(self) -> Mapper:
        curve, options = self._curve, self.request.options
        if curve.is_inverse:
            mappings, plain = self._inverses(), replace(options, dtype=None, ignore=None)
            outputs = self._outputs_over(curve.level_ranges, plain)
        else:
            mappings, outputs = curve.mappings, self._outputs_over(curve.output_ranges)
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

    def _inverses(self) -> dict[Part, PixelMapping]:
        curve, options = self._curve, self.request.options
        dtypes = self._pyramid.resolutions[0].dtype, curve.result_dtype
        forwards = make_outputs(curve.output_ranges, options, *dtypes, bool(options.earlier))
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

    def with_curves(self) -> Treatment:
        return self.request.after(None)


def invert_curves(treatment: Treatment, ignored: Interval | None = None) -> Treatment:
    """What undoes a treatment that has its curves. `ignored` is the padding of earlier steps."""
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
