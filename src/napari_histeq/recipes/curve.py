"""The public face of a fitted curve."""

import os
from typing import Any

from napari_histeq.core import FittedCurve
from napari_histeq.io import json_files
from napari_histeq.io.staging import write_whole
from napari_histeq.recipes.curve_format import curve_document, parse_curve


class Curve:
    """A curve method fitted to an image, as `fit` returns it. Call it on any image."""

    def __init__(self, fitted: FittedCurve, needs_mask: bool = False) -> None:
        self._fitted = fitted
        self._needs_mask = needs_mask or fitted.request.mask is not None

    def __call__(self, image: Any, *, mask: Any = None) -> Any:
        """Map an image, with the options that the curve was fitted with.

        Values beyond the curve's working range go to its ends. `mask` matters only with
        `outside="keep"`, where it replaces the mask of the fit.
        """
        return fitted_of(self, mask).apply(image, mask)

    def inverse(self, image: Any, *, mask: Any = None) -> Any:
        """Undo the curve. Levels that it merged come back as their mean."""
        return fitted_of(self, mask).invert(image, mask)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the curve as JSON. A mask is not saved with it."""
        write_whole(path, encode_curve(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Curve":
        """Read a saved curve, which maps exactly as the original does."""
        return cls(*json_files.load(path, parse_curve))

    def __repr__(self) -> str:
        low, high = self._fitted.working_range
        return f"<Curve {self._fitted.request.method.name} over {low}..{high}>"


def fitted_of(curve: Curve, mask: Any) -> FittedCurve:
    """What is behind a curve, provided that it has the mask that it needs."""
    if curve._needs_mask and mask is None and curve._fitted.request.mask is None:
        raise ValueError("this curve keeps the pixels outside a mask, so it needs a mask")
    return curve._fitted


def encode_curve(curve: Curve) -> bytes:
    return json_files.encode(curve_document(curve._fitted, curve._needs_mask))
