"""Choosing a value for an automatic parameter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.mapping.formula import Formula, Stretched
from napari_histeq.core.mapping.grey_image import GreyImage


@dataclass(frozen=True)
class Search:
    """The values that were tried for an automatic parameter, and how each one scored."""

    parameter: str
    values: Sequence[float]
    metric: str
    scores: Sequence[float]

    @property
    def best(self) -> float:
        """The first value with the lowest score."""
        return self.values[int(np.argmin(self.scores))]


class Chosen(NamedTuple):
    """A spatial method's answer where it had to search: the winning formula, and how it won."""

    formula: Formula
    search: Search


def most_uniform(image: GreyImage, parameter: str, results: Mapping[float, Stretched]) -> Chosen:
    """Of the results for some values of a parameter, the one with the least `histogram_std`."""
    bins = [result.bins(rounded=image.level_range.is_discrete) for result in results.values()]
    histograms = image.histograms(bins, [LevelRange(0, image.top)] * len(bins))
    scores = [float(np.std(histogram.groups / histogram.total)) for histogram in histograms]
    search = Search(parameter, list(results), "histogram_std", scores)
    return Chosen(results[search.best], search)
