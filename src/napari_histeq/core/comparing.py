"""Several methods on one image, counted once."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from napari_histeq.core.fitting import Fit
from napari_histeq.core.mappings import CurveMapping
from napari_histeq.core.measuring import evaluate, measure_pair
from napari_histeq.core.methods import METHODS, find_method
from napari_histeq.core.metric_sums import MetricSums
from napari_histeq.core.metrics import Metric
from napari_histeq.core.options import OPTION_NAMES
from napari_histeq.core.request import Request
from napari_histeq.core.scale import Scale
from napari_histeq.core.survey import Part


def requests_for(names: Iterable[str] | None, **arguments: Any) -> list[Request]:
    """A request per method. All share the options; a parameter goes to each method that has it."""
    if names is None:
        has_reference = arguments.get("reference") is not None
        names = [name for name, m in METHODS.items() if has_reference or not m.needs_reference]
    methods = [find_method(name) for name in ([names] if isinstance(names, str) else names)]
    if not methods:
        raise ValueError("there are no methods to compare; name at least one")
    shared = {"mask", *OPTION_NAMES}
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
    """The metrics of a fit's result, which is made only if it is needed and not given."""
    pixels, scale, output = fit.survey.pixels, fit.survey.scale, fit.painter.output
    result_scale = output.range if output.spread else scale
    if result is None:
        if not any(metric.needs_windows for metric in metrics):
            sums = _sums_from_histogram(fit, result_scale)
            if sums:
                return evaluate(sums, metrics)
        result = fit.apply(pixels)
    return measure_pair(pixels.beside(result), scale, result_scale, metrics)


def _sums_from_histogram(fit: Fit, result_scale: Scale) -> MetricSums | None:
    """Where each level is one value and has one result, the histogram tells all."""
    scale = fit.survey.scale
    if (
        not fit.request.method.is_curve
        or fit.axes
        or fit.survey.pixels.rgb
        or not scale.is_discrete
    ):
        return None
    curve = fit.mappings[Part()]
    if not isinstance(curve, CurveMapping):
        return None
    occupied = np.flatnonzero(curve.counts)
    sums = MetricSums(scale, result_scale)
    after = sums.result_levels(fit.painter.output.encode(curve.transfer.levels[occupied]))
    sums.include(occupied.astype(np.float64), after, curve.counts[occupied])
    return sums
