"""Running a study, one image at a time. Only numbers and small pictures are kept."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from napari_histeq.core import ComparedImage, Metric, Request, Treatment, as_array
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Interval, Shape
from napari_histeq.figures.report import ResultPanel, choose_picture_side, make_panel
from napari_histeq.io.failures import cause_of
from napari_histeq.study.entries import (
    ORIGINAL,
    Entry,
    format_settings,
    get_acronym,
    name_with_settings,
    number_repeats,
    require_arrays,
    summarize,
)
from napari_histeq.study.images import StudyImage


class Failure(NamedTuple):
    """An image that could not be measured, or a method that failed on one image."""

    subject: str
    cause: str

    def __str__(self) -> str:
        return f"{self.subject}: {self.cause}"


@dataclass(eq=False)
class MeasuredImage:
    """What a study keeps of one image, such as its metrics, once the pixels are gone."""

    name: str
    shape: Shape
    dtype: str
    working_ranges: list[Interval]
    """One for each channel."""
    options: dict[str, Any]
    scores: dict[str, dict[str, float]] = field(default_factory=dict)
    """The metrics by their keys, for "original" and for the label of each entry that worked."""
    choices: list[str] = field(default_factory=list)
    """A sentence for each entry that chose its methods or a parameter for this image."""
    panels: list[ResultPanel] = field(default_factory=list)

    def get_score(self, label: str, key: str) -> float:
        """Return one metric of one compared method on this image, or NaN if that method failed."""
        return self.scores.get(label, {}).get(key, math.nan)


class Study:
    """A comparison of several methods or recipes (its entries) on images that are added one by one.

    It keeps their metrics. `pictured` is the number of images that will be added, if their pictures
    are to be kept too.
    """

    def __init__(
        self, entries: Sequence[Entry], metrics: Sequence[Metric], pictured: int = 0
    ) -> None:
        if not entries:
            raise ValueError("there are no methods to compare; name at least one")
        require_arrays(entries)
        labels = number_repeats((entry.label for entry in entries), [ORIGINAL])
        titles = number_repeats((entry.title for entry in entries), ["Original"])
        self.entries = [
            Entry(label, title, entry.treatment)
            for label, title, entry in zip(labels, titles, entries, strict=True)
        ]
        self.metrics = list(metrics)
        self.images: list[MeasuredImage] = []
        self.failures: list[Failure] = []
        self._measured = self.metrics + [x.as_share() for x in metrics if x.unit_power]
        self._picture_side = 0
        if pictured:
            self._picture_side = choose_picture_side(pictured, len(entries) + 1)

    @contextmanager
    def noting_failure(self, subject: str) -> Iterator[None]:
        """Add any error in this block to `failures`, so that the study can go on."""
        try:
            yield
        except progress.Cancelled:
            raise
        except Exception as error:  # a damaged file can make its reader raise anything
            self.failures.append(Failure(subject, cause_of(error)))

    def add(self, image: StudyImage) -> None:
        """Measure an image, and each entry's result on it. What fails is noted in `failures`."""
        with (
            self.noting_failure(image.name),
            progress.stage("Methods", len(self.entries) + 1) as advance,
        ):
            compared = image.count()
            measured = self._measure_original(image, compared)
            advance(1)
            for entry in self.entries:
                with self.noting_failure(f"{entry.label} on {image.name}"):
                    self._measure_entry(entry, image, compared, measured)
                advance(1)
            self.images.append(measured)

    def require_images(self) -> None:
        """Raise `ValueError` if no image could be measured."""
        if self.images:
            return
        if self.failures:
            raise ValueError(f"no image could be measured; {self.failures[0]}")
        raise ValueError("there are no images to compare; give at least one")

    def list_rows(self) -> list[list[Any]]:
        """Return a row for each image and compared method: their names, and then the metrics."""
        labels = [ORIGINAL, *(entry.label for entry in self.entries)]
        return [
            [image.name, label, *(image.get_score(label, metric.key) for metric in self.metrics)]
            for image in self.images
            for label in labels
        ]

    def _measure_original(self, image: StudyImage, compared: ComparedImage) -> MeasuredImage:
        data, request = as_array(image.data), image.get_request()
        options = request.options.changed()
        if request.mask is not None:
            options["mask"] = "given"
        ranges = compared.working_ranges
        measured = MeasuredImage(image.name, tuple(data.shape), data.dtype.name, ranges, options)
        measured.scores[ORIGINAL] = compared.measure_original(self._measured)
        if self._picture_side:
            panel = make_panel(image.get_picture(), "Original", ranges, self._picture_side)
            measured.panels.append(panel)
        return measured

    def _measure_entry(
        self, entry: Entry, image: StudyImage, compared: ComparedImage, measured: MeasuredImage
    ) -> None:
        fit = compared.fit(image.get_treatment(entry))
        result = fit.results()[0] if self._picture_side else None
        measured.scores[entry.label] = compared.measure(fit, self._measured, result)
        if choice := _describe_choice(entry, fit.describe()):
            measured.choices.append(f"{entry.title} chose {choice}.")
        if self._picture_side:
            picture = replace(image.get_picture(), data=result, coarser=())
            limits = compared.find_result_ranges(fit)
            measured.panels.append(make_panel(picture, entry.title, limits, self._picture_side))


def describe_request(request: Request) -> str:
    """Write a method's acronym with all its parameters, and the options that are set."""
    settings = request.set_parameters | request.options.changed()
    return name_with_settings(get_acronym(request.name), settings)


def _describe_choice(entry: Entry, fitted: Treatment) -> str:
    """Return a line that says what Auto chose, or which values automatic parameters took.

    It is empty if nothing was chosen automatically.
    """
    if entry.treatment is None:
        return summarize(fitted, describe_request)
    chosen = []
    for asked, found in zip(entry.treatment.requests, fitted.requests, strict=False):
        changed = {
            name: x for name, x in found.parameters.items() if x != asked.parameters.get(name)
        }
        if changed:
            chosen.append(format_settings(changed))
    return "; ".join(chosen)
