"""How much noise an image has, at each brightness and in each band, from the image alone.

The finest detail of its quietest cells is taken for noise. Structure gains energy fourfold or
more with each coarser band, as against white noise. Correlated noise gains at first and then
levels off, so even areas that level off tell how far the noise is from white.
"""

from dataclasses import dataclass

import numpy as np

from napari_histeq.core.noise.bands import (
    BANDS,
    CELL,
    SECOND_DIFFERENCE,
    WHITE_ENERGY,
    Band,
    filtered,
)
from napari_histeq.core.util.arrays import Array

# Cells are grouped by brightness at these quantiles. Sparse objects are all in the last few.
BRIGHTNESS_GROUPS = (0, 0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87, 0.94, 0.98, 1)
MIN_CELLS_IN_A_GROUP = 12
# In pure noise, this quantile of the cells' energies is this share of their mean.
QUIET_QUANTILE, QUIET_SHARE = 0.25, 0.78
# An area may be noise if its energy is uniform, and rises little towards the coarsest band.
MAX_AREA_GAIN, MAX_AREA_VARIATION = 2.2, 0.35
# Those areas are noise, and no fine texture, if there are enough and most gain less than this.
MAX_MEDIAN_GAIN, MIN_AREAS, MIN_AREA_SHARE = 1.7, 4, 0.02
# With no such areas and few white cells, only this share of the finest detail is taken for noise.
MIN_WHITE_NOISE_SHARE, SHARE_IN_TEXTURE = 0.18, 0.7
TOLERANCE = 1.15
# Less energy than this, on values of about 0..1, is rounding error.
MIN_ENERGY = 1e-13


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """How much noise an image has at each scale (band) of detail, by brightness."""

    brightness: Array
    energies: Array
    """A row for each band."""

    @classmethod
    def of(cls, bands: list[Band]) -> "NoiseModel":
        """Estimate an image's noise from the small squares that vary least, at each brightness.

        `bands` is the image's detail at several scales.
        """
        finest = _finest_energy(bands[0])
        is_usable = finest > MIN_ENERGY
        if not is_usable.any():
            return cls(np.zeros(1), np.zeros((BANDS, 1)))
        brightness, white = _quiet_energy(bands[0].brightness[is_usable], finest[is_usable])
        energies = np.outer(_excess_over_white(finest, bands) * WHITE_ENERGY, white)
        for own, band in zip(energies, bands, strict=True):  # no band has less than its noise
            varies = band.energy > MIN_ENERGY
            if varies.any():
                quiet = _quiet_energy(band.brightness[varies], band.energy[varies])
                np.minimum(own, TOLERANCE * np.interp(brightness, *quiet), out=own)
        return cls(brightness, energies)

    def energy(self, band: int, brightness: Array | float) -> Array:
        """Return the noise's mean square at one scale of detail, for each of some brightnesses."""
        return np.asarray(np.interp(brightness, self.brightness, self.energies[band]))

    def deviation(self, brightness: float) -> float:
        """Return the standard deviation of the noise in a pixel of this brightness."""
        return to_deviation([float(self.energy(band, brightness)) for band in range(BANDS)])


def to_deviation(energies: list[float]) -> float:
    """Return the standard deviation of noise, from its mean square at each scale of detail."""
    return float(np.sqrt(sum(energies) / sum(WHITE_ENERGY)))


def _finest_energy(band: Band) -> Array:
    """Return the mean square of the finest detail, which is mostly noise, in each square cell.

    A cell that is nearly flat gives 0.
    """
    is_inside = filtered(band.valid.weights, (1, 1, 0)) == 9
    residual = filtered(band.planes, SECOND_DIFFERENCE) * is_inside
    # Padding and clipped areas have no noise, and would dilute that of the pixels beside them.
    varies = (np.square(residual) > MIN_ENERGY).astype(np.float32)
    has_enough_noise = (
        band.valid.cell_means(varies, varies) * band.valid.cell_pixels >= CELL * CELL / 2
    )
    share = band.valid.cell_means(is_inside.astype(np.float32), band.valid.weights)
    return np.where(
        has_enough_noise, band.valid.cell_means(residual, residual) / share.clip(0.1), 0
    )


def _quiet_energy(brightness: Array, energy: Array) -> tuple[Array, Array]:
    """Estimate how the noise depends on brightness, from small squares of an image.

    The squares are grouped by `brightness`, and the least varying of each group are taken for pure
    noise. Return each group's brightness, and the mean square of its noise.
    """
    order = np.argsort(brightness, kind="stable")
    edges = [0]
    for edge in (np.array(BRIGHTNESS_GROUPS) * len(order)).astype(int):
        if min(edge - edges[-1], len(order) - edge) >= MIN_CELLS_IN_A_GROUP:
            edges.append(edge)
    groups = np.split(order, edges[1:])
    quiet = [np.sort(energy[group])[int(QUIET_QUANTILE * len(group))] for group in groups]
    middles = [brightness[group[len(group) // 2]] for group in groups]
    return np.array(middles), np.array(quiet) / QUIET_SHARE


def _excess_over_white(finest: Array, bands: list[Band]) -> Array:
    """Return how many times stronger the noise is than white noise, at each scale of detail.

    Noise that neighbouring pixels share is stronger at coarse scales. The white noise is scaled to
    match at the finest scale.
    """
    side = 2 ** (BANDS - 1)
    rows, columns = (length // side for length in finest.shape[1:])

    def areas(cells: Array, across: int) -> Array:
        """The cells that cover each whole cell of the coarsest band, as a row."""
        covered = cells[:, : rows * across, : columns * across]
        split = covered.reshape(len(cells), rows, across, columns, across)
        return split.swapaxes(2, 3).reshape(-1, across * across)

    fine, first = areas(finest, side), areas(bands[0].energy, side)
    own = [areas(x.energy, side >> k).mean(axis=1) / WHITE_ENERGY[k] for k, x in enumerate(bands)]
    is_usable = (fine > MIN_ENERGY).all(axis=1)
    is_even = first.std(axis=1) < MAX_AREA_VARIATION * first.mean(axis=1)
    is_noise = is_usable & is_even & (own[-1] < MAX_AREA_GAIN * own[-2])
    if is_noise.sum() >= max(MIN_AREAS, MIN_AREA_SHARE * is_usable.sum()):
        excess = np.median(np.array(own)[:, is_noise] / fine[is_noise].mean(axis=1), axis=1)
        if excess[-1] < MAX_MEDIAN_GAIN * excess[-2]:
            return np.asarray(excess)
    return _excess_in_cells(finest, bands)


def _excess_in_cells(finest: Array, bands: list[Band]) -> Array:
    """Return how many times stronger the noise is than white noise, at each scale of detail.

    This estimate is from small squares, for an image that has no large empty area.
    """
    fine = finest[:, ::2, ::2]
    first, second = (
        bands[0].energy[:, ::2, ::2] / WHITE_ENERGY[0],
        bands[1].energy / WHITE_ENERGY[1],
    )
    is_noise = (second < MAX_AREA_GAIN * first) & (fine > MIN_ENERGY)
    if is_noise.mean() < MIN_WHITE_NOISE_SHARE:
        return np.full(BANDS, SHARE_IN_TEXTURE)
    return np.full(BANDS, np.median(first[is_noise] / fine[is_noise]))
