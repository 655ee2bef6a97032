"""A request fitted to an image: which parts there are, when each is fitted, and the record."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_histeq._version import __version__
from napari_histeq.core import threads
from napari_histeq.core.arrays import DType, Region, Shape
from napari_histeq.core.caching import cached_property
from napari_histeq.core.field import halo_along
from napari_histeq.core.fitter import Fitter
from napari_histeq.core.histogram import Histogram
from napari_histeq.core.inputs import as_array, open_pixels
from napari_histeq.core.mappings import PixelMapping, Search, Unchanged
from napari_histeq.core.on_demand import OnDemand
from napari_histeq.core.options import Options
from napari_histeq.core.output import Output
from napari_histeq.core.painter import Painter, from_table
from napari_histeq.core.pixels import Block, Pixels
from napari_histeq.core.request import Request
from napari_histeq.core.scale import Scale
from napari_histeq.core.survey import NothingToCountError, Part, Survey, parts_in

RECORD_FORMAT = 1
MOST_SLICES = 1_000_000
# A lazy slice up to this size is loaded to be fitted; a larger one is streamed.
LOADED_SLICE_PIXELS = 2**25


class Fit:
    """Nothing is read until a result, or the mapping of a part, is asked for."""

    def __init__(self, request: Request, survey: Survey) -> None:
        if request.method.needs_reference and request.reference is None:
            raise TypeError(f"{request.method.name} needs a reference image: pass reference=...")
        self.request, self.survey = request, survey
        shape = survey.pixels.shape
        self._spatial_axes = request.spatial_axes(len(shape))
        self.axes = tuple(axis for axis in request.split_axes(len(shape)) if shape[axis] > 1)
        """The axes along which each index has a fit of its own."""
        self._slices = math.prod(shape[axis] for axis in self.axes)
        if self._slices > MOST_SLICES:
            raise ValueError(
                f"axes {self.axes} hold {self._slices:,} slices to fit one by one; the limit is "
                f"{MOST_SLICES:,}; use fewer independent_axes, or a part of the image"
            )
        self._resolved: dict[Part, Mapping[str, Any]] = {}
        self._has_counted = False
        self.search: Search | None = None
        """How an automatic parameter was chosen, for the part that was last fitted here."""

    @property
    def parts(self) -> list[Part]:
        return parts_in(self.survey.pixels.region, self.axes, self.survey.by_channel)

    @property
    def streams_slices(self) -> bool:
        """Whether a slice is too large to be loaded for its fit."""
        return self.survey.pixels.size > LOADED_SLICE_PIXELS * self._slices

    @cached_property
    def _reference(self) -> Survey | None:
        if self.request.reference is None:
            return None
        image, own = as_array(self.request.reference, "reference"), self.request.options
        is_color = own.rgb and len(image.shape) > 2 and image.shape[-1] in (3, 4)
        options = Options(ignore=own.ignore, rgb=is_color, color=own.color)
        return Survey(open_pixels(image, options, name="reference"), options, "reference")

    @property
    def result_dtype(self) -> DType | None:
        """The type of every result, or None where that is the type of the image."""
        if self.request.options.dtype:
            return np.dtype(self.request.options.dtype)
        return self._reference.pixels.dtype if self._reference else None

    @cached_property
    def _fitter(self) -> Fitter:
        references: dict[int | None, Histogram] = {}
        if reference := self._reference:
            for channel in range(3) if self.survey.by_channel else [None]:
                part = Part((), channel if reference.by_channel else None)
                references[channel] = reference.count(part).histogram
                if not references[channel].total:
                    raise NothingToCountError("reference")
        request = self.request
        return Fitter(
            request.method, request.parameters, references, self._spatial_axes, request.halo
        )

    @cached_property
    def painter(self) -> Painter:
        """Paints any block of the image, on any level. Making it finds the working range."""
        options, pixels = self.request.options, self.survey.pixels
        dtype = pixels.dtype if self.result_dtype is None else self.result_dtype
        scale = self.survey.scale
        if self.axes:
            mapping_of: Any = OnDemand(partial(_fit_anywhere, self._fitter, self.survey))
        else:
            mapping_of = from_table(self.mappings)
        return Painter(
            mapping_of,
            Output(self._reference.scale if self._reference else scale, dtype, bool(options.dtype)),
            {axis: pixels.whole[axis] for axis in self.axes},
            self.survey.by_channel,
            keeps_outside=options.outside == "keep",
            halo=halo_along(self._spatial_axes, self.request.halo, len(pixels.shape))
            if self._spatial_axes
            else None,
        )

    @cached_property
    def mappings(self) -> dict[Part, PixelMapping]:
        """Every part's, fitted now."""
        mappings: dict[Part, PixelMapping] = {}
        self.survey.scale  # noqa: B018 - an error here is the image's, and not one part's

        def fit(part: Part) -> None:
            mappings[part] = self._noted(part, _fit_anywhere(self._fitter, self.survey, part))

        threads.for_each("Fitting", self.parts, fit, in_parallel=False)
        self._require_counted()
        return mappings

    def mappings_at(self, region: Region, whole: Shape | None = None) -> list[PixelMapping]:
        """The mappings of a region's first pixel: one, or one for each colour channel.

        `whole` is the shape of the level that the region is on, if that is not the fitted one.
        """
        corner = tuple(slice(span.start, span.start + 1) for span in region)
        painter, parts = self.painter, parts_in(corner, self.axes, self.survey.by_channel)
        whole = whole or self.survey.pixels.whole
        return [painter.mapping_of(painter.fitted_part(part, whole), None) for part in parts]

    def apply(self, pixels: Pixels) -> Any:
        """The result for the fitted pixels, or for another level of them. Lazy if they are."""
        painter, fitted = self.painter, self.survey.pixels
        if not self.axes:
            return painter.apply(pixels)
        is_fitted_level = pixels.data is fitted.data
        if is_fitted_level and isinstance(pixels, Block):
            return self._apply_slice_by_slice(pixels)
        if is_fitted_level and not self.streams_slices:
            # With whole slices in each chunk, one reading serves both to fit and to map.
            in_block = partial(_fit_in_block, self._fitter, self.survey.options, self.survey.scale)
            whole_slices = pixels.in_whole_slices(self.axes, LOADED_SLICE_PIXELS)
            return replace(painter, mapping_of=OnDemand(in_block)).apply(whole_slices)
        if fitted.is_persisted:
            painter = replace(painter, mapping_of=from_table(self.mappings))
        return painter.apply(pixels)

    def _apply_slice_by_slice(self, block: Block) -> Any:
        """Each slice is fitted, mapped and forgotten, so memory does not grow with their number."""
        fitter = self._fitter

        def fit(part: Part, _: Block | None) -> PixelMapping:
            return self._noted(part, fitter(self.survey, part))

        result = replace(self.painter, mapping_of=fit).paint(block)
        self._require_counted()
        return result

    def _noted(self, part: Part, mapping: PixelMapping) -> PixelMapping:
        if not (isinstance(mapping, Unchanged) and mapping.is_empty):
            self._has_counted = True
        if mapping.resolved:
            self._resolved[part], self.search = mapping.resolved, mapping.search
        return mapping

    def _require_counted(self) -> None:
        """An empty slice is fine, an empty image is not."""
        if not self._has_counted:
            raise NothingToCountError

    def record(self, source: str) -> dict[str, Any]:
        """What was done, as JSON can hold it."""
        parameters, per_part = dict(self.request.parameters), {}
        for name in {name for resolved in self._resolved.values() for name in resolved}:
            values = [self._resolved.get(part, {}).get(name) for part in self.parts]
            if len(set(values)) == 1:
                parameters[name] = values[0]
            else:
                per_part[name] = values
        survey, result_scale = self.survey, self.painter.output.range
        return make_record(self.request, source, survey.basis, survey.scale, result_scale) | {
            "parameters": parameters,
            **({"parameters_per_slice": per_part} if per_part else {}),
        }


def make_record(
    request: Request, source: str, basis: str, scale: Scale, result_scale: Scale
) -> dict[str, Any]:
    return {
        "format": RECORD_FORMAT,
        "version": __version__,
        "source": source,
        **request.written(),
        "fit": basis,
        "working_range": [scale.low, scale.high],
        "result_range": [result_scale.low, result_scale.high],
    }


def _fit_anywhere(
    fitter: Fitter, survey: Survey, part: Part, _: Block | None = None
) -> PixelMapping:
    pixels = Part(part.place).of(survey.pixels)
    if part.place and pixels.is_loadable and pixels.size <= LOADED_SLICE_PIXELS:
        return _fit_in_block(fitter, survey.options, survey.scale, part, pixels.load())
    return fitter(survey, part)


def _fit_in_block(
    fitter: Fitter, options: Options, scale: Scale, part: Part, block: Block | None
) -> PixelMapping:
    assert block is not None
    return fitter(Survey(block, options, scale=scale), part)
