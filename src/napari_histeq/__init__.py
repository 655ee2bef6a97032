"""Contrast enhancement by histogram equalization, for scientific and medical images."""

from napari_histeq._api import compare, enhance, fit, measure
from napari_histeq._version import __version__
from napari_histeq.batch.curve import Curve
from napari_histeq.batch.recipe import Recipe
from napari_histeq.core.methods import METHODS

__all__ = ["METHODS", "Curve", "Recipe", "__version__", "compare", "enhance", "fit", "measure"]
