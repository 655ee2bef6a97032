"""The spatial methods for uint8, with scipy and numpy on whole arrays, from their definitions."""

import itertools
from fractions import Fraction
from functools import cache

import numpy as np
from scipy import ndimage

from support.plain_curves import multi_peak

KERNELS = {
    "g1": ([[1, 0, 1], [0, -4, 0], [1, 0, 1]], 4),
    "g2": ([[0, 1, 0], [1, -4, 1], [0, 1, 0]], 4),
    "g3": ([[1, 1, 1], [1, -8, 1], [1, 1, 1]], 8),
    "g4": ([[2, 1, 2], [-1, -4, -1], [2, 1, 2]], 8),
    "g5": ([[1, 4, 1], [4, -20, 4], [1, 4, 1]], 20),
}


def nearest(x):
    return np.floor(x + 0.5).astype(np.int64)


def stretch(x, top):
    low = x.min()
    return (x - low) * top / (x.max() - low)


def equalized(x, top):
    levels = nearest(x)
    levels -= levels.min()
    cdf = np.cumsum(np.bincount(levels.ravel()))
    return nearest(top * (cdf - cdf[0]) / (cdf[-1] - cdf[0]))[levels]


def gbhe_candidates(image, alphas, kernel="g1", alpha_on="equalized", top=255):
    weights, divisor = KERNELS[kernel] if isinstance(kernel, str) else (kernel, 1)
    x = image.astype(float)
    s = ndimage.convolve(x, np.array(weights, float), mode="nearest") / divisor
    if alpha_on == "equalized":
        inner = equalized(x - s, top)
        return (stretch(alpha * inner + s, top) for alpha in alphas)
    return (stretch(equalized(x - alpha * s, top) + alpha * s, top) for alpha in alphas)


def gbhe(image, alpha, **parameters):
    return next(gbhe_candidates(image, [alpha], **parameters))


def gbhe_automatic(image, **parameters):
    alphas = [step / 50 for step in range(1, 51)]
    scores = [
        np.std(np.bincount(nearest(y).ravel(), minlength=256))
        for y in gbhe_candidates(image, alphas, **parameters)
    ]
    return gbhe(image, alphas[np.argmin(scores)], **parameters)


def mpghe(image, alpha=30, beta=0.5, feature="laplacian", radius=1, smoothing=0.02):
    x = image.astype(float)
    if feature == "laplacian":
        big_v = 3**x.ndim * x - ndimage.convolve(x, np.ones((3,) * x.ndim), mode="nearest")
        extreme = np.where(big_v < 0, big_v.min(), big_v.max())
        v = np.sign(big_v) / 2 * (big_v / extreme) ** beta
    elif feature == "sobel":
        big_v = ndimage.generic_gradient_magnitude(x, ndimage.sobel, mode="nearest")
        v = stretch(big_v, 1) ** beta - 0.5
    else:
        window = np.ones((2 * radius + 1,) * x.ndim)
        v = stretch(ndimage.convolve(x, window, mode="nearest") / window.size, 1) ** beta - 0.5
    fine = nearest(stretch(x + alpha * v, 65535))
    curve = multi_peak(np.bincount(fine.ravel(), minlength=65536).tolist(), smoothing)
    return (np.array(curve) * 255 / 65535)[fine]


def overlap(start, stop, other_start, other_stop):
    return float(max(min(stop, other_stop) - max(start, other_start), 0))


@cache
def levels_in_groups(top):
    """The share of each level that lies in each group, and the width of a group."""
    groups = min(top + 1, 256)
    width = Fraction(top + 1, groups)
    edges = [g * width for g in range(groups + 1)]
    shares = np.zeros((top + 1, groups))
    for g, (start, stop) in enumerate(itertools.pairwise(edges)):
        for k in range(int(start), min(int(stop) + 1, top + 1)):
            shares[k, g] = overlap(k, k + 1, start, stop)
    return shares, width


def clahe(levels, top, tiles, clip_limit, mask=True):
    """For whole levels 0..top, of any depth, in two or three dimensions."""
    groups = min(top + 1, 256)
    level_in_group, width = levels_in_groups(top)
    result = np.zeros(levels.shape)
    for tile in itertools.product(*map(range, tiles)):
        inside, nearness = np.array(1.0), np.array(1.0)
        for i, count, n in zip(tile, tiles, levels.shape, strict=True):
            shares = [overlap(x, x + 1, i * n / count, (i + 1) * n / count) for x in range(n)]
            centres = (np.arange(count) + 0.5) * n / count
            inside = np.multiply.outer(inside, shares)
            tent = np.interp(np.arange(n) + 0.5, centres, np.arange(count) == i)
            nearness = np.multiply.outer(nearness, tent)
        h = np.bincount(levels.ravel(), (inside * mask).ravel(), top + 1) @ level_in_group
        if clip_limit is not None:
            limit = clip_limit * h.mean()
            h = np.minimum(h, limit) + np.maximum(h - limit, 0).sum() / groups
        curve = top * np.concatenate([[0], np.cumsum(h)]) / h.sum()
        result += nearness * np.interp((levels + 1.0) / float(width), range(groups + 1), curve)
    return result


def swahe(levels, top, size, clip_limit, mask=True):
    """For whole levels 0..top, of any depth: a histogram for each pixel."""
    groups = min(top + 1, 256)
    level_in_group, width = levels_in_groups(top)
    radius_y, radius_x = np.broadcast_to(size, 2) // 2
    mask, result = np.broadcast_to(mask, levels.shape), levels.astype(float)
    for (y, x), level in np.ndenumerate(levels):
        around = np.s_[
            max(y - radius_y, 0) : y + radius_y + 1, max(x - radius_x, 0) : x + radius_x + 1
        ]
        h = level_in_group[levels[around][mask[around]]].sum(axis=0)
        if clip_limit is not None:
            limit = clip_limit * h.mean()
            h = np.minimum(h, limit) + np.maximum(h - limit, 0).sum() / groups
        if h.any():
            curve = top * np.concatenate([[0], np.cumsum(h)]) / h.sum()
            result[y, x] = np.interp((level + 1.0) / float(width), range(groups + 1), curve)
    return result
