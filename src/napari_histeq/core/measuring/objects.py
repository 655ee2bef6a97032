"""How well one threshold on a picture finds objects whose outlines are known."""

import math

import numpy as np

from napari_histeq.core.util.arrays import Array


def threshold_overlap(shown: Array, objects: Array) -> float:
    """The Dice overlap with the better side of Otsu's threshold, for a grey picture on 0..1."""
    from skimage.filters import threshold_otsu  # slow to import

    if not objects.any():
        return math.nan
    above = shown > threshold_otsu(shown)
    return max(
        2
        * np.count_nonzero(found & objects)
        / (np.count_nonzero(found) + np.count_nonzero(objects))
        for found in (above, ~above)
    )
