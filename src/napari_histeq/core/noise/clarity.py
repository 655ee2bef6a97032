"""Scoring a result by how much of the original's structure, and of its noise, it shows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_histeq.core.noise.bands import Band, ValidPixels, split_bands
from napari_histeq.core.noise.model import MIN_ENERGY, NoiseModel, to_deviation
from napari_histeq.core.util.arrays import Array
from napari_histeq.core.util.threads import cached_property

# The minimum visible contrast, as a share of the range; and the weight of noise against structure.
JUST_VISIBLE, NOISE_PENALTY = 0.01, 0.5
# A nonlinear curve distorts structure, which a linear gain then cannot explain. Where there is
# structure, this share of the unexplained energy is not counted as noise, in each band.
DISTORTION_ALLOWANCE = (0.8, 0.97, 0.97)
SHARPEST_QUANTILE, BLURRED_BELOW = 0.75, 0.9
MAX_MAGNITUDE = 1e6
SCALING_SAMPLES = 4096


class ClarityScores(NamedTuple):
    """The metrics `clarity` and `noise` of one result."""

    clarity: float
    noise: float


@dataclass(frozen=True)
class Normalization:
    """A shift and a scale that bring most pixel values near 0, where float32 is precise."""

    origin: float
    span: float

    @classmethod
    def of(cls, values: Array) -> "Normalization":
        """Choose a scaling from a sample of the values, ignoring outliers."""
        some = np.sort(values[:: len(values) // SCALING_SAMPLES + 1]).astype(np.float64) / 2
        if not some.size:
            return cls(0, 1)
        low, high = some[len(some) // 100], some[-1 - len(some) // 100]
        span = (high - low) or values.max() / 2 - values.min() / 2
        return cls(2 * float(some[len(some) // 2]), float(span) or 1)

    def scaled(self, values: Array, has_data: Array) -> Array:
        """Scale values to float32, with 0 where there is no data."""
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = np.subtract(values, self.origin, dtype=np.float64)
            scaled /= self.span
        result: Array = scaled.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE, scaled).astype(np.float32)
        result[~has_data] = 0
        return result

    def value(self, scaled: float) -> float:
        """Convert a number that was normalized for float32 back to a pixel value of the image."""
        return self.origin + scaled * self.span


class ClarityScorer:
    """Computes the metrics `clarity` and `noise` for any number of results of one original.

    Clarity says how much of the original's real structure a result makes visible. The original's
    noise is estimated once.
    """

    def __init__(self, planes: Array, has_data: Array, is_counted: Array | None = None) -> None:
        """Estimate the noise in sampled planes of the original, to score its results against.

        The noise is measured wherever `has_data`. Results are scored only where `is_counted` too.
        """
        self.valid, self.normalization = ValidPixels(has_data), Normalization.of(planes[has_data])
        self.bands = split_bands(self.normalization.scaled(planes, has_data), self.valid)
        self.noise = NoiseModel.of(self.bands)
        self._scored = self.valid if is_counted is None else ValidPixels(has_data & is_counted)

    @cached_property
    def _cells(self) -> list[tuple[Array, Array]]:
        """The weights with which each small square of the original enters the clarity score.

        There are two arrays for each scale of detail. The first is the square's share of all
        counted pixels. The second is the fraction of its detail that is real structure and not
        noise.
        """
        cells, valid = [], self._scored
        for k, band in enumerate(self.bands):
            noise = self.noise.energy(k, band.brightness)
            share = np.maximum(band.energy - noise, 0) / np.maximum(band.energy, MIN_ENERGY)
            cells.append((valid.cell_pixels / max(valid.cell_pixels.sum(), 1), share))
            valid = valid.coarser
        return cells

    def visibility(self, result: Array) -> ClarityScores:
        """Return the clarity and the noise of a result of the original's sampled planes.

        The result must be float32 from 0 to 1, with 0 where the original has no data.
        """
        results = split_bands(result, self.valid)
        gains = list(map(_gain, self.bands, results))
        clarity, noises = 0.0, []
        for k, blur in enumerate(_find_blur_factors(gains)):
            (weights, share), energy = self._cells[k], results[k].energy
            explained = np.minimum(gains[k] ** 2 * self.bands[k].energy, energy)
            structure = explained * share
            noise = (
                explained - structure + (energy - explained) * (1 - DISTORTION_ALLOWANCE[k] * share)
            )
            noises.append(float((weights * noise).sum()))
            noise += (explained - structure) * (blur**2 - 1)
            seen = (structure - NOISE_PENALTY * noise) / (structure + noise + JUST_VISIBLE**2)
            clarity += float((weights * seen).sum()) / len(results)
        return ClarityScores(clarity, to_deviation(noises))


def _gain(before: Band, after: Band) -> Array:
    """Return by what factor a result has amplified the original's detail at one scale.

    There is a factor for each small square of the image.
    """
    shared = before.valid.cell_means(before.detail, after.detail)
    return np.asarray(shared / np.maximum(before.energy, MIN_ENERGY))


def _find_blur_factors(gains: list[Array]) -> list[float]:
    """Estimate how much a result has blurred each band of detail. Return a factor for each.

    `gains` say how much each band was amplified in each cell, finest band first. A factor of 1
    means no blur, and 2 that the band got half the gain of the coarsest nearly everywhere. The
    score uses these so that hiding noise by blurring earns nothing.
    """
    blurs = [1.0]
    for fine, coarse in zip(gains[-2::-1], gains[::-1], strict=False):
        is_shown = coarse > 0
        ratios = fine[:, ::2, ::2][is_shown] / coarse[is_shown]
        kept = np.quantile(ratios, SHARPEST_QUANTILE) if ratios.size else 1
        blurs.insert(0, blurs[0] / (max(float(kept), 0.01) if kept < BLURRED_BELOW else 1))
    return blurs
