"""Filling the working range with a formula, less its extremes."""

from napari_histeq.core.image.level_range import MAX_LEVELS, LevelRange
from napari_histeq.core.mapping.formula import Formula
from napari_histeq.core.mapping.grey_image import GreyImage

FINE = LevelRange(0, MAX_LEVELS - 1)


def saturated_stretch(image: GreyImage, formula: Formula, percent: float) -> Formula:
    """A formula in levels, stretched so that `percent` of the pixels clip, half at each end."""
    [(low, high)] = image.extents([formula])
    if percent and low < high:
        bins = formula.stretched((low, high), FINE.top).bins(rounded=False)
        [histogram] = image.histograms([bins], [FINE])
        first, last = histogram.bins_between(percent / 2, 100 - percent / 2)
        if first < last:
            step = (high - low) / FINE.top
            low, high = low + first * step, min(low + (last + 1) * step, high)
    # What is left of a perfect slope is rounding error, which is not to be shown.
    return formula.stretched((low, max(high, low + 1)), image.top)
