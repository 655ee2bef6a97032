"""Judges of a picture that know what the product does not: a second exposure, or true outlines."""

import cv2
import numpy as np
from scipy import ndimage
from skimage import exposure, filters

LEAST_VISIBLE = 0.01


def true_clarity(one, other, where=None):
    """Two exposures, shown alike on 0..1, agree in their structure and differ in their noise."""
    pair, total = np.array([one, other], float), 0
    where = np.ones(one.shape, bool) if where is None else where
    for _ in range(3):
        detail = pair - ndimage.gaussian_filter(pair, (0, 1.5, 1.5))
        shared, differing = (
            ndimage.uniform_filter(x, 9).clip(0) for x in (detail.prod(axis=0), 2 * detail.var(0))
        )
        total += np.mean(
            (shared - differing / 2) / (shared + differing + LEAST_VISIBLE**2), where=where
        )
        where = where[::2, ::2]
        pair = ndimage.gaussian_filter(pair, (0, 1, 1))[:, ::2, ::2]
    return total / 3


def clarity_of(show, one, other):
    """The rim of padding is no structure, so nothing near it is judged."""
    is_padding = (one == other) & (one == one.min())
    is_far = ndimage.distance_transform_edt(~is_padding) > 24 if is_padding.mean() > 0.05 else None
    return true_clarity(show(one), show(other), is_far)


def overlap(shown, objects):
    """The Dice overlap of the true objects with what one Otsu threshold finds."""
    above = shown > filters.threshold_otsu(shown)
    return 2 * np.count_nonzero(above & objects) / (above.sum() + objects.sum())


def peers_for(image):
    """The defaults of other tools, from an image to 0..1. CLAHE gets a percentile-clipped input."""

    def between(ends):
        return lambda x: np.interp(x, ends, (0, 1))

    unit, opencv = between(np.percentile(image, (0.175, 99.825))), cv2.createCLAHE(3, (8, 8))
    return {
        "0.35% saturated": unit,
        "scikit-image CLAHE": lambda x: exposure.equalize_adapthist(unit(x)),
        "OpenCV CLAHE": lambda x: opencv.apply(np.rint(255 * unit(x)).astype(np.uint8)) / 255,
    }
