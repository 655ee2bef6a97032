"""Runs many methods, or many values of one parameter, reusing one set of histograms."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_histeq.core import (
    METHODS,
    METRICS,
    AutoSettings,
    CountedImage,
    Examination,
    Fitted,
    choose,
    detect_padding,
    find_harms,
    fit_image,
    is_lazy,
    run_unrounded,
    threshold_overlap,
)
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, Interval, Region, normalized
from napari_histeq.viewer.base.runner import plain_message
from napari_histeq.viewer.state.automatic import OpenStep
from napari_histeq.viewer.state.settings import Settings

THUMBNAIL_PIXELS = 400
ORIGINAL, AUTO = "Original", "Auto"


@dataclass(frozen=True, eq=False)
class Trial:
    """One entry of a comparison."""

    label: str
    settings: Settings | None = None
    fit: Fitted | None = None
    """None for the original, and for a method that failed."""
    metrics: dict[str, float] = field(default_factory=dict)
    thumbnail: Array | None = None
    """Scaled to 0..1, with its axes in screen order."""
    limits: Interval = (0, 1)
    harms: tuple[str, ...] = ()
    failure: str = ""
    reasons: tuple[str, ...] = ()
    examination: Examination | None = None
    """Set only in Auto's trial, as are the reasons."""
    image: CountedImage | None = None
    """Set only in the original's trial."""

    @property
    def title(self) -> str:
        return METHODS[self.label].title if self.label in METHODS else self.label

    def slice(self, region: Region) -> Array:
        """Return the trial's pixels in a region."""
        if self.fit:
            return self.fit.compute_region(region)
        assert self.image is not None
        return self.image.original(region)


@dataclass(frozen=True, eq=False)
class TrialRun:
    """All methods to be tried on one image.

    Build it on the main thread, and `run` it in the background.
    """

    step: OpenStep
    candidates: Mapping[str, Settings]
    """The settings to try, by label. They differ from the task's only in method and parameters."""
    auto: tuple[Settings, AutoSettings] | None
    """If Auto is tried too: the settings that ask for it, and its kind and strength."""
    region: Region
    """The slice of the task's image used for thumbnails and for object overlap scores."""
    screen_axes: Sequence[int]
    objects: Mapping[str, Any]
    """Object masks for that slice, keyed by the name of their overlap metric."""

    def run(self) -> Iterator[Trial]:
        """Yield the trials, starting with the original (or the result of any earlier steps)."""
        step, layer = self.step, self.step.task.layer
        source = step.task.image
        source = np.asarray(source) if is_lazy(source) else source  # a lazy source is one slice
        before = step.earlier and run_unrounded(source, step.earlier.treatment)
        pixels, earlier = (before.image, before.earlier) if before else (source, None)
        asked = step.request("he", dtype=None).after(earlier)
        image = CountedImage(pixels, asked, in_memory=True)
        if padding := detect_padding(pixels, asked):
            image.unjudged = padding.value, padding.value
        metrics = list(METRICS.values())
        objects = {key: np.asarray(mask) for key, mask in self.objects.items()}

        def scored(label: str, data: Array, limits: Interval, scores: Any, **more: Any) -> Trial:
            shown = normalized(data[..., :3] if layer.rgb else data, limits)
            grey = shown.mean(axis=-1) if layer.rgb else shown
            scores |= {key: threshold_overlap(grey, mask) for key, mask in objects.items()}
            thumbnail = self._thumbnail(shown)
            return Trial(label, metrics=scores, thumbnail=thumbnail, limits=limits, **more)

        def tried(label: str, settings: Settings, fit: Fitted) -> Trial:
            result, limits = fit.result(), fit.result_range
            scores, harms = (
                image.measure(fit, result, metrics),
                find_harms(pixels, result, limits, asked),
            )
            made = {"settings": settings, "fit": fit, "harms": harms}
            return scored(label, result[self.region], limits, scores, **made)

        with progress.stage("Comparing", len(self.candidates) + 2) as advance:
            original, scores = image.original(self.region), image.measure_original(metrics)
            yield scored(ORIGINAL, original, image.working_range, scores, image=image)
            if self.auto:
                advance(1)
                examination = step.examine()
                suggestion = choose(examination, self.auto[1])
                fit = fit_image(source, step.after_earlier(suggestion.request))
                trial = tried(AUTO, self.auto[0], fit)
                yield replace(trial, reasons=tuple(suggestion.reasons), examination=examination)
            for label, settings in self.candidates.items():
                advance(1)
                try:
                    method, parameters = settings.step.method or "", settings.step.parameters
                    request = step.request(method, dtype=None, **parameters).after(earlier)
                    yield tried(label, settings, image.fit(request))
                except ValueError as error:  # one method's failure must not end the comparison
                    yield Trial(label, failure=plain_message(error))

    def _thumbnail(self, shown: Array) -> Array:
        """Subsample a plane and put it in screen order. Of a volume, take the middle plane."""
        plane, lengths = list(self.screen_axes[-2:]), shown.shape[: self.step.task.layer.ndim]
        step = -(-max(lengths[axis] for axis in plane) // THUMBNAIL_PIXELS)
        picked = shown[
            tuple(slice(None, None, step) if a in plane else n // 2 for a, n in enumerate(lengths))
        ].copy()
        return picked.swapaxes(0, 1) if plane != sorted(plane) else picked
