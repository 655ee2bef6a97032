"""Opening and counting an image: for one method, or once for many methods."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_histeq.core.counting.parts import PerChannel, split_channels
from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pyramids import QUICK_PIXELS, Pyramid
from napari_histeq.core.measuring.measure import measure_channels
from napari_histeq.core.measuring.metrics import Metric
from napari_histeq.core.pipeline import small_parts
from napari_histeq.core.pipeline.fit import Fit
from napari_histeq.core.pipeline.treatment import Request
from napari_histeq.core.util.arrays import Array, Interval, Region

if TYPE_CHECKING:
    from napari_histeq.core.pipeline.composite import Fitted


class CountedImage:
    """An image that is counted once, however many methods are fitted to it.

    Each request that is fitted must have the same mask and options as `request`, except for
    `amount`. With `in_memory`, the finest resolution is loaded now, and the others are left out.
    """

    def __init__(self, image: Any, request: Request, *, in_memory: bool = False) -> None:
        pyramid = Pyramid(image, request.options, request.mask)
        self._pyramid = Pyramid.of_pixels(pyramid.resolutions[0].load()) if in_memory else pyramid
        self._survey = _make_survey(self._pyramid, request, counts_whole=True)
        self._has_auto_mask = request.mask is None and bool(request.options.mask)
        self.unjudged: Interval | None = None
        """Padding values that are left out of the metrics, but not of the fits."""

    def fit(self, request: Request) -> Fit:
        """Return a `Fit` of a request to this image, which shares the image's histogram."""
        return Fit(request, self._survey, self._pyramid)

    @property
    def working_range(self) -> Interval:
        return self._survey.level_range.ends

    def original(self, region: Region) -> Array:
        """Return the image's own pixels in a region."""
        return np.asarray(self._survey.pixels.data[region])

    def measure_original(self, metrics: Sequence[Metric]) -> dict[str, float]:
        """Measure the image against itself, as a baseline for the results."""
        return self._measure(self._survey.pixels.data, self._survey.level_ranges, metrics)

    def measure(self, fit: "Fitted", result: Any, metrics: Sequence[Metric]) -> dict[str, float]:
        """Return the metrics of a fit's result against this image, by their keys.

        The result is scaled by the values that stand for its black and white, so that results of
        different types and ranges can be compared.
        """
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
    """Open an image for one method. Only what that method needs will be counted."""
    if request.curve:  # nothing is counted
        pyramid = Pyramid(image, request.options.for_mapping, request.mask)
        return Fit(request, Survey(pyramid.resolutions[0], request.options), pyramid, unrounded)
    pyramid = Pyramid(image, request.options, request.mask)
    needs_one_histogram = request.method.is_curve and not request.options.independent_axes
    # The shortcut for small images counts them by itself.
    is_small = needs_one_histogram and small_parts.applies(request, pyramid.resolutions[0], ())
    survey = _make_survey(pyramid, request, counts_whole=needs_one_histogram and not is_small)
    return Fit(request, survey, pyramid, unrounded)


def _make_survey(pyramid: Pyramid, request: Request, counts_whole: bool) -> Survey:
    """Return the `Survey` that will count an image's pixels.

    It counts them all, unless the option `quick` allows a coarse resolution or a sample of chunks.
    """
    options, finest = request.options, pyramid.resolutions[0]
    if options.quick:
        index = pyramid.quick_resolution(request.split_axes(finest.shape))
        pixels = pyramid.resolutions[index].sampled(QUICK_PIXELS)
        sources = []
        if pixels.is_sampled:
            sources.append("a sample of chunks")
        if index:
            sources.append(f"level {index}")
        if sources:
            basis = f"quick, from {' of '.join(sources)}"
            survey = Survey(pixels, options, counts_whole=counts_whole, basis=basis)
            if _sample_has_variation(survey):
                return survey
    return Survey(finest, options, counts_whole=counts_whole)


def _sample_has_variation(survey: Survey) -> bool:
    """Tell whether a sample has something to fit, and not just background or masked pixels."""
    try:
        counts = [survey.count(part).histogram for part in survey.wholes]
    except NothingToCountError:
        return False
    varies = [bool(histogram.total) and not histogram.is_flat for histogram in counts]
    return any(varies) if survey.channel_axis is None else all(varies)
