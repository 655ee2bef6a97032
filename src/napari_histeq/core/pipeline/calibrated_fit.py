"""The fit of a method that takes calibration frames, and counts no histogram."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_histeq.core.counting.parts import Part, list_parts, split_channels
from napari_histeq.core.counting.survey import Survey
from napari_histeq.core.counting.tallies import Extent
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, Pixels, without
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.mapping.calibrated import CalibratedMapping
from napari_histeq.core.mapping.mapper import Mapper, from_table
from napari_histeq.core.mapping.mappings import PixelMapping
from napari_histeq.core.pipeline.fit import Fit
from napari_histeq.core.pipeline.frames import FieldSample, frame_of, mean_light
from napari_histeq.core.pipeline.request import Request
from napari_histeq.core.util.arrays import as_stored, is_small_integer, limits
from napari_histeq.core.util.threads import cached_property


class CalibratedFit(Fit):
    """One mapping serves all slices and channels, since the frames lie on them."""

    def __init__(
        self, request: Request, survey: Survey, pyramid: Pyramid, unrounded: bool = False
    ) -> None:
        super().__init__(request, survey, pyramid, unrounded)
        self.axes, self.has_slices = tuple(a for a in self.axes if a == self.channel_axis), False

    @cached_property
    def _with_flat(self) -> Request:
        if not self.request.estimates_flat:
            return self.request
        fields = FieldSample()
        fields.add(self._pyramid.resolutions[0], self.request)
        return self.request.given(flat=fields.flat())

    @cached_property
    def _mapping(self) -> CalibratedMapping:
        request, finest = self._with_flat, self._pyramid.resolutions[0]
        flat, dark = (frame_of(request, name, finest) for name in ("flat", "dark"))
        frames = flat, dark, mean_light(flat, dark, request)
        level_range = self.survey.level_range
        return CalibratedMapping(level_range, request.method.fit, frames, request.options.amount)

    @cached_property
    def mappings(self) -> dict[Part, PixelMapping]:
        return dict.fromkeys(list_parts(self.survey.pixels.region, self.axes, False), self._mapping)

    @cached_property
    def mapper(self) -> Mapper:
        options, pixels, ranges = self.request.options, self.survey.pixels, self.level_ranges
        mappings, has_range = self.mappings, bool(options.value_range or options.percentiles)
        if not has_range:
            channels = split_channels(pixels, self.channel_axis).each
            ranges = replace(ranges, each=list(map(self._result_range, channels, ranges.each)))
        is_bounded = has_range or bool(options.dtype)
        outputs = self._outputs_over(ranges).map(lambda x: replace(x, is_bounded=is_bounded))
        lengths = {} if ranges.axis is None else {ranges.axis: len(ranges.each)}
        return Mapper(from_table(mappings), outputs, lengths, False, options.outside == "keep")

    def _result_range(self, channel: Pixels, working: LevelRange) -> LevelRange:
        options = self.request.options
        dtype = options.nominal(channel.dtype)
        if options.dtype and is_small_integer(dtype):
            return LevelRange(*limits(dtype))
        if options.dtype:
            found = channel.reduce("Finding the range", partial(_Corrected, self._mapping))
            return LevelRange(*found.interval or working.ends)
        offset = options.amount * float(np.nanmean(self._mapping.frames[1]))
        low, high = (max(end - offset, limits(dtype)[0]) for end in working.ends)
        shown = as_stored((low, high), dtype)  # for display: nothing is clipped to it
        return LevelRange(*shown) if offset > 0 and shown[0] < shown[1] else working

    def with_curves(self) -> Request:
        return self._with_flat.after(None)


class _Corrected(Extent):
    """The extent of the corrected values."""

    def __init__(self, mapping: CalibratedMapping) -> None:
        super().__init__()
        self._mapping = mapping

    def add(self, block: Block) -> None:
        self.include(without(self._mapping.values(block), block.no_data))
