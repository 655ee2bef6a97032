"""Trying several methods on one image, and measuring their results."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from napari_histeq.core.counting.parts import Part, PerChannel
from napari_histeq.core.image.inputs import open_pixels
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.mapping.mappings import CurveMapping
from napari_histeq.core.measuring.measure import compute_metrics, measure_channels, measure_result
from napari_histeq.core.measuring.metrics import METRICS, Metric
from napari_histeq.core.measuring.sums import MetricSums
from napari_histeq.core.methods import METHODS, find_method
from napari_histeq.core.pipeline.fit import Fit
from napari_histeq.core.pipeline.treatment import Request, Treatment
from napari_histeq.core.spec.options import OPTION_NAMES


def make_requests(names: Iterable[str] | None, **arguments: Any) -> list[Request]:
    """Return a request for each named method, from one set of keyword arguments.

    Every request gets the options. A parameter goes only to the methods that have it.
    """
    if names is None:
        given = {key for key, value in arguments.items() if value is not None}
        names = [
            name
            for name, method in METHODS.items()
            if set(Request.checked(name).needs) <= given and not method.along_series
        ]
    methods = [find_method(name) for name in ([names] if isinstance(names, str) else names)]
    if not methods:
        raise ValueError("there are no methods to compare; name at least one")
    shared = set(OPTION_NAMES)
    for key in arguments.keys() - shared:
        if not any(key in method.parameters for method in methods):
            raise TypeError(f"{key!r} is neither an option nor a parameter of the methods compared")
    return [
        Request.checked(
            method.name,
            **{k: v for k, v in arguments.items() if k in shared or k in method.parameters},
        )
        for method in methods
    ]


def measure_fit(fit: Fit, metrics: Sequence[Metric], result: Any = None) -> dict[str, float]:
    """Compute a fit's metrics. Its result is made only if it is needed and was not passed in."""
    pixels, ranges = fit.survey.pixels, fit.survey.level_ranges
    output_ranges = (
        fit.mapper.outputs.map(lambda x: x.range) if fit.mapper.output.spread else ranges
    )
    if result is None:
        if not any(metric.needs_windows for metric in metrics):
            sums = _sums_from_histogram(fit, output_ranges.each[0])
            if sums:
                return compute_metrics(sums, metrics)
        result = fit.apply(pixels)
    return measure_channels(
        pixels.beside(result), ranges, output_ranges, metrics, fit.request.options
    )


def measure_as_recorded(
    original: Any, result: Any, treatment: Treatment, record: Mapping[str, Any]
) -> dict[str, float]:
    """Compute every metric of a result, using the ranges that its record gives."""
    if not isinstance(request := treatment, Request):
        first = treatment.steps[0]
        mask = first.mask if isinstance(first, Request) else None
        return measure_result(original, result, treatment.input_options, mask)
    pair = open_pixels(original, request.options, request.mask, paired=result)
    axis = request.options.get_channel_axis(len(pair.shape))
    channels = PerChannel(record.get("channels", [record]), axis)
    working = channels.map(lambda channel: LevelRange(*channel["working_range"]))
    spread = channels.map(lambda channel: LevelRange(*channel["result_range"]))
    outputs = spread if request.options.dtype else working
    return measure_channels(pair, working, outputs, list(METRICS.values()), request.options)


def _sums_from_histogram(fit: Fit, output_range: LevelRange) -> MetricSums | None:
    """Get the metrics' sums from the histogram and the curve alone, or None if that is
    not exact.
    """
    level_range = fit.survey.level_range
    if (
        not fit.request.method.is_curve
        or fit.axes
        or fit.request.curve
        or fit.survey.pixels.rgb
        or not level_range.is_discrete
    ):
        return None
    curve = fit.mappings[Part()]
    if not isinstance(curve, CurveMapping):
        return None
    occupied = np.flatnonzero(curve.counts)
    sums = MetricSums(level_range, output_range)
    output = curve.widen_output(fit.mapper.output)
    after = sums.result_levels(output.avoid_ignored(output.encode(curve.transfer.levels[occupied])))
    sums.include(occupied.astype(np.float64), after, curve.counts[occupied])
    return sums
