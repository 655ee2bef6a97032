"""From an image and a request to a result: count, fit, map."""

from typing import Any

from napari_histeq.core.fitting import Fit
from napari_histeq.core.pyramids import QUICK_PIXELS, Pyramid
from napari_histeq.core.request import Request
from napari_histeq.core.survey import NothingToCountError, Survey


def open_image(image: Any, request: Request) -> Pyramid:
    return Pyramid(image, request.options, request.mask)


def survey_for(pyramid: Pyramid, request: Request, *, is_shared: bool = False) -> Survey:
    """The survey that a request fits on. A shared one is to serve other methods too."""
    options, finest = request.options, pyramid.levels[0]
    counts_whole = is_shared or (request.method.is_curve and not options.independent_axes)
    if options.quick:
        level = pyramid.quick_level(request.split_axes(len(finest.shape)))
        pixels = pyramid.levels[level].sampled(QUICK_PIXELS)
        sources = [f"level {level}"] * bool(level) + ["a sample of chunks"] * pixels.is_sampled
        if sources:
            basis = f"quick, from {' of '.join(reversed(sources))}"
            survey = Survey(pixels, options, counts_whole=counts_whole, basis=basis)
            if _is_telling(survey):
                return survey
    return Survey(finest, options, counts_whole=counts_whole)


def _is_telling(survey: Survey) -> bool:
    """Whether a quick look found something to fit, and not just background or unmasked chunks."""
    try:
        counts = [survey.count(part).histogram for part in survey.wholes]
    except NothingToCountError:
        return False
    return any(histogram.total and not histogram.is_flat for histogram in counts)


def enhance(image: Any, request: Request) -> tuple[Any, Fit]:
    pyramid = open_image(image, request)
    fit = Fit(request, survey_for(pyramid, request))
    return pyramid.map(fit.apply), fit
