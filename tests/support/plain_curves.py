"""The curve methods for 256 levels, written slowly and plainly from their definitions."""

import math
import statistics

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

TOP = 255


def nearest(x):
    return math.floor(x + 0.5)


def mean_cut(h, a, b):
    return nearest(sum(k * h[k] for k in range(a, b + 1)) / sum(h[a : b + 1]))


def median_cut(h, a, b):
    return next(k for k in range(a, b + 1) if 2 * sum(h[a : k + 1]) >= sum(h[a : b + 1]))


def halve(h, segments, cut):
    halves = []
    for a, b in segments:
        c = cut(h, a, b) if sum(h[a : b + 1]) else b
        halves += [(a, c), (c + 1, b)] if c < b else [(a, b)]
    return halves


def equalize(w, segments, plateau=lambda a, b: math.inf, midpoint=False):
    curve = list(range(len(w)))
    for a, b in segments:
        limit = plateau(a, b)
        clipped = [min(x, limit) for x in w[a : b + 1]]
        total, running = sum(clipped), 0
        for k, x in enumerate(clipped if total else [], start=a):
            running += x
            curve[k] = a + (b - a) * (running - midpoint * x / 2) / total
    return curve


def mean_count(h):
    return lambda a, b: sum(h[a : b + 1]) / (b - a + 1)


def he(h, exponent=1):
    w = [x**exponent if x else 0 for x in h]
    least = next(x for x in w if x)
    return [TOP * (sum(w[: k + 1]) - least) / (sum(w) - least) for k in range(256)]


def recursive(h, cut, depth):
    segments = [(0, TOP)]
    for _ in range(depth):
        segments = halve(h, segments, cut)
    return equalize(h, segments)


def bbhe(h):
    return recursive(h, mean_cut, 1)


def dsihe(h):
    return recursive(h, median_cut, 1)


def rmshe(h, depth=2):
    return recursive(h, mean_cut, depth)


def rsihe(h, depth=2):
    return recursive(h, median_cut, depth)


def bhepl(h, midpoint=True):
    return equalize(h, halve(h, [(0, TOP)], mean_cut), mean_count(h), midpoint)


def esihe(h):
    cut = nearest(TOP - sum(k * x for k, x in enumerate(h)) / sum(h))
    return equalize(h, [(0, cut), (cut + 1, TOP)], lambda a, b: sum(h) / 256)


def quadrants(h):
    return halve(h, halve(h, [(0, TOP)], median_cut), mean_cut)


def mmsiche(h):
    plateau = statistics.median(h) or statistics.median(x for x in h if x)
    return equalize(h, quadrants(h), lambda a, b: plateau)


def qhecl(h):
    return equalize(h, quadrants(h), mean_count(h))


def wthe(h, power=0.5, upper=0.5, lower=0.0001):
    u, low = upper * max(h), lower * max(h)
    return equalize([min(max((x - low) / (u - low), 0), 1) ** power for x in h], [(0, TOP)])


def gamma(h, gamma=0.5):
    return [TOP * (k / TOP) ** gamma for k in range(256)]


def window(h):
    return list(range(256))


def log(h, strength=1000):
    return [TOP * math.log(1 + strength * k / TOP) / math.log(1 + strength) for k in range(256)]


def asinh(h, softness=0.1):
    return [TOP * math.asinh(k / TOP / softness) / math.asinh(1 / softness) for k in range(256)]


def agcwd(h, alpha=1):
    w = [((x - min(h)) / (max(h) - min(h))) ** alpha for x in h]
    return [0] + [TOP * (k / TOP) ** (1 - sum(w[: k + 1]) / sum(w)) for k in range(1, 256)]


def stretch(h, saturated=1.0):
    pixels = np.repeat(np.arange(256), h)
    tail = int(len(pixels) * saturated / 200)
    low, high = pixels[tail], pixels[-1 - tail]
    return [TOP * (min(max(k, low), high) - low) / (high - low) for k in range(256)]


def multi_peak(fine, smoothing):
    """The curve for a histogram on 65,536 levels."""
    smooth = gaussian_filter1d(np.reshape(fine, (256, 256)).sum(axis=1) * 1.0, smoothing * 256)
    cuts = [256 * g + 255 for g in find_peaks(-smooth, prominence=0.02 * smooth.max())[0]]
    starts = [0, *(cut + 1 for cut in cuts)]
    return equalize(list(fine), list(zip(starts, [*cuts, 65535], strict=True)))


def mphe(h, smoothing=0.02):
    low, high = np.flatnonzero(h)[[0, -1]]
    stretched = [nearest((min(max(k, low), high) - low) * 65535 / (high - low)) for k in range(256)]
    curve = multi_peak(np.bincount(stretched, h, 65536).tolist(), smoothing)
    return [curve[level] * TOP / 65535 for level in stretched]


def unrounded(image, method, **parameters):
    h = np.bincount(image.ravel(), minlength=256).tolist()
    return np.array(globals()[method](h, **parameters), float)[image]
