"""A request fitted to an image: which parts there are, when each is fitted, and the record."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_histeq._version import __version__
from napari_histeq.core.counting.histogram import Histogram
from napari_histeq.core.counting.parts import Part, parts_in
from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.fitting.grey_image import halo_along
from napari_histeq.core.fitting.search import Search
from napari_histeq.core.image.inputs import as_array, open_pixels
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, Pixels
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.mapping.mapper import Mapper, from_table
from napari_histeq.core.mapping.mappings import PixelMapping, Unchanged
from napari_histeq.core.mapping.output import Output
from napari_histeq.core.pipeline.fitter import Fitter
from napari_histeq.core.pipeline.on_demand import OnDemand
from napari_histeq.core.pipeline.request import Request
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util import threads
from napari_histeq.core.util.arrays import Array, DType, Interval, Region, Shape
from napari_histeq.core.util.caching import cached_property

RECORD_FORMAT = 1
MOST_SLICES = 1_000_000
# A lazy slice up to this size is loaded to be fitted; a larger one is streamed.
LOADED_SLICE_PIXELS = 2**25


class Fit:
    """A request, fitted to one image. Nothing is read until a result or a range is asked for."""

    def __init__(self, request: Request, survey: Survey, pyramid: Pyramid) -> None:
        if request.method.needs_reference and request.reference is None:
            raise TypeError(f"{request.method.name} needs a reference image: pass reference=...")
        self.request, self.survey, self._pyramid = request, survey, pyramid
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

    def result(self) -> Any:
        """The enhanced image, wrapped as the original was. It is lazy if that is."""
        return self._pyramid.map(self.apply)

    def result_of(self, region: Region) -> Array:
        """The result for one region of the fitted pixels, computed now."""
        return self.mapper.map_block(self.survey.pixels.crop(region, self.mapper.halo).load())

    def result_for(self, image: Any) -> Any:
        """Other pixels, such as a slice of the original, through the one fit of the whole image."""
        return self.mapper.apply(open_pixels(image, self.request.options))

    def prepare(self, region: Region) -> None:
        """Fit now what a lazy result would fit slowly when a region of it is first computed."""
        if self.streams_slices or len(self._pyramid.resolutions) > 1:
            self.mappings_at(region, self._pyramid.resolutions[0].whole)

    @property
    def working_range(self) -> Interval:
        return self.survey.level_range.ends

    @property
    def result_range(self) -> Interval:
        """The values of the result that stand for black and white."""
        return self.mapper.output.range.ends

    @property
    def basis(self) -> str:
        """What was counted: "exact", or what a quick fit looked at."""
        return self.survey.basis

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
    def mapper(self) -> Mapper:
        """Maps any block of the image, at any resolution. Making it finds the working range."""
        options, pixels = self.request.options, self.survey.pixels
        dtype = pixels.dtype if self.result_dtype is None else self.result_dtype
        level_range = self.survey.level_range
        if self.axes:
            mapping_of: Any = OnDemand(partial(_fit_anywhere, self._fitter, self.survey))
        else:
            mapping_of = from_table(self.mappings)
        return Mapper(
            mapping_of,
            Output(
                self._reference.level_range if self._reference else level_range,
                dtype,
                bool(options.dtype),
            ),
            {axis: pixels.whole[axis] for axis in self.axes},
            self.survey.by_channel,
            keeps_outside=options.outside == "keep",
            halo=halo_along(self._spatial_axes, self.request.halo, len(pixels.shape))
            if self._spatial_axes
            else None,
        )

    @cached_property
    def mappings(self) -> dict[Part, PixelMapping]:
        """The mapping of every part, fitted now."""
        mappings: dict[Part, PixelMapping] = {}
        self.survey.level_range  # noqa: B018 - an error here is the image's, and not one part's

        def fit(part: Part) -> None:
            mappings[part] = self._noted(part, _fit_anywhere(self._fitter, self.survey, part))

        threads.for_each("Fitting", self.parts, fit, in_parallel=False)
        self._require_counted()
        return mappings

    def mappings_at(self, region: Region, whole: Shape | None = None) -> list[PixelMapping]:
        """The mappings of a region's first pixel: one, or one for each colour channel.

        `whole` is the shape of the resolution that the region is in, if that is not the fitted one.
        """
        corner = tuple(slice(span.start, span.start + 1) for span in region)
        mapper, parts = self.mapper, parts_in(corner, self.axes, self.survey.by_channel)
        whole = whole or self.survey.pixels.whole
        return [mapper.mapping_of(mapper.fitted_part(part, whole), None) for part in parts]

    def apply(self, pixels: Pixels) -> Any:
        """The result for the fitted pixels, or for another resolution of them. Lazy if they are."""
        mapper, fitted = self.mapper, self.survey.pixels
        if not self.axes:
            return mapper.apply(pixels)
        is_fitted_level = pixels.data is fitted.data
        if is_fitted_level and isinstance(pixels, Block):
            return self._apply_slice_by_slice(pixels)
        if is_fitted_level and not self.streams_slices:
            # With whole slices in each chunk, one reading serves both to fit and to map.
            in_block = partial(
                _fit_in_block, self._fitter, self.survey.options, self.survey.level_range
            )
            whole_slices = pixels.in_whole_slices(self.axes, LOADED_SLICE_PIXELS)
            return replace(mapper, mapping_of=OnDemand(in_block)).apply(whole_slices)
        if fitted.is_persisted:
            mapper = replace(mapper, mapping_of=from_table(self.mappings))
        return mapper.apply(pixels)

    def _apply_slice_by_slice(self, block: Block) -> Any:
        """Each slice is fitted, mapped and forgotten, so memory does not grow with their number."""
        fitter = self._fitter

        def fit(part: Part, _: Block | None) -> PixelMapping:
            return self._noted(part, fitter(self.survey, part))

        result = replace(self.mapper, mapping_of=fit).map_block(block)
        self._require_counted()
        return result

    def _noted(self, part: Part, mapping: PixelMapping) -> PixelMapping:
        if not (isinstance(mapping, Unchanged) and mapping.is_empty):
            self._has_counted = True
        if search := mapping.search:
            self._resolved[part], self.search = {search.parameter: search.best}, search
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
        survey, output_range = self.survey, self.mapper.output.range
        return make_record(self.request, source, survey.basis, survey.level_range, output_range) | {
            "parameters": parameters,
            **({"parameters_per_slice": per_part} if per_part else {}),
        }


def make_record(
    request: Request, source: str, basis: str, level_range: LevelRange, output_range: LevelRange
) -> dict[str, Any]:
    return {
        "format": RECORD_FORMAT,
        "version": __version__,
        "source": source,
        **request.written(),
        "fit": basis,
        "working_range": [level_range.low, level_range.high],
        "result_range": [output_range.low, output_range.high],
    }


def _fit_anywhere(
    fitter: Fitter, survey: Survey, part: Part, _: Block | None = None
) -> PixelMapping:
    pixels = Part(part.place).of(survey.pixels)
    if part.place and pixels.is_loadable and pixels.size <= LOADED_SLICE_PIXELS:
        return _fit_in_block(fitter, survey.options, survey.level_range, part, pixels.load())
    return fitter(survey, part)


def _fit_in_block(
    fitter: Fitter, options: Options, level_range: LevelRange, part: Part, block: Block | None
) -> PixelMapping:
    assert block is not None
    return fitter(Survey(block, options, level_range=level_range), part)
