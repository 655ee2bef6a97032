"""The middle step, fitting: one method on one part of an image."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from napari_histeq.core.arrays import Shape
from napari_histeq.core.catalogue import Method
from napari_histeq.core.field import CurveFit, Field, FlatImageError, Rule, RuleMapping
from napari_histeq.core.histogram import Histogram
from napari_histeq.core.mappings import CurveMapping, PixelMapping, Unchanged
from napari_histeq.core.survey import NothingToCountError, Part, Survey


@dataclass(frozen=True, eq=False)
class Fitter:
    """Holds no image, so that it is cheap to send to a worker."""

    method: Method
    parameters: Mapping[str, Any]
    references: Mapping[int | None, Histogram]
    """The reference's histogram for each channel, if the method takes one."""
    spatial_axes: Shape
    reach: int

    def __call__(self, survey: Survey, part: Part) -> PixelMapping:
        try:
            if self.method.is_curve:
                return self._curve(survey, part, partial(self.method.fit, **self.parameters))
            return self._rule(survey, part)
        except NothingToCountError:
            return Unchanged(survey.scale, is_empty=True)
        except FlatImageError:
            return Unchanged(survey.scale, is_empty=False)

    def _curve(self, survey: Survey, part: Part, fit: CurveFit) -> PixelMapping:
        count = survey.count(part)
        histogram, top = count.histogram, count.histogram.top
        if not histogram.total:
            raise NothingToCountError
        if histogram.is_flat and not (self.method.fixed and top):
            raise FlatImageError
        if self.references:
            reference = self.references[part.channel]
            fit, top = partial(fit, reference=reference), reference.top  # type: ignore[call-arg]
        return CurveMapping(count.scale, fit(histogram).rising(top), top, histogram.counts)

    def _rule(self, survey: Survey, part: Part) -> PixelMapping:
        geometry = survey.scale, self.spatial_axes, self.reach
        rule = self.method.fit(Field(part.of(survey.pixels), *geometry), **self.parameters)
        # Some settings make a spatial method a plain curve.
        return (
            RuleMapping(rule, *geometry)
            if isinstance(rule, Rule)
            else self._curve(survey, part, rule)
        )
