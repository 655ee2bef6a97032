"""The middle step, fitting: a method on the count of each part of an image."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_histeq._version import __version__
from napari_histeq.core.arrays import DType
from napari_histeq.core.caching import cached_property
from napari_histeq.core.histogram import Transfer
from napari_histeq.core.inputs import as_array, like, open_pixels
from napari_histeq.core.mappings import CurveMapping, PixelMapping, Unchanged
from napari_histeq.core.options import Options
from napari_histeq.core.output import Output
from napari_histeq.core.painter import Painter
from napari_histeq.core.pixels import Pixels
from napari_histeq.core.request import Request
from napari_histeq.core.survey import NothingToCountError, Part, Survey, parts_in

RECORD_FORMAT = 1


def survey_of(image: Any, request: Request) -> Survey:
    return Survey(open_pixels(image, request.options, request.mask), request.options)


class Fit:
    """A request fitted to a surveyed image. Each part is fitted when it is asked for."""

    def __init__(self, request: Request, survey: Survey) -> None:
        if request.method.needs_reference and request.reference is None:
            raise TypeError(f"{request.method.name} needs a reference image: pass reference=...")
        self.request, self.survey = request, survey
        self.axes = survey.independent_axes
        self._resolved: dict[Part, Mapping[str, Any]] = {}
        self._has_counted = False

    @property
    def parts(self) -> list[Part]:
        return parts_in(self.survey.pixels.region, self.axes, self.survey.by_channel)

    @cached_property
    def _reference(self) -> Survey | None:
        if self.request.reference is None:
            return None
        image, own = as_array(self.request.reference, "reference"), self.request.options
        is_color = own.rgb and image.ndim > 2 and image.shape[-1] in (3, 4)
        options = Options(ignore=own.ignore, rgb=is_color, color=own.color)
        return Survey(open_pixels(image, options, name="reference"), options, "reference")

    @property
    def result_dtype(self) -> DType | None:
        """The type of every result, or None where that is the type of the image."""
        if self.request.options.dtype:
            return np.dtype(self.request.options.dtype)
        return self._reference.pixels.dtype if self._reference else None

    @cached_property
    def painter(self) -> Painter:
        options, pixels = self.request.options, self.survey.pixels
        dtype = pixels.dtype if self.result_dtype is None else self.result_dtype
        self.survey.scale  # noqa: B018 - found here, before threads would each look for it
        return Painter(
            self.fit_part,
            Output((self._reference or self.survey).scale, dtype, spread=bool(options.dtype)),
            {axis: pixels.whole[axis] for axis in self.axes},
            self.survey.by_channel,
            keeps_outside=options.outside == "keep",
        )

    def fit_part(self, part: Part) -> PixelMapping:
        try:
            mapping = self._fit_curve(part)
        except NothingToCountError as error:
            if error.name != self.survey.name:
                raise
            return Unchanged(self.survey.scale, clips=False)
        self._has_counted = True
        if mapping.resolved:
            self._resolved[part] = mapping.resolved
        return mapping

    def _fit_curve(self, part: Part) -> PixelMapping:
        method, count = self.request.method, self.survey.count(part)
        histogram = count.histogram
        if not histogram.total:
            raise NothingToCountError(self.survey.name)
        arguments = dict(self.request.parameters)
        top = histogram.top
        if self._reference:
            channel = part.channel if self._reference.by_channel else None
            arguments["reference"] = self._reference.count(Part((), channel)).histogram
            if not arguments["reference"].total:
                raise NothingToCountError("reference")
            top = arguments["reference"].top
        if histogram.is_flat and not (method.fixed and histogram.top):
            return Unchanged(self.survey.scale, clips=True)
        transfer: Transfer = method.fit(histogram, **arguments)
        return CurveMapping(count.scale, transfer.rising(top), top, histogram.counts)

    def require_counted(self) -> None:
        """To be called once every part is fitted: an empty slice is fine, an empty image not."""
        if not self._has_counted:
            raise NothingToCountError(self.survey.name)

    def apply(self, pixels: Pixels) -> Any:
        result = self.painter.paint(pixels.load())
        self.require_counted()
        return result

    def record(self, source: str) -> dict[str, Any]:
        """What was done, as JSON can hold it."""
        parameters = dict(self.request.parameters)
        for name in {name for resolved in self._resolved.values() for name in resolved}:
            values = [self._resolved.get(part, {}).get(name) for part in self.parts]
            if len(set(values)) == 1:
                parameters[name] = values[0]
        scale, result_scale = self.survey.scale, self.painter.output.range
        return {
            "format": RECORD_FORMAT,
            "version": __version__,
            "source": source,
            "method": self.request.method.name,
            "parameters": parameters,
            "options": self.request.options.plain(),
            "needs": self.request.needs,
            "working_range": [scale.low, scale.high],
            "result_range": [result_scale.low, result_scale.high],
        }


def enhance(image: Any, request: Request) -> Any:
    survey = survey_of(image, request)
    return like(image, Fit(request, survey).apply(survey.pixels))
