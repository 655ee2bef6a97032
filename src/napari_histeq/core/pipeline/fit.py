"""`Fit`: one method on one image, from counting its pixels to the result."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_histeq.core.counting.parts import Part, PerChannel, find_part, list_parts
from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, Pixels
from napari_histeq.core.image.pyramids import Pyramid, wrapped_like
from napari_histeq.core.mapping.curves import FittedCurve
from napari_histeq.core.mapping.grey_image import halo_along
from napari_histeq.core.mapping.mapper import Mapper, from_table
from napari_histeq.core.mapping.mappings import CurveMapping, PixelMapping, Search, Unchanged
from napari_histeq.core.mapping.output import Output, make_outputs
from napari_histeq.core.pipeline import calibration, small_parts, stored_curves
from napari_histeq.core.pipeline.documents import write_record
from napari_histeq.core.pipeline.fitter import Fitter
from napari_histeq.core.pipeline.on_demand import OnDemand
from napari_histeq.core.pipeline.references import References, count_references
from napari_histeq.core.pipeline.treatment import Request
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
NEARLY_WHITE = 0.98


class Fit:
    """One method, with its parameters and options, set up on one image. `result` enhances it.

    No pixel is read until a result or a range is asked for.
    """

    def __init__(
        self, request: Request, survey: Survey, pyramid: Pyramid, unrounded: bool = False
    ) -> None:
        if missing := request.missing:
            raise TypeError(f"{request.name} needs a {missing[0]} image: pass {missing[0]}=...")
        self._finest = pyramid.resolutions[0]
        if request.curve:
            request = stored_curves.adapt_to_shape(request, self._finest.shape)
        self.request = self.treatment = request
        self.survey, self.image = survey, pyramid.image
        self._pyramid, self._unrounded = pyramid, unrounded
        self.axes = self._find_split_axes()
        """The axes along which each index has a fit of its own, including the channel axis."""
        self.search: Search | None = None
        """How an automatic parameter was chosen, for the part that was fitted last."""
        self._resolved: dict[Part, Mapping[str, Any]] = {}
        self._measured: dict[Part, Mapping[str, float]] = {}
        self._has_counted = False

    # Count

    def _find_split_axes(self) -> Shape:
        if self.request.curve:
            return tuple(self.request.curve.fitted_lengths)
        shape, channel_axis = self.survey.pixels.shape, self.survey.channel_axis
        axes = self.request.split_axes(self._finest.shape)
        self.request.halo(self._finest.shape)  # which refuses sizes that do not suit the image
        if self.request.method.is_calibration:  # its frames lie on all slices at once
            return tuple(axis for axis in axes if axis == channel_axis)
        axes = tuple(axis for axis in axes if shape[axis] > 1 or axis == channel_axis)
        if (slices := math.prod(shape[axis] for axis in axes)) > MAX_SLICES:
            raise ValueError(
                f"axes {axes} hold {slices:,} slices to fit one by one; the limit is "
                f"{MAX_SLICES:,}; use fewer independent_axes, or a part of the image"
            )
        return axes

    @property
    def parts(self) -> list[Part]:
        """The slices and channels that each get a fit of their own."""
        return list_parts(self.survey.pixels.region, self.axes, self.survey.by_channel)

    @property
    def has_parts(self) -> bool:
        """Whether slices or channels have fits of their own."""
        return bool(self.axes)

    @property
    def has_slices(self) -> bool:
        """Whether a channel has a fit for each slice. Those are made only when they are needed."""
        is_split = any(axis != self.survey.channel_axis for axis in self.axes)
        return is_split and not self.request.curve

    @property
    def streams_slices(self) -> bool:
        """Whether each slice is too large to load, and so must be counted chunk by chunk."""
        pixels = self.survey.pixels
        return pixels.size > LOADED_SLICE_PIXELS * math.prod(pixels.shape[a] for a in self.axes)

    @property
    def level_ranges(self) -> PerChannel[LevelRange]:
        """The working range of each channel."""
        curve = self.request.curve
        return curve.level_ranges if curve else self.survey.level_ranges

    @cached_property
    def _references(self) -> References | None:
        return count_references(self.request, self.survey)

    def _count_result_ranges(self) -> PerChannel[LevelRange]:
        """Return the range that each channel's levels are spread over, counting pixels if need be.

        That is the reference's range if there is a reference, and otherwise the working range.
        A fit usually first reads its image here. The survey keeps what it has counted, which for
        a curve method on a whole image includes the histogram.
        """
        if self._references:
            return self._references.result_ranges
        return self.survey.level_ranges

    # Fit

    @cached_property
    def _fitter(self) -> Fitter:
        request, shape = self.request, self._finest.shape
        return Fitter(
            request.method,
            request.parameters,
            self._references,
            {axis: shape[axis] for axis in request.spatial_axes(shape)},
            request.halo(shape),
            request.options.amount,
        )

    @cached_property
    def mappings(self) -> dict[Part, PixelMapping]:
        """The fitted curve or formula of every slice and channel. Asking for this fits them all."""
        mappings: dict[Part, PixelMapping] = {}
        self.survey.level_range  # noqa: B018 - an error here is the image's, and not one part's

        def fit(part: Part) -> None:
            mappings[part] = self._remember(part, _fit_part(self._fitter, self.survey, part))

        threads.for_each("Fitting", self.parts, fit, in_parallel=False)
        self._require_counted()
        return mappings

    def _remember(self, part: Part, mapping: PixelMapping) -> PixelMapping:
        """Note the values that were chosen or measured for one slice or channel, for the record.

        Return its fitted `mapping` unchanged.
        """
        if not (isinstance(mapping, Unchanged) and mapping.is_empty):
            self._has_counted = True
        if search := mapping.search:
            self._resolved[part], self.search = {search.parameter: search.best}, search
        if mapping.measured:
            self._measured[part] = mapping.measured
        return mapping

    def _require_counted(self) -> None:
        """Refuse an image in which no part had a pixel to count. Some empty slices are fine."""
        if not self._has_counted:
            raise NothingToCountError

    # Map

    @cached_property
    def mapper(self) -> Mapper:
        """The fitted method, ready to map any block of the image at any resolution.

        The first use of this property counts the pixels and fits the method.
        """
        request, pixels = self.request, self.survey.pixels
        if request.curve:
            return stored_curves.make_mapper(request, self._finest.dtype, self._unrounded)
        if request.method.is_calibration:
            return calibration.make_mapper(
                self._calibrated_request, self.survey, self._finest, self._unrounded
            )
        outputs = self._make_outputs(self._count_result_ranges())
        fitter = self._fitter
        if self.has_slices:  # each slice is fitted later, when it is first mapped
            find_mapping: Any = OnDemand(partial(_fit_part, fitter, self.survey))
        else:  # `mappings` calls the method for every part now
            find_mapping = from_table(self.mappings)
        halo = None
        if fitter.spatial_lengths:
            halo = halo_along(tuple(fitter.spatial_lengths), fitter.reach, len(pixels.shape))
        lengths = {axis: pixels.whole[axis] for axis in self.axes}
        keeps_outside = request.options.outside == "keep"
        return Mapper(find_mapping, outputs, lengths, self.survey.by_channel, keeps_outside, halo)

    @cached_property
    def _calibrated_request(self) -> Request:
        return calibration.estimate_flat(self.request, self._finest)

    def _make_outputs(self, ranges: PerChannel[LevelRange]) -> PerChannel[Output]:
        """Return the type and the range of each channel of the result."""
        dtypes = self._finest.dtype, self.result_dtype
        return make_outputs(ranges, self.request.options, *dtypes, self._unrounded)

    def result(self) -> Any:
        """Return the enhanced image, as the same kind of array as the original."""
        return wrapped_like(self.image, self.results(), is_plain=bool(self.request.earlier))

    def results(self) -> list[Any]:
        """Return the result at each resolution, as a plain numpy or dask array."""
        return [self.apply(pixels) for pixels in self._pyramid.resolutions]

    def apply(self, pixels: Pixels) -> Any:
        """Return the result for one resolution. It is lazy if the pixels are."""
        is_counted = pixels.data is self.survey.pixels.data and not self.request.curve
        if is_counted and small_parts.applies(self.request, pixels, self.axes):
            return self._apply_to_small_parts(pixels.load())
        if is_counted and self.has_slices:
            return self._apply_slice_by_slice(pixels)
        return self._apply_mapper(pixels)

    def _apply_mapper(self, pixels: Pixels) -> Any:
        """Return the enhanced pixels, by mapping them block by block with the fitted `Mapper`.

        This is the general path, which serves any image in memory or lazy.
        """
        mapper = self.mapper  # its first use counts the pixels and fits the method
        if self.has_slices and self.survey.pixels.is_persisted:
            # A task cannot fetch slices that a cluster holds, so they are all fitted now.
            mapper = replace(mapper, find_mapping=from_table(self.mappings))
        return mapper.apply(pixels)

    def _apply_slice_by_slice(self, pixels: Pixels) -> Any:
        """Fit each slice as it is mapped, so that it is read once and its fit is not kept."""
        if isinstance(pixels, Block):
            result = self._fit_and_map(pixels)
            self._require_counted()
            return result
        if self.streams_slices:
            return self._apply_mapper(pixels)
        fit = partial(_fit_in_block, self._fitter, self.survey.options, self.survey.level_ranges)
        whole_slices = pixels.in_whole_slices(self.axes, LOADED_SLICE_PIXELS)
        return replace(self.mapper, find_mapping=OnDemand(fit)).apply(whole_slices)

    def _apply_to_small_parts(self, block: Block) -> Array:
        def fall_back(part: Part) -> Array:
            return self._fit_and_map(part.of(block))

        level_ranges = self.survey.level_ranges
        outputs = self._make_outputs(self._count_result_ranges())
        result, has_counted = small_parts.enhance(
            block, self.axes, self._fitter, level_ranges, outputs, fall_back
        )
        self._has_counted |= has_counted
        self._require_counted()
        return result

    def _fit_and_map(self, block: Block) -> Array:
        def fit(part: Part, _: Block | None) -> PixelMapping:
            return self._remember(part, self._fitter(self.survey, part))

        return replace(self.mapper, find_mapping=fit).map_block(block)

    def compute_region(self, region: Region) -> Array:
        """Compute the result for one region of the counted pixels, now."""
        return self.mapper.map_block(self.survey.pixels.crop(region, self.mapper.halo).load())

    def prepare(self, region: Region) -> None:
        """Fit the slices in a region now, if that would be slow when the lazy result is read."""
        if self.has_slices and (self.streams_slices or len(self._pyramid.resolutions) > 1):
            self.find_mappings(region, self._finest.whole)

    # What a following step needs

    def no_data(self) -> list[Any]:
        """Return, for each resolution, an array that is True where a pixel has no data.

        A following step must leave those pixels alone. An entry is None if no array is needed.
        """
        # NaN marks itself, and so does infinity unless it is spread over a range.
        finest = self._finest
        loses_infinity = self.request.options.dtype and not is_integer(finest.dtype)
        is_needed = finest.ignore or finest.hidden is not None or loses_infinity
        return [x.no_data_flags() if is_needed else None for x in self._pyramid.resolutions]

    def as_earlier(self) -> EarlierSteps:
        """Return what a following step must know of this result: its type, range and padding."""
        output, options = self.mapper.output, self.request.options
        byte_range: Interval = 0, 255
        for ignored in sorted(output.ignored):
            byte_range = trimmed(byte_range, as_stored(ignored, np.dtype(np.uint8)))
        byte_range = hull([byte_range, output.range.ends])
        masked = frozenset(filter(None, [options.ignore]))
        if options.earlier:
            masked |= options.earlier.masked
        return EarlierSteps(output.nominal, byte_range, output.ignored, masked)

    # What was found

    @property
    def working_range(self) -> Interval:
        """The input values that became black and white, spanning all channels."""
        return hull([own.ends for own in self.level_ranges.each])

    @property
    def result_range(self) -> Interval:
        """The values of the result that stand for black and white, spanning all channels."""
        return self.mapper.output.range.ends

    @property
    def result_dtype(self) -> DType | None:
        """The type of the result, or None if that is the type of the image."""
        if curve := self.request.curve:
            return curve.source_dtype if curve.is_inverse else curve.result_dtype
        if self.request.options.dtype:
            return np.dtype(self.request.options.dtype)
        return self._references.dtype if self._references else None

    def find_ranges(self, region: Region) -> tuple[Interval, Interval]:
        """Return the working range and the result's range of the channel where a region starts."""
        part = find_part(region)
        return self.level_ranges.of(part).ends, self.mapper.outputs.of(part).range.ends

    def find_black_and_white(self, region: Region) -> Interval:
        """Return the working range, without the ends that the curve clips to black or white."""
        # A slice's own curve may not be fitted yet, and this must never read pixels.
        clips = self.request.parameters.get("saturated") and not self.has_slices
        curves = self.find_curves(region) if clips else []
        if len(curves) != 1:
            return self.find_ranges(region)[0]
        level_range, levels = curves[0][0].level_range, curves[0][0].transfer.levels
        # Highlights may roll off slowly, far beyond what looks white. So white is found from where
        # the curve is nearly there, which for a straight line gives its very end.
        nearly = levels[0] + NEARLY_WHITE * (levels[-1] - levels[0])
        ends = [np.searchsorted(levels, levels[0], "right") - 1, np.searchsorted(levels, nearly)]
        black, bright = level_range.values(level_range.bin_levels()[ends]).tolist()
        white = min(black + (bright - black) / NEARLY_WHITE, level_range.high)
        white = round(white) if level_range.is_discrete else white
        return (black, white) if black < white else level_range.ends

    def find_mappings(self, region: Region, whole: Shape | None = None) -> list[PixelMapping]:
        """Return the mapping of a region's first pixel, or one for each of red, green and blue.

        `whole` is the shape of the resolution that the region is in, if that is not the fitted one.
        """
        corner, mapper = tuple(slice(span.start, span.start + 1) for span in region), self.mapper
        parts = list_parts(corner, list(mapper.fitted_lengths), mapper.by_channel)
        if whole:
            parts = [mapper.part_at_fit_resolution(part, whole) for part in parts]
        return [mapper.find_mapping(part, None) for part in parts]

    def find_curves(
        self, region: Region, whole: Shape | None = None
    ) -> list[tuple[CurveMapping, Output]]:
        """Return the curves that apply at a region's first pixel, each with its `Output`.

        The list is empty for a spatial method. `whole` is as for `find_mappings`.
        """
        mappings = self.find_mappings(region, whole) if self.request.method.is_curve else []
        output = self.mapper.outputs.of(find_part(region))
        return [(mapping, output) for mapping in mappings if isinstance(mapping, CurveMapping)]

    def describe(self) -> Request:
        """Return a copy of the request that says what the fit did, for the record.

        Automatic parameters are replaced by the values that were chosen. Its `outcome` holds the
        ranges and any measurements.
        """
        request, outputs = self.request, self.mapper.outputs.each
        outcome: dict[str, Any] = {
            "fit": "shared curve" if request.curve else self.survey.basis,
            "working_range": list(self.working_range),
            "result_range": list(hull([output.range.ends for output in outputs])),
        }
        if self.level_ranges.axis is not None:
            outcome["channels"] = [
                {"working_range": list(working.ends), "result_range": list(output.range.ends)}
                for working, output in zip(self.level_ranges.each, outputs, strict=True)
            ]
        parameters = dict(request.parameters)
        for name, values in self._list_by_part(self._resolved).items():
            if len(set(values)) == 1:
                parameters[name] = values[0]
            else:
                outcome.setdefault("parameters_per_slice", {})[name] = values
        for name, values in self._list_by_part(self._measured).items():
            outcome.setdefault("measured", {})[name] = values[0] if len(values) == 1 else values
        return replace(request, parameters=parameters, outcome=outcome)

    def _list_by_part(self, found: Mapping[Part, Mapping[str, Any]]) -> dict[str, list[Any]]:
        """Gather values that were noted for each slice or channel into one list for each name.

        The lists go into the result's record, in the order of `parts`. A part that has not been
        fitted in this process gets None.
        """
        names = next(iter(found.values()), {})
        return {name: [found.get(part, {}).get(name) for part in self.parts] for name in names}

    def record(self, source: str) -> dict[str, Any]:
        """Return a dictionary for JSON that says how the result was made, to be stored with it.

        `source` is the name of the input.
        """
        return write_record(self.describe(), source)

    def with_curves(self) -> Request:
        """Return the request with the curves that were fitted here, to apply to other images."""
        request = self.request
        if request.curve:
            return request.after(None)
        if request.method.needs_flat:
            return self._calibrated_request.after(None)
        stored_curves.require_curves(request)
        needed = len(self.parts) * 16 * max(x.bins for x in self.level_ranges.each)
        if needed > MAX_CURVE_BYTES:
            raise ValueError(
                f"the {len(self.parts):,} curves would take {needed / 2**30:.1f} GiB, and the "
                f"limit is {MAX_CURVE_BYTES // 2**30} GiB; use fewer independent_axes, or call "
                "enhance"
            )
        curve = FittedCurve(
            self.mappings,
            self.mapper.fitted_lengths,
            self.level_ranges,
            self.mapper.outputs.map(lambda output: output.level_range),
            self.mapper.output.source,
            self.result_dtype,
        )
        return request.with_curve(curve)


def _fit_part(fitter: Fitter, survey: Survey, part: Part, _: Block | None = None) -> PixelMapping:
    """Fit one part. A slice that is small enough is loaded first, so that it is read only once."""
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
    """Fit one part to a block that holds all its pixels, in the whole image's working range."""
    assert block is not None
    alone = replace(options, channel_axis=None)
    return fitter(Survey(block, alone, level_range=level_ranges.of(part)), part)
