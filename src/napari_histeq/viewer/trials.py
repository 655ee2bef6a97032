"""Trying many methods, or many values of one parameter, on one count; and ranking them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from napari_histeq.core import enhancing, progress
from napari_histeq.core.arrays import Array, Region
from napari_histeq.core.comparing import measure_fit
from napari_histeq.core.fitting import Fit
from napari_histeq.core.measuring import measure_pair
from napari_histeq.core.metrics import METRICS
from napari_histeq.core.request import Request
from napari_histeq.core.survey import Survey
from napari_histeq.viewer.jobs import plain_message
from napari_histeq.viewer.overlay import paint_slice
from napari_histeq.viewer.tasks import Task

THUMBNAIL_PIXELS = 400
NEARLY_UNCHANGED_PSNR = 40


@dataclass(frozen=True, eq=False)
class Trial:
    label: str
    fit: Fit | None = None
    """None for the original, and for a method that failed."""
    metrics: dict[str, float] = field(default_factory=dict)
    thumbnail: Array | None = None
    """In 0..1 over the working range, with the axes of the screen."""
    failure: str = ""


def run_trials(
    task: Task, requests: Sequence[tuple[str, Request]], region: Region, screen_axes: Sequence[int]
) -> Iterator[Trial]:
    """The original first. `region` is the slice of the task's image that thumbnails show."""
    first, metrics = requests[0][1], list(METRICS.values())
    pixels = enhancing.open_image(task.image, first).levels[0].load()
    survey = Survey(pixels, first.options)
    scale = survey.scale

    def thumbnail(data: Array) -> Array:
        return _thumbnail(data, screen_axes, pixels.rgb, scale.low, scale.high)

    with progress.stage("Comparing", len(requests) + 1) as step:
        measured = measure_pair(pixels.beside(pixels.data), scale, scale, metrics)
        yield Trial("original", None, measured, thumbnail(pixels.data[region]))
        for label, request in requests:
            step(1)
            try:
                fit = Fit(request, survey)
                result = fit.apply(pixels)
            except ValueError as error:  # one method's refusal need not end the comparison
                yield Trial(label, failure=plain_message(error))
                continue
            yield Trial(label, fit, measure_fit(fit, metrics, result), thumbnail(result[region]))


def slice_of(trial: Trial, survey: Survey, region: Region) -> Array:
    return paint_slice(trial.fit, region) if trial.fit else np.asarray(survey.pixels.data[region])


def _thumbnail(
    data: Array, screen_axes: Sequence[int], rgb: bool, low: float, high: float
) -> Array:
    """Of a volume, the middle plane."""
    plane = list(screen_axes[-2:])
    step = -(-max(data.shape[axis] for axis in plane) // THUMBNAIL_PIXELS)
    lengths = data.shape[: data.ndim - rgb]
    picked = data[
        tuple(slice(None, None, step) if a in plane else n // 2 for a, n in enumerate(lengths))
    ]
    picked = picked.swapaxes(0, 1) if plane != sorted(plane) else picked
    with np.errstate(all="ignore"):
        shares = (picked.astype(np.float64) - low) / (high - low)
    return np.clip(np.nan_to_num(shares[..., :3] if rgb else shares), 0, 1)


@dataclass(frozen=True)
class Aim:
    title: str
    formula: str
    short: str
    score: Callable[[dict[str, float], dict[str, float]], float]
    """From a result's metrics and the original's."""
    highest_wins: bool = True
    needs_change: bool = False

    def rank(self, trials: Sequence[Trial], original: Trial) -> list[Trial]:
        def key(trial: Trial) -> tuple[int, float]:
            score = self.score(trial.metrics, original.metrics) if trial.metrics else math.nan
            if math.isnan(score):
                return 2, 0
            is_idle = self.needs_change and trial.metrics["psnr"] > NEARLY_UNCHANGED_PSNR
            return is_idle, -score if self.highest_wins else score

        return sorted(trials, key=key)


def _detail(result: dict[str, float], original: dict[str, float]) -> float:
    before = original["ccp"] * original["entropy"]
    return result["ccp"] * result["entropy"] / before if before else math.nan


AIMS = [
    Aim(
        "Most detail",
        "Highest CCP × entropy, over the original's. Noise counts too. "
        f"Nearly unchanged results (PSNR > {NEARLY_UNCHANGED_PSNR} dB) come last.",
        "detail ×",
        _detail,
        needs_change=True,
    ),
    Aim(
        "Keep brightness",
        "Lowest AMBE = |mean after − mean before|.",
        "AMBE ",
        lambda m, _: m["ambe"],
        highest_wins=False,
    ),
    Aim("Least change", "Highest PSNR = 10·log10(range² / MSE).", "PSNR ", lambda m, _: m["psnr"]),
]
