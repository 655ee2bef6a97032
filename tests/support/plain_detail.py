"""Slow, plain local Laplacian filters, on values from 0 to 1, for an image with no noise."""

import numpy as np
from scipy import ndimage

TAPS = np.array([1, 4, 6, 4, 1]) / 16


def reduce(plane, axes):
    for axis in axes:
        blurred = ndimage.correlate1d(plane, TAPS, axis, mode="nearest")
        plane = blurred.take(range(0, plane.shape[axis], 2), axis)
    return plane


def expand(plane, shape, axes):
    for axis in axes:
        padded = np.pad(np.moveaxis(plane, axis, 0), [(1, 1), (0, 0)], "edge")
        spread = np.zeros((2 * len(padded), padded.shape[1]))
        spread[::2] = padded
        blurred = ndimage.correlate1d(spread, 2 * TAPS, 0, mode="constant")
        plane = np.moveaxis(blurred[2 : 2 + shape[axis]], 0, axis)
    return plane


def gaussian_pyramid(plane, halved):
    """`halved` has, for each band, the axes that are halved."""
    layers = [plane]
    for axes in halved:
        layers.append(reduce(layers[-1], axes))
    return layers


def laplacian_band(plane, halved, index):
    *_, fine, coarse = gaussian_pyramid(plane, halved[: index + 1])
    return fine - expand(coarse, fine.shape, halved[index])


def small_differences(plane, reference, edge):
    d = plane - reference
    return d * np.maximum(1 - (d / (4 * edge)) ** 2, 0) ** 8


def exact_band(plane, halved, index, edge):
    """Paris, Hasinoff and Kautz: a pyramid for every sample."""
    layer = gaussian_pyramid(plane, halved)[index]
    band = np.empty(layer.shape)
    for at, g in np.ndenumerate(layer):
        band[at] = laplacian_band(small_differences(plane, g, edge), halved, index)[at]
    return band


def fast_band(plane, halved, index, edge):
    """Aubry et al.: pyramids for a few references, between which each sample interpolates."""
    layer = gaussian_pyramid(plane, halved)[index]
    references = np.arange(0, 1 + edge, edge * 2 / 3)
    each = [laplacian_band(small_differences(plane, g, edge), halved, index) for g in references]
    band = np.empty(layer.shape)
    for at, g in np.ndenumerate(layer):
        band[at] = np.interp(g, references, [own[at] for own in each])
    return band


def detail(plane, halved, gain, edge, compress, find_band=fast_band, noise=None):
    """`noise` is the noise's mean square in each band."""
    change = None
    for index in reversed(range(len(halved))):
        band, share = find_band(plane, halved, index, edge), 1
        if noise is not None:
            energy = np.maximum(reduce(band**2, halved[index]), 1e-30)
            share = expand(np.maximum(1 - 3 * noise[index] / energy, 0), band.shape, halved[index])
        band *= (gain - 1) * share + compress
        change = band if change is None else band + expand(change, band.shape, halved[index])
    return np.clip(plane + compress * (0.5 - plane) + change, 0, 1)
