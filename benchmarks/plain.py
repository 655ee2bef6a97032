"""`mpghe` and automatic `gbhe` at their defaults, in whole-array scipy and numpy.

No other library has these methods, so this is what a user would otherwise write.
"""

import itertools

import numpy as np
from scipy import ndimage, signal


def _stretched(values: np.ndarray, top: int) -> np.ndarray:
    """On the whole levels 0..top."""
    low = values.min()
    return ((values - low) * top / (values.max() - low) + 0.5).astype(np.intp)


def _levels(image: np.ndarray) -> tuple[np.ndarray, int, int]:
    """The levels, the value of level 0, and the top level."""
    if image.dtype == np.uint8:
        return image.astype(np.float32), 0, 255
    low = int(image.min())
    return np.subtract(image, low, dtype=np.float32), low, int(image.max()) - low


def _unevenness(levels: np.ndarray, top: int) -> float:
    counts = np.bincount(levels.ravel(), minlength=top + 1)
    edges = np.linspace(0, top + 1, 257)
    return np.diff(np.interp(edges, np.arange(top + 2), np.append(0, np.cumsum(counts)))).std()


def gbhe(image: np.ndarray) -> np.ndarray:
    x, low, top = _levels(image)
    s = ndimage.convolve(x, np.array([[1, 0, 1], [0, -4, 0], [1, 0, 1]]) / 4, mode="nearest")
    difference = np.floor(x - s + 0.5).astype(np.intp)
    difference -= difference.min()
    cdf = np.cumsum(np.bincount(difference.ravel()))
    inner = np.floor(top * (cdf - cdf[0]) / (cdf[-1] - cdf[0]) + 0.5).astype(np.float32)[difference]

    candidates = (_stretched(step / 50 * inner + s, top) for step in range(1, 51))
    best = min(candidates, key=lambda y: _unevenness(y, top))
    return (low + best).astype(image.dtype)


def mpghe(image: np.ndarray) -> np.ndarray:
    x, low, top = _levels(image)
    feature = ndimage.convolve(x, [[-1, -1, -1], [-1, 8, -1], [-1, -1, -1]], mode="nearest")
    extreme = np.where(feature < 0, feature.min(), feature.max())
    moved = x + 30 * top / 255 / 2 * np.copysign(np.sqrt(feature / extreme), feature)
    fine = _stretched(moved, 65535)

    counts = np.bincount(fine.ravel(), minlength=65536)
    smooth = ndimage.gaussian_filter1d(counts.reshape(256, 256).sum(axis=1, dtype=float), 5.12)
    valleys, _ = signal.find_peaks(-smooth, prominence=0.02 * smooth.max())
    curve = np.empty(65536)
    for start, stop in itertools.pairwise([0, *(256 * (valleys + 1)), 65536]):
        cdf = np.cumsum(counts[start:stop])
        curve[start:stop] = start + (stop - 1 - start) * cdf / cdf[-1]
    return (low + curve * top / 65535 + 0.5).astype(image.dtype)[fine]
