"""`mpghe` and automatic `gbhe` for uint8 at their defaults, in whole-array scipy and numpy.

No other library has these methods, so this is what a user would otherwise write.
"""

import itertools

import numpy as np
from scipy import ndimage, signal


def _stretched(values: np.ndarray, top: int) -> np.ndarray:
    """On the whole levels 0..top."""
    low = values.min()
    return ((values - low) * top / (values.max() - low) + 0.5).astype(np.intp)


def gbhe(image: np.ndarray) -> np.ndarray:
    x = image.astype(np.float32)
    s = ndimage.convolve(x, np.array([[1, 0, 1], [0, -4, 0], [1, 0, 1]]) / 4, mode="nearest")
    difference = np.floor(x - s + 0.5).astype(np.intp)
    difference -= difference.min()
    cdf = np.cumsum(np.bincount(difference.ravel()))
    inner = np.floor(255 * (cdf - cdf[0]) / (cdf[-1] - cdf[0]) + 0.5).astype(np.float32)[difference]

    candidates = (_stretched(step / 50 * inner + s, 255) for step in range(1, 51))
    best = min(candidates, key=lambda y: np.bincount(y.ravel(), minlength=256).std())
    return best.astype(np.uint8)


def mpghe(image: np.ndarray) -> np.ndarray:
    x = image.astype(np.float32)
    feature = ndimage.convolve(x, [[-1, -1, -1], [-1, 8, -1], [-1, -1, -1]], mode="nearest")
    extreme = np.where(feature < 0, feature.min(), feature.max())
    fine = _stretched(x + 30 / 2 * np.copysign(np.sqrt(feature / extreme), feature), 65535)

    counts = np.bincount(fine.ravel(), minlength=65536)
    smooth = ndimage.gaussian_filter1d(counts.reshape(256, 256).sum(axis=1, dtype=float), 5.12)
    valleys, _ = signal.find_peaks(-smooth, prominence=0.02 * smooth.max())
    curve = np.empty(65536)
    for start, stop in itertools.pairwise([0, *(256 * (valleys + 1)), 65536]):
        cdf = np.cumsum(counts[start:stop])
        curve[start:stop] = start + (stop - 1 - start) * cdf / cdf[-1]
    return (curve * 255 / 65535 + 0.5).astype(np.uint8)[fine]
