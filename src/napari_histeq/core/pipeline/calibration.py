"""Fitting a calibration: a method that corrects values by gains, and counts no histogram."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_histeq.core.counting.parts import list_parts, split_channels
from napari_histeq.core.counting.survey import Survey
from napari_histeq.core.counting.tallies import Extent
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, Pixels, without
from napari_histeq.core.mapping.calibrated import CalibratedMapping
from napari_histeq.core.mapping.mapper import Mapper, from_table
from napari_histeq.core.mapping.output import make_outputs
from napari_histeq.core.methods.bleach import apply_gain
from napari_histeq.core.pipeline.frames import FieldSample, load_frame, mean_light
from napari_histeq.core.pipeline.series import fit_gains
from napari_histeq.core.pipeline.treatment import Request
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import as_stored, is_small_integer, limits


def estimate_flat(request: Request, pixels: Pixels) -> Request:
    """Return the request with any `flat="all"` replaced by a flat field from the image's slices."""
    if not request.estimates_flat:
        return request
    fields = FieldSample()
    fields.add(pixels, request)
    return request.given(flat=fields.flat())


def make_mapper(request: Request, survey: Survey, pixels: Pixels, unrounded: bool) -> Mapper:
    """Return the `Mapper` that corrects an image by the method `flatfield` or `bleach`.

    `pixels` are the image's, at its finest resolution.
    """
    options = request.options
    if request.method.along_series:
        gains = fit_gains(request, survey, pixels)
        background = np.full((1,) * gains.ndim, request.parameters["background"])
        offset = 0.0
        mapping = CalibratedMapping(
            survey.level_range, apply_gain, (gains, background), options.amount
        )
    else:
        flat, dark = load_frame(request, "flat", pixels), load_frame(request, "dark", pixels)
        frames = flat, dark, mean_light(flat, dark, request)
        offset = options.amount * float(np.nanmean(dark))
        mapping = CalibratedMapping(survey.level_range, request.method.fit, frames, options.amount)

    ranges, has_range = survey.level_ranges, bool(options.value_range or options.percentiles)
    if not has_range:
        channels = split_channels(survey.pixels, survey.channel_axis).each
        find_range = partial(_find_result_range, mapping, options, offset)
        ranges = replace(ranges, each=list(map(find_range, channels, ranges.each)))
    dtype = np.dtype(options.dtype) if options.dtype else None
    outputs = make_outputs(ranges, options, pixels.dtype, dtype, unrounded)
    # Unless a range or a type was asked for, only the image's own type limits the values.
    outputs = outputs.map(partial(replace, is_bounded=has_range or bool(options.dtype)))
    lengths = {} if ranges.axis is None else {ranges.axis: len(ranges.each)}
    parts = list_parts(survey.pixels.region, list(lengths), by_channel=False)
    mappings = from_table(dict.fromkeys(parts, mapping))
    return Mapper(mappings, outputs, lengths, False, options.outside == "keep")


def _find_result_range(
    mapping: CalibratedMapping,
    options: Options,
    offset: float,
    channel: Pixels,
    working: LevelRange,
) -> LevelRange:
    """Return the values that stand for black and white in one channel after its correction.

    `offset` is the mean dark level that the correction subtracts.
    """
    dtype = options.nominal(channel.dtype)
    if options.dtype and is_small_integer(dtype):
        return LevelRange(*limits(dtype))
    if options.dtype:
        found = channel.reduce("Finding the range", partial(_CorrectedExtent, mapping))
        return LevelRange(*found.interval or working.ends)
    low, high = (max(end - offset, limits(dtype)[0]) for end in working.ends)
    shown = as_stored((low, high), dtype)  # for display: nothing is clipped to it
    return LevelRange(*shown) if offset > 0 and shown[0] < shown[1] else working


class _CorrectedExtent(Extent):
    """Finds the minimum and the maximum of the corrected values."""

    def __init__(self, mapping: CalibratedMapping) -> None:
        super().__init__()
        self._mapping = mapping

    def add(self, block: Block) -> None:
        self.include(without(self._mapping.values(block), block.no_data))
