"""A request fitted to an image: which parts there are, and when each is fitted."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_histeq.core.counting.parts import Part, PerChannel, find_part, list_parts
from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, Pixels
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.mapping.curves import FittedCurve
from napari_histeq.core.mapping.grey_image import halo_along
from napari_histeq.core.mapping.mapper import Mapper, from_table
from napari_histeq.core.mapping.mappings import CurveMapping, PixelMapping, Search, Unchanged
from napari_histeq.core.mapping.output import Output, make_outputs
from napari_histeq.core.pipeline import small_parts
from napari_histeq.core.pipeline.fitted import Fitted
from napari_histeq.core.pipeline.fitter import Fitter
from napari_histeq.core.pipeline.on_demand import OnDemand
from napari_histeq.core.pipeline.record import make_record
from napari_histeq.core.pipeline.references import References, count_references
from napari_histeq.core.pipeline.request import Request
from napari_histeq.core.pipeline.treatment import Treatment
from napari_histeq.core.spec.options import EarlierSteps, Options
from napari_histeq.core.util import threads
from napari_histeq.core.util.arrays import (
    Array,
    DType,
    Interval,
    Region,
    Shape,
    as_stored,
    hull,
    is_integer,
    trimmed,
)
from napari_histeq.core.util.threads import cached_property

MAX_SLICES = 1_000_000
MAX_CURVE_BYTES = 2 * 2**30
# A lazy slice up to this size is loaded to be fitted; a larger one is streamed.
LOADED_SLICE_PIXELS = 2**25


class Mapped(Fitted):
    """One request, whose result comes from a `Mapper`."""

    basis = "exact"

    def __init__(self, request: Request, pyramid: Pyramid, unrounded: bool) -> None:
        if missing := request.missing:
            raise TypeError(f"{request.name} needs a {missing[0]} image: pass {missing[0]}=...")
        self.request = self.treatment = request
        self.image, self._pyramid, self._unrounded = pyramid.image, pyramid, unrounded

    @property
    @abstractmethod
    def level_ranges(self) -> PerChannel[LevelRange]:
        """The working range of each channel."""

    @property
    @abstractmethod
    def mapper(self) -> Mapper:
        """Maps any block of the image, at any resolution."""

    def _outputs_over(
        self, ranges: PerChannel[LevelRange], options: Options | None = None
    ) -> PerChannel[Output]:
        dtypes = self._pyramid.resolutions[0].dtype, self.result_dtype
        return make_outputs(ranges, options or self.request.options, *dtypes, self._unrounded)

    def apply(self, pixels: Pixels) -> Any:
        """The result for any resolution. It is lazy if the pixels are."""
        return self.mapper.apply(pixels)

    def results(self) -> list[Any]:
        return list(map(self.apply, self._pyramid.resolutions))

    def compute_region(self, region: Region) -> Array:
        return self.mapper.map_block(self._pyramid.resolutions[0].crop(region).load())

    def no_data(self) -> list[Any]:
        # NaN marks itself, and so does infinity unless it is spread over a range.
        pixels = self._pyramid.resolutions[0]
        loses_infinity = self.request.options.dtype and not is_integer(pixels.dtype)
        is_needed = pixels.ignore or pixels.hidden is not None or loses_infinity
        return [x.no_data_flags() if is_needed else None for x in self._pyramid.resolutions]

    def as_earlier(self) -> EarlierSteps:
        output, options = self.mapper.output, self.request.options
        byte_range: Interval = 0, 255
        for ignored in sorted(output.ignored):
            byte_range = trimmed(byte_range, as_stored(ignored, np.dtype(np.uint8)))
        masked = frozenset(filter(None, [options.ignore]))
        masked |= options.earlier.masked if options.earlier else frozenset()
        byte_range = hull([byte_range, output.range.ends])
        return EarlierSteps(output.nominal, byte_range, output.ignored, masked)

    @property
    def working_range(self) -> Interval:
        return hull([own.ends for own in self.level_ranges.each])

    @property
    def result_range(self) -> Interval:
        return self.mapper.output.range.ends

    def find_ranges(self, region: Region) -> tuple[Interval, Interval]:
        part = find_part(region)
        return self.level_ranges.of(part).ends, self.mapper.outputs.of(part).range.ends

    def mappings_at(self, region: Region, whole: Shape | None = None) -> list[PixelMapping]:
        """The mappings of a region's first pixel: one, or one for each colour channel."""
        corner, mapper = tuple(slice(span.start, span.start + 1) for span in region), self.mapper
        parts = list_parts(corner, list(mapper.fitted_lengths), mapper.by_channel)
        if whole:
            parts = [mapper.part_at_fit_resolution(part, whole) for part in parts]
        return [mapper.mapping_of(part, None) for part in parts]

    def find_curves(
        self, region: Region, whole: Shape | None = None
    ) -> list[tuple[CurveMapping, Output]]:
        mappings = self.mappings_at(region, whole) if self.request.method.is_curve else []
        output = self.mapper.outputs.of(find_part(region))
        return [(mapping, output) for mapping in mappings if isinstance(mapping, CurveMapping)]

    @property
    def has_parts(self) -> bool:
        return bool(self.mapper.fitted_lengths)

    def record(self, source: str) -> dict[str, Any]:
        return make_record(self.request, source, self.basis, self.level_ranges, self.mapper.outputs)


