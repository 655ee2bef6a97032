"""`Curve`: a fitted lookup table that can be applied, undone and saved."""

import os
from typing import Any

from napari_histeq.core import (
    Request,
    Treatment,
    fit_image,
    invert_curves,
    read_curves,
    write_curves,
)
from napari_histeq.core.util.arrays import ImageLike
from napari_histeq.io import json_files
from napari_histeq.io.staging import write_whole


class Curve:
    """A curve method, or a chain of them, fitted to an image. `fit` and `Curve.load` make one.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_histeq import fit
    >>> curve = fit(np.array([50, 51, 52, 53], dtype=np.uint8), "he")
    >>> curve.inverse(np.array([85], dtype=np.uint8))
    array([51], dtype=uint8)
    """

    def __init__(self, fitted: Treatment) -> None:
        self._fitted = fitted

    def __call__(
        self,
        image: ImageLike,
        *,
        mask: ImageLike | None = None,
        flat: ImageLike | None = None,
        dark: ImageLike | None = None,
    ) -> Any:
        """Map an image, with the options that the curve was fitted with.

        Parameters
        ----------
        image : array-like
            As for `enhance`. Values beyond the curve's working range go to its ends.
        mask : array-like, optional
            With `outside="keep"`, it replaces the mask of the fit.
        flat, dark : array-like, optional
            For a `flatfield` step among the curves. They replace those of the fit.

        Returns
        -------
        array
            As from `enhance`.
        """
        return fit_image(image, bind_curve_arrays(self, mask, flat=flat, dark=dark)).result()

    def inverse(self, image: ImageLike, *, mask: ImageLike | None = None) -> Any:
        """Undo the curve.

        Parameters
        ----------
        image : array-like
            A result of the curve.
        mask : array-like, optional
            As for a call.

        Returns
        -------
        array
            Of the type that was fitted. Levels that the curve merged come back as their mean.
        """
        return fit_image(image, invert_curves(bind_curve_arrays(self, mask=mask))).result()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the curve as JSON. A mask, flat or dark frame is not saved with it.

        Parameters
        ----------
        path : str or path-like
        """
        write_whole(path, encode_curve(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Curve":
        """Read a saved curve.

        Parameters
        ----------
        path : str or path-like

        Returns
        -------
        Curve
            It maps exactly as the original does.
        """
        return cls(json_files.load(path, read_curves))

    def __repr__(self) -> str:
        return f"<Curve {', '.join(map(_described, self._fitted.requests))}>"


def _described(request: Request) -> str:
    if request.curve is None:
        return request.name
    ranges = request.curve.level_ranges.each
    return f"{request.name} over {min(x.low for x in ranges)}..{max(x.high for x in ranges)}"


def bind_curve_arrays(curve: Curve, mask: Any = None, **arrays: Any) -> Treatment:
    """Return a curve's treatment, with arrays such as a mask or a flat field attached.

    Raise `ValueError` if the curve needs an array that is not given.
    """
    treatment = curve._fitted.given(mask=mask, **arrays)
    for name in (name for request in treatment.requests for name in request.missing):
        why = "keeps the pixels outside a mask" if name == "mask" else "corrects the lighting first"
        raise ValueError(f"this curve {why}, so it needs a {name}")
    return treatment


def encode_curve(curve: Curve) -> bytes:
    """Return the content of the file that `Curve.save` writes."""
    return json_files.encode(write_curves(curve._fitted))
