"""One picture of a whole run: the files before and after, so that a bad one stands out."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from napari_histeq import figures
from napari_histeq.batch.planning import Job
from napari_histeq.batch.sets import even_sample
from napari_histeq.batch.short_names import shortened
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Interval
from napari_histeq.io import formats
from napari_histeq.io.failures import cause_of

MAX_FILES = 96

Limits: TypeAlias = list[Interval]
"""Black and white for each channel, or one pair for all."""


def overview(jobs: Sequence[Job], path: Path) -> tuple[bytes, list[str]]:
    """Draw the inputs and outputs of finished jobs. Return the figure's content, and notes.

    A file that can no longer be read is left out, and named in a note.
    """
    suffix, views, notes = figures.suffix_of(path), [], []
    if not jobs:
        raise ValueError("no file is done, so there is nothing to show in an overview")

    @contextmanager
    def noting_failure(job: Job) -> Iterator[None]:
        try:
            yield
        except (ValueError, OSError) as error:
            notes.append(f"{job.name} is left out of the overview: {cause_of(error)}")

    records = {}
    for job in even_sample(jobs, MAX_FILES):
        with noting_failure(job):
            records[job] = formats.read_record(job.destination)
    names = shortened([job.name for job in records])
    with progress.stage("Overview", len(records)) as step:
        for job, name, *limits in zip(
            records, names, *_find_contrast_limits([*records.values()]), strict=True
        ):
            with noting_failure(job):
                views += _before_and_after(job, name, *limits)
            step(1)
    if not views:
        raise ValueError(notes[0])
    return figures.contact_sheet(views, suffix, group=2), notes + figures.check_glyphs(names)


def _find_contrast_limits(records: Sequence[Any]) -> tuple[list[Limits], list[Limits]]:
    """Return two lists of contrast limits from the files' records: for inputs, and for results.

    Inputs that were enhanced with one shared curve all get the same limits.
    """
    steps = [record.get("steps", [record]) for record in records]
    before = [figures.limits_in(own[0], "working_range") for own in steps]
    is_shared = all("curve_sha256" in record["batch"] for record in records)
    if is_shared and len(set(map(len, before))) == 1:
        # If flatfield is the first step, each file has a working range of its own. Their median
        # gives one scale, which a hot pixel in one file cannot darken.
        before = [list(map(tuple, np.median(before, axis=0).tolist()))] * len(records)
    return before, [figures.limits_in(own[-1], "result_range") for own in steps]


def _before_and_after(job: Job, name: str, before: Limits, after: Limits) -> list[figures.View]:
    with formats.opened(job.files) as original, formats.opened([job.destination]) as result:
        if result.data.shape == original.data.shape:  # its format may say less about it
            result = original.with_data(result.data, original.is_rgb)
        return [
            figures.thumbnail(original, name, before),
            figures.thumbnail(result, "after", after),
        ]