class Fit(Mapped):
    """A request, fitted to one image."""

    def __init__(
        self, request: Request, survey: Survey, pyramid: Pyramid, unrounded: bool = False
    ) -> None:
        super().__init__(request, pyramid, unrounded)
        self.survey, self.basis = survey, survey.basis
        shape, finest = survey.pixels.shape, pyramid.resolutions[0].shape
        self._spatial_axes, self.channel_axis = request.spatial_axes(finest), survey.channel_axis
        self._reach = request.halo(finest)
        self.axes = tuple(
            a for a in request.split_axes(finest) if shape[a] > 1 or a == self.channel_axis
        )
        """The axes along which each index has a fit of its own, the channel axis among them."""
        self.has_slices = any(axis != self.channel_axis for axis in self.axes)
        """Whether a channel has several fits, which are then made only when they are needed."""
        self._slices = math.prod(shape[axis] for axis in self.axes)
        if self._slices > MAX_SLICES:
            raise ValueError(
                f"axes {self.axes} hold {self._slices:,} slices to fit one by one; the limit is "
                f"{MAX_SLICES:,}; use fewer independent_axes, or a part of the image"
            )
        self._resolved: dict[Part, Mapping[str, Any]] = {}
        self._measured: dict[Part, Mapping[str, float]] = {}
        self._has_counted = False
        self.search: Search | None = None
        """How an automatic parameter was chosen, for the part that was last fitted here."""

    def compute_region(self, region: Region) -> Array:
        return self.mapper.map_block(self.survey.pixels.crop(region, self.mapper.halo).load())

    def prepare(self, region: Region) -> None:
        if self.streams_slices or len(self._pyramid.resolutions) > 1:
            self.mappings_at(region, self._pyramid.resolutions[0].whole)

    @property
    def level_ranges(self) -> PerChannel[LevelRange]:
        return self.survey.level_ranges

    @property
    def parts(self) -> list[Part]:
        return list_parts(self.survey.pixels.region, self.axes, self.survey.by_channel)

    @property
    def streams_slices(self) -> bool:
        """Whether a slice is too large to be loaded for its fit."""
        return self.survey.pixels.size > LOADED_SLICE_PIXELS * self._slices

    @cached_property
    def _references(self) -> References | None:
        return count_references(self.request, self.survey)

    @property
    def result_dtype(self) -> DType | None:
        if self.request.options.dtype:
            return np.dtype(self.request.options.dtype)
        return self._references.dtype if self._references else None

    @cached_property
    def _fitter(self) -> Fitter:
        request = self.request
        return Fitter(
            request.method,
            request.parameters,
            self._references,
            {axis: self._pyramid.resolutions[0].shape[axis] for axis in self._spatial_axes},
            self._reach,
            request.options.amount,
        )

    @cached_property
    def _outputs(self) -> PerChannel[Output]:
        references = self._references
        return self._outputs_over(references.result_ranges if references else self.level_ranges)

    @cached_property
    def mapper(self) -> Mapper:
        options, pixels, outputs = self.request.options, self.survey.pixels, self._outputs
        if self.has_slices:
            mapping_of: Any = OnDemand(partial(_fit_part, self._fitter, self.survey))
        else:
            mapping_of = from_table(self.mappings)
        return Mapper(
            mapping_of,
            outputs,
            {axis: pixels.whole[axis] for axis in self.axes},
            self.survey.by_channel,
            keeps_outside=options.outside == "keep",
            halo=halo_along(self._spatial_axes, self._reach, len(pixels.shape))
            if self._spatial_axes
            else None,
        )

    @cached_property
    def mappings(self) -> dict[Part, PixelMapping]:
        """The mapping of every part, fitted now."""
        mappings: dict[Part, PixelMapping] = {}
        self.survey.level_range  # noqa: B018 - an error here is the image's, and not one part's

        def fit(part: Part) -> None:
            mappings[part] = self._logged(part, _fit_part(self._fitter, self.survey, part))

        threads.for_each("Fitting", self.parts, fit, in_parallel=False)
        self._require_counted()
        return mappings

    def apply(self, pixels: Pixels) -> Any:
        fitted = self.survey.pixels
        is_fitted_level = pixels.data is fitted.data
        if is_fitted_level and small_parts.applies(self.request, pixels, self.axes):
            return self._apply_to_small_parts(pixels.load())
        mapper = self.mapper
        if not self.has_slices:
            return mapper.apply(pixels)
        if is_fitted_level and isinstance(pixels, Block):
            return self._apply_slice_by_slice(pixels)
        if is_fitted_level and not self.streams_slices:
            # With whole slices in each chunk, one reading serves both to fit and to map.
            in_block = partial(
                _fit_in_block, self._fitter, self.survey.options, self.survey.level_ranges
            )
            whole_slices = pixels.in_whole_slices(self.axes, LOADED_SLICE_PIXELS)
            return replace(mapper, mapping_of=OnDemand(in_block)).apply(whole_slices)
        if fitted.is_persisted:
            mapper = replace(mapper, mapping_of=from_table(self.mappings))
        return mapper.apply(pixels)

    def _apply_slice_by_slice(self, block: Block) -> Any:
        """Each slice is fitted, mapped and forgotten, so memory does not grow with their number."""
        result = self._fit_and_map(block)
        self._require_counted()
        return result

    def _apply_to_small_parts(self, block: Block) -> Array:
        def fall_back(part: Part) -> Array:
            return self._fit_and_map(part.of(block))

        result, has_counted = small_parts.enhance(
            block, self.axes, self._fitter, self.survey.level_ranges, self._outputs, fall_back
        )
        self._has_counted |= has_counted
        self._require_counted()
        return result

    def _fit_and_map(self, block: Block) -> Array:
        def fit(part: Part, _: Block | None) -> PixelMapping:
            return self._logged(part, self._fitter(self.survey, part))

        return replace(self.mapper, mapping_of=fit).map_block(block)

    def _logged(self, part: Part, mapping: PixelMapping) -> PixelMapping:
        if not (isinstance(mapping, Unchanged) and mapping.is_empty):
            self._has_counted = True
        if search := mapping.search:
            self._resolved[part], self.search = {search.parameter: search.best}, search
        if mapping.measured:
            self._measured[part] = mapping.measured
        return mapping

    def _require_counted(self) -> None:
        """An empty slice is fine, an empty image is not."""
        if not self._has_counted:
            raise NothingToCountError

    def record(self, source: str) -> dict[str, Any]:
        parameters, per_part = self.request.set_parameters, {}
        for name in {name for resolved in self._resolved.values() for name in resolved}:
            values = [self._resolved.get(part, {}).get(name) for part in self.parts]
            if len(set(values)) == 1:
                parameters[name] = values[0]
            else:
                per_part[name] = values
        record = super().record(source) | {"parameters": parameters}
        optional = {"parameters_per_slice": per_part, "measured": self._measurements()}
        return record | {key: value for key, value in optional.items() if value}

    def _measurements(self) -> dict[str, Any]:
        """Each a number; or a list, with None for the parts that were not measured here."""
        if len(self._measured) == 1 == len(self.parts):
            return dict(*self._measured.values())
        names = next(iter(self._measured.values()), {})
        return {x: [self._measured.get(part, {}).get(x) for part in self.parts] for x in names}

    def with_curves(self) -> Request:
        require_curves(request := self.request)
        needed = len(self.parts) * 16 * max(x.bins for x in self.level_ranges.each)
        if needed > MAX_CURVE_BYTES:
            raise ValueError(
                f"the {len(self.parts):,} curves would take {needed / 2**30:.1f} GiB, and the "
                f"limit is {MAX_CURVE_BYTES // 2**30} GiB; use fewer independent_axes, or call "
                "enhance"
            )
        mappings, mapper = self.mappings, self.mapper
        curve = FittedCurve(
            mappings,
            mapper.fitted_lengths,
            self.level_ranges,
            mapper.outputs.map(lambda output: output.level_range),
            mapper.output.source,
            self.result_dtype,
        )
        # The mask has done its work, unless it also says which pixels are kept.
        mask = request.mask if mapper.keeps_outside else None
        done = replace(request, mask=mask, reference=None, reference_mask=None, curve=curve)
        return done.after(None)


def require_curves(treatment: Treatment) -> None:
    """Beside curves, there may be flat-field steps, which treat all images alike too."""
    has_curve = any(request.method.is_curve for request in treatment.requests)
    for request in treatment.requests:
        if not (request.method.is_curve or (has_curve and request.method.needs_flat)):
            what = "place" if request.method.needs_flat else "surroundings"
            raise ValueError(
                f"{request.name} depends on each pixel's {what}, so it has no curve to share "
                "or fit; choose a curve method"
            )


def _fit_part(fitter: Fitter, survey: Survey, part: Part, _: Block | None = None) -> PixelMapping:
    pixels, is_slice = Part(part.place).of(survey.pixels), part.without(survey.channel_axis).place
    if is_slice and pixels.is_loadable and pixels.size <= LOADED_SLICE_PIXELS:
        return _fit_in_block(fitter, survey.options, survey.level_ranges, part, pixels.load())
    return fitter(survey, part)


def _fit_in_block(
    fitter: Fitter,
    options: Options,
    level_ranges: PerChannel[LevelRange],
    part: Part,
    block: Block | None,
) -> PixelMapping:
    assert block is not None
    alone = replace(options, channel_axis=None)
    return fitter(Survey(block, alone, level_range=level_ranges.of(part)), part)
