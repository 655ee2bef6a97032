"""Contrast enhancement by histogram equalization, for scientific and medical images."""

from napari_histeq._api import compare, enhance, fit, measure, suggest
from napari_histeq._version import __version__
from napari_histeq.core import METHODS
from napari_histeq.recipes.curve import Curve
from napari_histeq.recipes.recipe import Recipe

__all__ = [
    "METHODS",
    "Curve",
    "Recipe",
    "__version__",
    "compare",
    "enhance",
    "fit",
    "measure",
    "suggest",
]
