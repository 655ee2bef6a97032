"""The middle step, fitting: calling a method's function for one slice or channel."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from napari_histeq.core.counting.parts import Part
from napari_histeq.core.counting.survey import NothingToCountError, PartCounts, Survey
from napari_histeq.core.mapping.formula import Formula
from napari_histeq.core.mapping.grey_image import FlatImageError, GreyImage
from napari_histeq.core.mapping.mappings import CurveMapping, PixelMapping, Unchanged
from napari_histeq.core.mapping.spatial import BlendedMapping, Chosen, FormulaMapping
from napari_histeq.core.mapping.transfer import CurveFit, refit_if_sparse
from napari_histeq.core.pipeline.references import References
from napari_histeq.core.spec.catalogue import Method


@dataclass(frozen=True, eq=False)
class Fitter:
    """Calls a method's function, and wraps its answer as a mapping.

    It holds no image, so that it is cheap to send to a worker.
    """

    method: Method
    parameters: Mapping[str, Any]
    references: References | None
    spatial_lengths: Mapping[int, int]
    """The spatial axes, with their lengths at the finest resolution."""
    reach: int
    amount: float

    def __call__(self, survey: Survey, part: Part) -> PixelMapping:
        """Run the method on one slice or channel, and return the mapping that will enhance it.

        `survey` counts its pixels. If it is flat or has nothing to count, the mapping changes
        nothing.
        """
        try:
            if self.method.measures_noise:
                return self._noise_aware_curve(survey, part)
            if self.method.is_curve:
                fit = partial(self.method.fit, **self.parameters)
                return self._curve(survey.count(part), part, fit)
            return self._spatial(survey, part)
        except NothingToCountError:
            return Unchanged(survey.level_ranges.of(part), is_empty=True)
        except FlatImageError:
            return Unchanged(survey.level_ranges.of(part), is_empty=False)

    def fit_curve(self, count: PartCounts, part: Part) -> CurveMapping | None:
        """Fit a curve method to a histogram that is already counted.

        Return None if it is flat or empty.
        """
        try:
            return self._curve(count, part, partial(self.method.fit, **self.parameters))
        except (NothingToCountError, FlatImageError):
            return None

    def _curve(self, count: PartCounts, part: Part, fit: CurveFit) -> CurveMapping:
        histogram, top = count.histogram, count.histogram.top
        if not histogram.total:
            raise NothingToCountError
        if histogram.is_flat and not (self.method.fixed and top):
            raise FlatImageError
        if self.references:
            reference = self.references.of(part)
            fit, top = partial(fit, reference=reference), reference.top  # type: ignore[call-arg]
        elif not self.method.fixed:
            fit = partial(refit_if_sparse, fit)
        transfer = fit(histogram).rising(top)
        if self.amount < 1:
            new, own = transfer.levels, histogram.levels
            if self.references:  # its levels are on another range than the image's
                scale = self.references.result_ranges.of(part)
                new = scale.levels(self.references.level_ranges.of(part).values(new))
                own, top = scale.levels(count.level_range.values(own)), scale.top
            transfer = replace(transfer, levels=own + self.amount * (new - own)).rising(top)
        return CurveMapping(count.level_range, transfer, top, histogram.counts)

    def _noise_aware_curve(self, survey: Survey, part: Part) -> CurveMapping:
        count, profile = survey.count(part), survey.noise_profile(part)
        fit = partial(self.method.fit, profile=profile, **self.parameters)
        curve = self._curve(count, part, fit)
        if profile is None:
            return curve
        background = float(count.level_range.values(profile.background))
        noise = profile.noise * count.level_range.step
        return replace(curve, measured={"background": background, "noise": noise})

    def _spatial(self, survey: Survey, part: Part) -> PixelMapping:
        geometry = survey.level_ranges.of(part), tuple(self.spatial_lengths), self.reach
        image = GreyImage(part.of(survey.pixels), *geometry, tuple(self.spatial_lengths.values()))
        if image.top == 0:  # a method may divide by `top`
            image.require_variation()
        answer = self.method.fit(image, **self.parameters)
        if callable(answer):  # some settings make a spatial method a plain curve
            return self._curve(survey.count(part), part, answer)
        # This comes after the method, whose own statistics have usually settled it for free.
        image.require_variation()
        formula, search = answer if isinstance(answer, Chosen) else (answer, None)
        if not isinstance(formula, Formula):
            raise TypeError(
                f"{self.method.name} must return one Formula; got {type(formula).__name__}. "
                "From a list, take one with `[result] = image.stretched([formula], image.top)`. "
                "To use a function of arrays, such as a filter of scipy's, subclass PatchFormula"
            )
        mapping = FormulaMapping(image.fastest(formula), *geometry, search)
        return BlendedMapping(mapping, self.amount) if self.amount < 1 else mapping
