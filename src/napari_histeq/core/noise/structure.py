"""Which pixels carry structure, and at which level the empty background lies."""

from dataclasses import dataclass, replace

import numpy as np

from napari_histeq.core.noise.bands import ValidPixels, filtered
from napari_histeq.core.noise.clarity import ClarityScorer, Normalization
from napari_histeq.core.noise.model import MIN_ENERGY, NoiseModel
from napari_histeq.core.util.arrays import Array

REACH = 18
"""How far beyond a pixel `StructureRule.mask` looks."""
# Structure has this many times the energy of the noise.
STRUCTURE_THRESHOLD = 3
# An empty background has this share of the pixels, within this share of one end of the range.
BACKGROUND_SHARE, BACKGROUND_END = 0.1, 0.15
BACKGROUND_DEVIATIONS = 2
# Pure noise exceeds that threshold in less than this share of the pixels.
FALSE_POSITIVE_SHARE = 0.002
# A small sample has more false positives, but they exceed the threshold by less than this factor.
MAX_FALSE_POSITIVE_STRENGTH = 2.5


@dataclass(frozen=True)
class EmptyBackground:
    """The level and the noise of an image's empty parts, such as air or a dark field."""

    level: float
    deviation: float
    share: float
    is_dark: bool

    def holds(self, values: Array) -> Array:
        """Return an array that is True where a value does not stand out from this background."""
        beyond = (values - self.level) * (1 if self.is_dark else -1)
        return np.asarray(beyond <= BACKGROUND_DEVIATIONS * self.deviation)


@dataclass(frozen=True, eq=False)
class StructureRule:
    """Decides which pixels show structure, and which only empty background.

    It is made from a sample, and then works on any block.
    """

    normalization: Normalization
    noise: NoiseModel
    background: EmptyBackground | None = None
    finds_any: bool = True
    """Whether the sample had structure."""

    @classmethod
    def of(cls, planes: Array, has_data: Array) -> "StructureRule":
        """Make the rule that tells structure from empty background, from sampled planes."""
        varies = has_data & ~in_flat_areas(planes)
        scene = ClarityScorer(planes, varies)
        rule = cls(scene.normalization, scene.noise)
        smooth, strength = rule._smooth_and_score(planes, varies)
        is_structure, pixels = strength > 1, varies.sum()
        margin = 1.5 * np.sqrt(pixels) if strength.max() < MAX_FALSE_POSITIVE_STRENGTH else 0
        if is_structure.sum() <= FALSE_POSITIVE_SHARE * pixels + margin:
            return replace(rule, finds_any=False)
        background = _empty_background(
            smooth[varies], is_structure[varies], scene.noise, has_data.sum()
        )
        finds_any = not (background and background.holds(smooth[is_structure]).all())
        return replace(rule, background=background, finds_any=finds_any)

    def mask(self, planes: Array, has_data: Array) -> Array:
        """Return an array that is True where pixels show structure, and not empty background.

        If the sample that the rule was made from had no structure, it is True everywhere.
        """
        if not self.finds_any:
            return np.ones(planes.shape, bool)
        smooth, strength = self._smooth_and_score(planes, has_data & ~in_flat_areas(planes))
        is_structure = strength > 1
        if self.background:  # beside an object, the background itself passes for structure
            own = self.normalization.scaled(planes, has_data)
            is_structure &= ~(self.background.holds(smooth) | self.background.holds(own))
        return is_structure

    def _smooth_and_score(self, planes: Array, has_data: Array) -> tuple[Array, Array]:
        """Return the smoothed values, and each pixel's detail over the noise: above 1
        is structure.
        """
        valid = ValidPixels(has_data)
        smooth = valid.smooth(self.normalization.scaled(planes, has_data))
        middle = smooth - valid.smooth(valid.smooth(smooth, 2), 2)
        energy = valid.smooth(valid.smooth(middle * middle), 2)
        return smooth, energy / (STRUCTURE_THRESHOLD * self.noise.energy(1, smooth) + MIN_ENERGY)


def in_flat_areas(planes: Array) -> Array:
    """Flag the pixels in any 3×3 square of equal values: padding, or what a scanner has clipped."""
    padded = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "edge")
    middle = padded[..., 1:-1]
    in_row = (middle == padded[..., :-2]) & (middle == padded[..., 2:])
    in_column = (planes == middle[:, :-2]) & (planes == middle[:, 2:])
    is_centre = in_column & in_row[:, :-2] & in_row[:, 1:-1] & in_row[:, 2:]
    return filtered(is_centre.astype(np.float32), (1, 1, 0)) > 0 if is_centre.any() else is_centre


def _empty_background(
    smooth: Array, is_structure: Array, noise: NoiseModel, pixels: int
) -> EmptyBackground | None:
    quiet = smooth[~is_structure]
    if len(quiet) < BACKGROUND_SHARE * pixels:
        return None
    # A few pixels may lie beyond the background, such as those at the rim of padding.
    low, high = np.quantile(smooth, (0.001, 0.999))
    inner, quiet_ends = np.quantile(smooth, (0.02, 0.98)), np.quantile(quiet, (0.001, 0.999))
    darkest, brightest = (
        max(low, min(inner[0], quiet_ends[0])),
        min(high, max(inner[1], quiet_ends[1])),
    )
    dark = quiet[quiet <= darkest + BACKGROUND_END * (high - darkest)]
    bright = quiet[quiet >= brightest - BACKGROUND_END * (brightest - low)]
    background = max(dark, bright, key=len)
    if len(background) < BACKGROUND_SHARE * pixels:
        return None
    level = float(np.median(background))
    return EmptyBackground(
        level, noise.deviation(level), len(background) / pixels, background is dark
    )
