"""From an image and a request to a result: count, fit, map."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_histeq.core.counting.parts import PerChannel, split_channels
from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pyramids import QUICK_PIXELS, Pyramid
from napari_histeq.core.measuring.measure import measure_channels
from napari_histeq.core.measuring.metrics import Metric
from napari_histeq.core.pipeline import small_parts
from napari_histeq.core.pipeline.calibrated_fit import CalibratedFit
from napari_histeq.core.pipeline.fit import Fit
from napari_histeq.core.pipeline.fitted import Fitted
from napari_histeq.core.pipeline.request import Request
from napari_histeq.core.util.arrays import Array, Interval, Region


class CountedImage:
    """An image that is counted once, however many methods are fitted to it.

    The requests that are fitted must have the mask and the options of the one that opened it,
    but for `amount`.
    """

    def __init__(self, image: Any, request: Request, *, in_memory: bool = False) -> None:
        """With `in_memory`, the finest resolution is read now, and the others are left out."""
        pyramid = Pyramid(image, request.options, request.mask)
        self._pyramid = Pyramid.of_pixels(pyramid.resolutions[0].load()) if in_memory else pyramid
        self._survey = _survey_for(self._pyramid, request, counts_whole=True)
        self._has_auto_mask = request.mask is None and bool(request.options.mask)
        self.unjudged: Interval | None = None
        """Padding that the fits count, but whose rim is to earn no result any clarity."""

    def fit(self, request: Request) -> Fit:
        return _fit_class(request)(request, self._survey, self._pyramid)

    @property
    def working_range(self) -> Interval:
        return self._survey.level_range.ends

    def original(self, region: Region) -> Array:
        """The pixels of a region, as they are."""
        return np.asarray(self._survey.pixels.data[region])

    def measure_original(self, metrics: Sequence[Metric]) -> dict[str, float]:
        """The metrics of a result that changed nothing."""
        return self._measure(self._survey.pixels.data, self._survey.level_ranges, metrics)

    def measure(self, fit: Fitted, result: Any, metrics: Sequence[Metric]) -> dict[str, float]:
        """The metrics of any fit of this image as it is shown, so that all can be compared."""
        channels = split_channels(self._survey.pixels, self._survey.channel_axis)
        shown = channels.map(lambda channel: LevelRange(*fit.find_ranges(channel.region)[1]))
        if channels.axis is None:
            shown = PerChannel([LevelRange(*fit.result_range)])
        return self._measure(result, shown, metrics)

    def _measure(
        self, result: Any, shown: PerChannel[LevelRange], metrics: Sequence[Metric]
    ) -> dict[str, float]:
        survey, pair = self._survey, self._survey.pixels.beside(result)
        if self._has_auto_mask:  # noise in the empty field counts against a result too
            pair = replace(pair, mask=None)
        if self.unjudged:
            pair = replace(pair, ignore=self.unjudged)
        return measure_channels(pair, survey.level_ranges, shown, metrics, survey.options)


def fit_request(image: Any, request: Request, unrounded: bool) -> Fit:
    """One method on one image. Only what that method needs will be counted."""
    pyramid = Pyramid(image, request.options, request.mask)
    counts_whole = request.method.is_curve and not request.options.independent_axes
    counts_whole = counts_whole and not small_parts.applies(request, pyramid.resolutions[0], ())
    return _fit_class(request)(
        request, _survey_for(pyramid, request, counts_whole), pyramid, unrounded
    )


def _fit_class(request: Request) -> type[Fit]:
    return CalibratedFit if request.method.needs_flat else Fit


def _survey_for(pyramid: Pyramid, request: Request, counts_whole: bool) -> Survey:
    options, finest = request.options, pyramid.resolutions[0]
    if options.quick:
        index = pyramid.quick_resolution(request.split_axes(finest.shape))
        pixels = pyramid.resolutions[index].sampled(QUICK_PIXELS)
        sources = [f"level {index}"] * bool(index) + ["a sample of chunks"] * pixels.is_sampled
        if sources:
            basis = f"quick, from {' of '.join(reversed(sources))}"
            survey = Survey(pixels, options, counts_whole=counts_whole, basis=basis)
            if _sample_has_variation(survey):
                return survey
    return Survey(finest, options, counts_whole=counts_whole)


def _sample_has_variation(survey: Survey) -> bool:
    """Whether a quick look found something to fit, and not just background or unmasked chunks."""
    try:
        counts = [survey.count(part).histogram for part in survey.wholes]
    except NothingToCountError:
        return False
    varies = [bool(histogram.total) and not histogram.is_flat for histogram in counts]
    return any(varies) if survey.channel_axis is None else all(varies)
