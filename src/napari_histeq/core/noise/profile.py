"""The background of an image, its noise, and the pixels that stand out from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_histeq.core.noise.bands import CELL, ValidPixels, local_energy
from napari_histeq.core.noise.clarity import Normalization
from napari_histeq.core.noise.structure import StructureRule, in_flat_areas
from napari_histeq.core.util.arrays import Array

QUIET_SHARE = 0.3
MIN_PIXELS = 64
# Structure has this many times the background's energy.
STRUCTURE_ENERGY = 4
# Noise has about a fifth as much in the coarse band as in the middle one.
MAX_COARSE_NOISE = 0.35
DARKEST_QUANTILE = 0.001
# The extremes of a detector's noise lie so many standard deviations from the background.
MIN_NOISE_REACH, NOISE_REACH = 2.5, 6
# More pixels beyond that are objects, and not hot pixels.
MAX_OUTLIER_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    """An image's background level and noise, and how far its pixels stand out from those.

    A histogram cannot tell these. They are measured on a sample of planes, in those planes' units.
    """

    background: float
    """The median of the quietest part."""
    unevenness: float
    """How far that part typically lies from its median, once smoothed."""
    noise: float
    """Its standard deviation over several pixels, since real noise is seldom white."""
    darkest: float
    """The low end of the smoothed values: what lies below it is noise, or very thin."""
    structure: Array
    """The values of the pixels whose surroundings vary clearly more than the background."""
    has_shapes: bool
    """Whether anything larger than the noise stands out, however faintly."""

    @classmethod
    def of(cls, planes: Array, has_data: Array, is_counted: Array) -> "NoiseProfile | None":
        """Measure the background level and the noise in a stack of sampled planes.

        Return None if too few of the counted pixels vary.
        """
        # Padding and clipped areas have no noise, and would pass for the quietest part.
        varies = is_counted & ~in_flat_areas(planes)
        if min(planes.shape[1:]) < CELL or np.count_nonzero(varies) < MIN_PIXELS:
            return None
        picked = slice(None) if varies.all() else varies.ravel()
        own = planes.ravel()[picked]
        normalization, valid = Normalization.of(own), ValidPixels(has_data)
        values = normalization.scaled(planes, has_data)
        fine = valid.smooth(values)
        wide = valid.smooth(valid.smooth(fine, 2), 4)
        energy = local_energy(fine - wide, valid).ravel()[picked]

        quiet = np.flatnonzero(energy <= quantile(energy, QUIET_SHARE))
        scaled, smooth = values.ravel()[picked], wide.ravel()[picked][quiet]
        background = quantile(smooth, 0.5)
        noise = rms(scaled[quiet] - smooth)
        is_structure = energy > STRUCTURE_ENERGY * quantile(energy[quiet], 0.5)

        def has_shapes() -> bool:
            """By the cheapest test first."""
            far = np.count_nonzero(np.abs(scaled - background) > NOISE_REACH * noise)
            if far > MAX_OUTLIER_SHARE * scaled.size:
                return True
            coarse = (wide - valid.smooth(valid.smooth(wide, 8), 16))[varies]
            is_broad = rms(coarse) > MAX_COARSE_NOISE * np.sqrt(np.mean(energy))
            return bool(is_broad or StructureRule.of(planes, is_counted).finds_any)

        return cls(
            normalization.value(background),
            normalization.span * quantile(np.abs(smooth - background), 0.5),
            normalization.span * noise,
            normalization.value(quantile(fine[is_counted], DARKEST_QUANTILE)),
            own.compress(is_structure),
            has_shapes(),
        )

    @classmethod
    def pooled(cls, profiles: Sequence["NoiseProfile"]) -> "NoiseProfile":
        """Combine the profiles of several images that are to share one curve."""
        backgrounds = np.array([x.background for x in profiles])
        background = float(np.median(backgrounds))
        offsets = np.abs(backgrounds - background)
        return cls(
            background,
            float(np.median(offsets + [x.unevenness for x in profiles])),
            float(np.median([x.noise for x in profiles])),
            min(x.darkest for x in profiles),
            np.concatenate([x.structure for x in profiles]),
            any(x.has_shapes for x in profiles),
        )

    def is_only_noise(self, low: float, high: float) -> bool:
        """Tell whether an image shows nothing but noise, given its lowest and highest values."""
        return not self.has_shapes and self._reach(low, high) < NOISE_REACH

    def is_empty_field(self, low: float, high: float) -> bool:
        """Tell whether the image is only a detector's noise, and not a fine, even pattern."""
        return self.is_only_noise(low, high) and self._reach(low, high) > MIN_NOISE_REACH

    def _reach(self, low: float, high: float) -> float:
        return max(high - self.background, self.background - low) / (self.noise or math.nan)


def quantile(values: Array, share: float) -> float:
    """Return the value nearest to a quantile. This is several times as fast as numpy's function."""
    rank = round(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])


def rms(values: Array) -> float:
    """Return the root mean square, or 0 for no values."""
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64)))) if values.size else 0.0
