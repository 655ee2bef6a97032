"""The public face of a fitted curve."""

from typing import Any

from napari_histeq.core.fitted_curve import FittedCurve


class Curve:
    """A curve method fitted to an image, as `fit` returns it. Call it on any image."""

    def __init__(self, fitted: FittedCurve) -> None:
        self._fitted = fitted

    def __call__(self, image: Any, *, mask: Any = None) -> Any:
        """Map an image, with the options that the curve was fitted with.

        Values beyond the curve's working range go to its ends. `mask` matters only with
        `outside="keep"`, where it replaces the mask of the fit.
        """
        return self._fitted.apply(image, mask)

    def inverse(self, image: Any, *, mask: Any = None) -> Any:
        """Undo the curve. Levels that it merged come back as their mean."""
        return self._fitted.invert(image, mask)

    def __repr__(self) -> str:
        scale = self._fitted.scale
        return f"<Curve {self._fitted.request.method.name} over {scale.low}..{scale.high}>"
