"""How far each band of detail stands above the image's noise."""

import math
from dataclasses import dataclass

import numpy as np

from napari_histeq.core.mapping.grey_image import GreyImage
from napari_histeq.core.methods.detail.pyramid import GaussianPyramid
from napari_histeq.core.noise.bands import BANDS, WHITE_ENERGY, ValidPixels, split_bands
from napari_histeq.core.noise.model import NoiseModel
from napari_histeq.core.util.arrays import Array
from napari_histeq.core.util.compiling import CompiledLoop

# A band is raised where it has this many times the noise's energy, which noise itself seldom has.
THRESHOLD = 3
# Noise keeps this share of its variance from the second band to the third. What loses more is a
# fine, regular pattern, and the noise is then taken from the calmest band.
MIN_COARSE_SHARE = 0.6
# The noise is tabulated at so many brightnesses.
TABLE_LENGTH = 256
# The variance that rounding to whole levels adds, in levels squared.
ROUNDING_VARIANCE = 1 / 12


@dataclass(frozen=True, eq=False)
class BandNoise:
    """How strong an image's noise is at each of its finest scales of detail, by brightness.

    The method `detail` raises only what stands above this. It is a mean square, on values from 0 to
    1.
    """

    energies: Array
    """A row for each band, and a column for each brightness from 0 to 1."""
    image_pixels: int
    """The size of the image at the resolution that was measured."""

    @classmethod
    def of(cls, image: GreyImage) -> "BandNoise":
        """Measure an image's noise at its finest scales of detail, on a sample of its pixels."""
        levels, _, is_counted = image.sample()
        top = max(image.top, 1)
        planes = np.where(is_counted, levels / top, 0).astype(np.float32)
        model = NoiseModel.of(split_bands(planes, ValidPixels(is_counted)))
        brightness = np.linspace(0, 1, TABLE_LENGTH)
        white = np.array(WHITE_ENERGY)[:, None]
        # These are the variances of white noise that would have the same energy in each band.
        variances = np.array([model.energy(band, brightness) for band in range(BANDS)]) / white
        if variances[2].sum() < MIN_COARSE_SHARE * variances[1].sum():
            variances = variances.min(axis=0)
        # The steps of a smooth slope in few levels are no detail either.
        variances = np.maximum(variances, ROUNDING_VARIANCE / top**2)
        return cls(variances * white, math.prod(image.counted_shape))

    def find_share_above(self, band: Array, index: int, pyramid: GaussianPyramid) -> Array:
        """Return the fraction of some detail that is signal and not noise, at each place in it.

        `band` is the detail of one scale: layer `index` of a Laplacian pyramid. The result has the
        shape of the next, smaller layer.
        """
        # Noise has a quarter of the energy in each further band, and at each coarser resolution.
        measured = min(index, BANDS - 1)
        scale = pyramid.image_pixels / self.image_pixels / 4 ** (index - measured)
        limits = (THRESHOLD * scale * self.energies[measured]).astype(np.float32)
        energy = pyramid.reduce(np.square(band), index)
        shares = np.empty_like(energy)
        compare_with_limits(
            energy.ravel(), pyramid.layers[index + 1].ravel(), limits, shares.ravel()
        )
        return shares


@CompiledLoop
def compare_with_limits(energy: Array, brightness: Array, limits: Array, out: Array) -> None:
    """Write to `out` the fraction of each pixel's energy that exceeds the noise.

    That is `max(1 − limit/energy, 0)`. `limits` is a table of the noise by brightness, from 0 to 1.
    """
    last = limits.size - 1
    for i in range(energy.size):
        limit = limits[np.uint64(min(brightness[i] * last + 0.5, last))]
        out[i] = np.float32(1) - limit / max(energy[i], limit)
