"""One image on which methods and whole recipes are measured, all on the same pixels and range."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_histeq.core.counting.parts import PerChannel, split_channels
from napari_histeq.core.image.inputs import are_equal, open_pixels
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.measuring.measure import measure_channels
from napari_histeq.core.measuring.metrics import Metric
from napari_histeq.core.pipeline.comparing import measure_fit
from napari_histeq.core.pipeline.composite import Fitted, fit_image
from napari_histeq.core.pipeline.enhancing import CountedImage
from napari_histeq.core.pipeline.fit import Fit
from napari_histeq.core.pipeline.treatment import ByChannel, Request, Treatment, chained
from napari_histeq.core.spec.options import OPTION_NAMES, Options
from napari_histeq.core.util.arrays import Interval, full_range

# Each of these pairs answers one question in two ways, so a step may have only one of the two.
_ALTERNATIVES = ({"value_range", "percentiles"}, {"rgb", "channel_axis"})
_FOR_FIRST_STEP = {"value_range", "percentiles", "ignore"}
_FOR_LAST_STEP = {"dtype", "amount"}


class ComparedImage:
    """An image on which several treatments are tried and measured.

    All results are measured with the options and the mask of `request`, so that they compare
    fairly.
    """

    def __init__(self, image: Any, request: Request) -> None:
        self._image, self._request = image, request
        self._counted = CountedImage(image, request)
        self._survey = self._counted.fit(request).survey

    @property
    def working_ranges(self) -> list[Interval]:
        """The working range of each channel."""
        return [level_range.ends for level_range in self._survey.level_ranges.each]

    def fit(self, treatment: Treatment) -> Fitted:
        """Return a treatment's fit to this image, reusing the image's histogram where possible."""
        if isinstance(treatment, Request) and self._can_share_counts(treatment):
            return self._counted.fit(treatment)
        return fit_image(self._image, treatment)

    def find_result_ranges(self, fit: Fitted) -> list[Interval]:
        """Return the values that stand for black and white in each channel of a result."""
        channels = split_channels(self._survey.pixels, self._survey.channel_axis)
        return [fit.find_ranges(channel.region)[1] for channel in channels.each]

    def measure_original(self, metrics: Sequence[Metric]) -> dict[str, float]:
        """Measure the image against itself."""
        pixels, ranges = self._survey.pixels, self._survey.level_ranges
        pair = pixels.beside(pixels.data)
        return measure_channels(pair, ranges, ranges, metrics, self._request.options)

    def measure(
        self, fit: Fitted, metrics: Sequence[Metric], result: Any = None
    ) -> dict[str, float]:
        """Measure a fit. Pass its `result`, at the finest resolution, if that is made already."""
        options, ranges = self._request.options, self._survey.level_ranges
        if isinstance(fit, Fit) and fit.survey is self._survey:
            # A quick count is of other pixels than those of the full result.
            return measure_fit(fit, metrics, None if options.quick else result)
        if result is None:
            result = fit.results()[0]
        result_ranges = []
        for channel, working_range in enumerate(ranges.each):
            if dtype := _find_result_type(fit.treatment, channel):
                result_ranges.append(LevelRange(*full_range(np.dtype(dtype))))
            else:
                result_ranges.append(working_range)
        pair = open_pixels(self._image, options, self._request.mask, paired=result)
        outputs = PerChannel(result_ranges, ranges.axis)
        return measure_channels(pair, ranges, outputs, metrics, options)

    def _can_share_counts(self, request: Request) -> bool:
        own = self._request.options
        options = replace(request.options, amount=own.amount, spatial_axes=own.spatial_axes)
        return options == own and not request.curve and are_equal(request.mask, self._request.mask)


def _find_result_type(treatment: Treatment, channel: int) -> str | None:
    """Return the name of the type that a treatment asks for in one channel's result, or None.

    The last step that sets the option `dtype` decides.
    """

    def last(_: Treatment, dtypes: list[str | None]) -> str | None:
        return next(filter(None, reversed(dtypes)), None)

    def pick(_: Treatment, dtypes: list[str | None]) -> str | None:
        return dtypes[min(channel, len(dtypes) - 1)]

    return treatment.fold(lambda request: request.options.dtype, last, pick)


def add_options(treatment: Treatment, source: Request, ndim: int) -> Treatment:
    """Return a treatment with its unset options, and its mask, filled in from `source`.

    The range and the padding go to the first step, and `dtype` and `amount` to the last.
    `ndim` is the number of axes of the image.
    """
    has_mask = any(x.mask is not None or x.options.mask for x in treatment.requests)
    completed = _fill_in(treatment, source.options, _list_set_options(source.options), ndim)
    if has_mask:
        return completed
    return completed.given(mask=source.options.mask or source.mask)


def _list_set_options(options: Options) -> set[str]:
    """Name the options that differ from their defaults, leaving out the mask."""
    names = set(OPTION_NAMES) - {"mask"}
    return {name for name in names if getattr(options, name) != getattr(Options, name)}


def _fill_in(treatment: Treatment, options: Options, names: set[str], ndim: int) -> Treatment:
    """Return a treatment with the options in `names` copied to each step that leaves them unset."""
    steps: list[Treatment] = []
    for step in treatment.steps:
        offered = set(names)
        if steps:
            offered -= _FOR_FIRST_STEP
        if len(steps) < len(treatment.steps) - 1:
            offered -= _FOR_LAST_STEP
        if isinstance(step, ByChannel):
            inner = options.for_one_channel(step.axis, ndim)
            offered -= {"rgb", "channel_axis", "color"}
            channels = tuple(x and _fill_in(x, inner, offered, ndim - 1) for x in step.channels)
            steps.append(replace(step, channels=channels))
        else:
            [request] = step.requests
            taken = _list_set_options(request.options)
            for alternatives in _ALTERNATIVES:
                if taken & alternatives:
                    taken |= alternatives
            steps.append(request.with_options(**{x: getattr(options, x) for x in offered - taken}))
    return chained(*steps)
