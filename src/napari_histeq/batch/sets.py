"""What the inputs of a run can share to stay comparable: a flat, Auto's choice, and a curve."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from napari_histeq.batch.digests import file_state
from napari_histeq.batch.planning import Job
from napari_histeq.batch.procedure import Procedure
from napari_histeq.core import (
    ImageSet,
    Request,
    Suggestion,
    Treatment,
    arrange_channels,
    chained,
    describe_layout,
    match_channels,
    name_channels,
    share_curves,
    share_flat,
    suggest_for_set,
)
from napari_histeq.core.util import progress
from napari_histeq.io import formats
from napari_histeq.io.failures import cause_of
from napari_histeq.io.picture import Picture

MAX_FILES_FOR_AUTO = 32

Item = TypeVar("Item")


def even_sample(items: Sequence[Item], count: int) -> list[Item]:
    """Pick at most `count` items, evenly spread from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(count, len(items)))
    return [items[round(place)] for place in places]


class FirstInput(NamedTuple):
    """The first readable input of a batch: its job, its type and channels, and their names.

    Another input must match it to share a curve or a flat field with it.
    """

    job: Job
    layout: str
    channel_names: list[str]


class InputSet:
    """The files of a batch, taken together to fit one curve or one flat field for all.

    A file that cannot be read, or differs from the first in type or channels, is left out.
    """

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs
        self.failures = {job: job.failure for job in jobs if job.failure}
        """Why each input that was left out cannot be done."""
        self._states: dict[Job, object] = {}

    def with_one_flat(self, procedure: Procedure) -> Procedure:
        """Replace each flat="all" in a procedure by the lighting that all inputs share."""
        steps = procedure.treatment.steps
        ends = [at for at, step in enumerate(steps) if any(x.estimates_flat for x in step.requests)]
        if not ends:
            return procedure
        head = replace(procedure, treatment=chained(*steps[: ends[-1] + 1]))
        if not (first := self.find_first(head)):
            return procedure
        asked, _ = arrange_channels(head.treatment, first.channel_names)
        fitted = asked.fitted_like(share_flat(self._members(head, first, "flat")))
        named: list[Treatment] = []
        for before, step in zip(asked.steps, fitted.steps, strict=True):
            if isinstance(before, Request) and before.estimates_flat and first.channel_names[1:]:
                named.append(replace(step.requests[0], channel_names=tuple(first.channel_names)))
            elif any(request.estimates_flat for request in before.requests):
                named.append(name_channels(step, first.channel_names))
            else:
                named.append(step)
        return replace(procedure, treatment=chained(*named, *steps[ends[-1] + 1 :]))

    def suggest(self, procedure: Procedure) -> Suggestion | None:
        """Let Auto choose from an even sample of the inputs. Return None if none can be read."""
        if not (first := self.find_first(procedure)):
            return None
        jobs = even_sample([x for x in self._jobs if x not in self.failures], MAX_FILES_FOR_AUTO)
        pictures = self._open_like(first, procedure, "curve", jobs)

        def images() -> Generator[Any, None, None]:
            with progress.stage("Looking", len(jobs)) as step:
                for index, job in enumerate(jobs):
                    # Each file stays open while Auto looks at it, since it may be read lazily.
                    with self._noting_failure(job), pictures.open_item(index) as picture:
                        yield procedure.run_before_auto(picture)
                    step(1)

        with formats.opened(first.job.files) as picture, closing(images()) as sample:
            assert procedure.auto
            settings = procedure.auto.get_settings(picture)
            return suggest_for_set(sample, procedure.get_auto_options(picture), settings)

    def with_one_curve(self, procedure: Procedure) -> Procedure:
        """Fit a batch's curves to all inputs together, and return a procedure that uses them.

        Every file then gets the same mapping, so that the results stay comparable.
        """
        if not (first := self.find_first(procedure)):
            return procedure
        shared = share_curves(self._members(procedure, first, "curve"))
        # `shared` holds copies aligned to the first input; each input must align the originals.
        arrays = {name: procedure.auxiliary.arrays.get(name) for name in ("mask", "flat", "dark")}
        shared = name_channels(shared.given(**arrays), first.channel_names)
        return replace(procedure, treatment=shared)

    def find_first(self, procedure: Procedure) -> FirstInput | None:
        """Find the first input that can be read, and note the failures of those before it."""
        for job in self._jobs:
            with self._noting_failure(job), self._open(job) as picture:
                layout = describe_layout(picture.data, procedure.complete(picture))
                return FirstInput(job, layout, picture.channel_names)
        return None

    def check_unchanged(self, job: Job) -> None:
        """Refuse an input that has changed since this run first opened it."""
        state = file_state(job.files)
        if self._states.setdefault(job, state) != state:
            raise ValueError("it was changed during the run; run this again")

    @contextmanager
    def _open(self, job: Job) -> Iterator[Picture]:
        if job in self.failures:
            raise ValueError(self.failures[job])
        self.check_unchanged(job)
        with formats.opened(job.files) as picture:
            yield picture

    def _members(
        self, procedure: Procedure, first: FirstInput, shared: str
    ) -> ImageSet[tuple[Any, Treatment]]:
        pictures = self._open_like(first, procedure, shared, self._jobs)
        return pictures.convert(lambda picture: (picture.data, procedure.complete(picture)))

    def _open_like(
        self, first: FirstInput, procedure: Procedure, shared: str, jobs: Sequence[Job]
    ) -> ImageSet[Picture]:
        """Return the jobs' images as a set, each with its channels in the order of `first`.

        One that differs in type or channels is noted as a failure. `shared` names what they were to
        share, such as "curve", for that message.
        """

        def align(picture: Picture) -> Picture:
            order, _ = match_channels(first.channel_names, picture.channel_names)
            picture = picture.take_channels(np.argsort(order).tolist())
            layout = describe_layout(picture.data, procedure.complete(picture))
            if layout != first.layout:
                raise ValueError(
                    f"it is {layout}, so it cannot share a {shared} with {first.job.name}, "
                    f"which is {first.layout}"
                )
            return picture

        def note_failure(index: int, error: Exception) -> None:
            self.failures[jobs[index]] = cause_of(error)

        return ImageSet(len(jobs), lambda at: self._open(jobs[at]), note_failure).convert(align)

    @contextmanager
    def _noting_failure(self, job: Job) -> Iterator[None]:
        try:
            yield
        except progress.Cancelled:
            raise
        except Exception as error:  # whatever a damaged file makes its reader raise
            self.failures[job] = cause_of(error)
