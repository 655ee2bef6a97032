"""The metrics: what each one means, and how it follows from the sums over the pixels."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Literal

import numpy as np

from napari_histeq.core.measuring.sums import MetricSums
from napari_histeq.core.util.arrays import Array


@dataclass(frozen=True)
class Metric:
    """A measure of an enhanced image, such as entropy or PSNR, and how to compute it."""

    key: str
    title: str
    meaning: str
    better: Literal["lower", "higher"]
    of: Callable[[Any], float]
    """From `MetricSums`; or, if it `is_sampled`, from a `Visibility`."""
    needs_windows: bool = False
    """Whether it depends on where the pixels are, and not just on their values."""
    is_sampled: bool = False
    compares: bool = False
    """Whether it compares the result with the original, rather than describing one image."""
    unit_power: int = 0
    """1 if it is in the image's units, 2 if it is in their square, and 0 if it has no unit."""

    def as_share(self) -> "Metric":
        """Return a new metric that gives this one as a percentage of the working range.

        A squared metric is divided by the square of the range. Measure the new metric together with
        this one, since it uses the same sums.
        """

        def compute_share(sums: MetricSums) -> float:
            width = sums.level_range.top * sums.level_range.step
            if not width:
                return math.nan
            share = 100 * self.of(sums)
            for _ in range(self.unit_power):  # the square of a huge range would overflow
                share /= width
            return share

        return replace(
            self, key=f"{self.key}_share", of=compute_share, needs_windows=False, unit_power=0
        )


def _psnr(sums: MetricSums) -> float:
    if not sums.squared_error:
        return math.inf
    return (
        10 * math.log10(sums.level_range.top**2 / sums.squared_error)
        if sums.level_range.top
        else math.nan
    )


def _entropy(sums: MetricSums) -> float:
    shares = sums.shares[sums.shares > 0]
    return abs(float(np.sum(shares * np.log2(shares))))


_METRICS = [
    Metric(
        "ambe",
        "AMBE",
        "Absolute mean brightness error: how far the mean moved, in the image's units.",
        "lower",
        lambda sums: abs(sums.mean_shift) * sums.level_range.step,
        compares=True,
        unit_power=1,
    ),
    Metric(
        "mse",
        "MSE",
        "Mean squared difference from the original.",
        "lower",
        lambda sums: sums.squared_error * sums.level_range.step * sums.level_range.step,
        compares=True,
        unit_power=2,
    ),
    Metric(
        "psnr",
        "PSNR",
        "Peak signal-to-noise ratio, in dB: 10·log10(R²/MSE), where R is the width of the working "
        "range. Infinite for equal images.",
        "higher",
        _psnr,
        compares=True,
    ),
    Metric(
        "ssim",
        "SSIM",
        "Structural similarity to the original over 7×7 windows, with data range R. "
        "1 for equal images.",
        "higher",
        lambda sums: sums.window_mean("ssim"),
        needs_windows=True,
        compares=True,
    ),
    Metric(
        "entropy",
        "Entropy",
        "Shannon entropy in bits, over at most 256 groups of levels.",
        "higher",
        _entropy,
    ),
    Metric(
        "contrast",
        "Contrast",
        "Standard deviation of the pixels.",
        "higher",
        lambda sums: math.sqrt(sums.variance) * sums.level_range.step,
        unit_power=1,
    ),
    Metric(
        "histogram_std",
        "Hist. std",
        "Standard deviation of the normalized histogram, over at most 256 groups. "
        "0 for a level histogram.",
        "lower",
        lambda sums: float(np.std(sums.shares)),
    ),
    Metric(
        "eme",
        "EME",
        "Measure of enhancement: the mean of 20·log10(max/min) over whole 16×16 blocks, on values "
        "scaled to 0..255 and floored at 1.",
        "higher",
        lambda sums: sums.window_mean("eme"),
        needs_windows=True,
    ),
    Metric(
        "ccp",
        "CCP",
        "Contrast per pixel: the mean absolute difference to the 8 neighbours. "
        "Noise raises it as detail does.",
        "higher",
        lambda sums: sums.window_mean("ccp") * sums.level_range.step,
        needs_windows=True,
        unit_power=1,
    ),
    Metric(
        "clarity",
        "Clarity",
        "How much real structure can be seen, less half of the noise that can: from about −0.4 for "
        "nothing but noise, over 0 for a blank picture, to 1.",
        "higher",
        lambda visibility: visibility.clarity,
        needs_windows=True,
        is_sampled=True,
    ),
    Metric(
        "noise",
        "Noise",
        "The standard deviation of the result's noise, as a share of its range. "
        "About 0.01 can just be seen.",
        "lower",
        lambda visibility: visibility.noise,
        needs_windows=True,
        is_sampled=True,
    ),
]

METRICS: Mapping[str, Metric] = MappingProxyType({metric.key: metric for metric in _METRICS})


def find_metrics(keys: Iterable[Any] | None) -> list[Metric]:
    """Look metrics up by their keys, or return all for None. An unknown key is a `ValueError`."""
    keys = list(METRICS if keys is None else [keys] if isinstance(keys, str) else keys)
    for key in keys:
        if key not in METRICS:
            raise ValueError(f"there is no metric {key!r}; the metrics are {', '.join(METRICS)}")
    return [METRICS[key] for key in dict.fromkeys(keys)]


def threshold_overlap(shown: Array, objects: Array) -> float:
    """Score how well Otsu's threshold finds known objects in a grey picture on 0..1, by Dice."""
    from skimage.filters import threshold_otsu  # slow to import

    if not objects.any():
        return math.nan
    above = shown > threshold_otsu(shown)
    return max(
        2
        * np.count_nonzero(found & objects)
        / (np.count_nonzero(found) + np.count_nonzero(objects))
        for found in (above, ~above)
    )
