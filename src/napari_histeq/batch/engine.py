"""Running a recipe or a curve over files. It prints nothing, so that any front end can use it."""

import os
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from itertools import chain
from pathlib import Path

from napari_histeq.batch.ahead import in_order
from napari_histeq.batch.auxiliary import AuxiliaryArgument, AuxiliaryImages, get_paths
from napari_histeq.batch.digests import source_digest
from napari_histeq.batch.flats import check_flat_can_be_saved, write_flat
from napari_histeq.batch.planning import Job, check_jobs, plan
from napari_histeq.batch.procedure import Auto, Procedure
from napari_histeq.batch.resuming import difference
from napari_histeq.batch.sets import InputSet
from napari_histeq.core import require_curves
from napari_histeq.core.util import progress
from napari_histeq.core.util.threads import thread_count
from napari_histeq.io import formats
from napari_histeq.io.failures import cause_of
from napari_histeq.io.guard import Guard
from napari_histeq.io.staging import remove_abandoned, write_output
from napari_histeq.recipes.curve import Curve, encode_curve
from napari_histeq.recipes.recipe import Recipe, make_recipe, recipe_from_record

__all__ = ["Advice", "Auto", "Job", "Outcome", "Status", "advise", "plan", "run", "summary"]


class Status(StrEnum):
    """How the processing of one file in a batch ended, such as done or failed."""

    DONE = "done"
    ALREADY_DONE = "already done"
    KEPT = "kept"
    """The output exists, but was not made from this input in this way."""
    FAILED = "failed"

    @property
    def is_success(self) -> bool:
        return self in (Status.DONE, Status.ALREADY_DONE)


@dataclass(frozen=True)
class Outcome:
    """The result of processing one input of a batch: its status, a message and any metrics."""

    job: Job
    status: Status
    message: str = ""
    metrics: dict[str, float] | None = None
    chosen: Recipe | None = None
    """What Auto chose for this file."""

    @property
    def details(self) -> str:
        """The methods that Auto chose and the message, as one line."""
        methods = ", ".join(step.method for step in self.chosen.steps) if self.chosen else ""
        return "; ".join(filter(None, [methods, self.message]))


def summary(outcomes: Iterable[Outcome]) -> str:
    """Count the outcomes by status, as in "3 done, 1 failed"."""
    counts = Counter(outcome.status for outcome in outcomes)
    return ", ".join(f"{counts[status]} {status}" for status in Status if counts[status])


@dataclass(frozen=True)
class Advice:
    """The one recipe that Auto chose for a set of files, and the files that it could not use."""

    recipe: Recipe
    """The recipe and its reasons. It is meant to be run with one curve for all files."""
    shares_shading: bool
    """Whether the files have an uneven lighting in common, which flat="all" would take out."""
    failures: Mapping[Job, str]


def advise(jobs: Sequence[Job], auto: Auto, auxiliary: Mapping[str, AuxiliaryArgument]) -> Advice:
    """Let Auto choose one recipe from a sample of the inputs. Nothing is written."""
    with ExitStack() as stack:
        procedure = Procedure.of(auto, AuxiliaryImages.open(auxiliary, stack))
        inputs = InputSet(jobs)
        _, advice = _let_auto_choose(procedure, inputs.with_one_flat(procedure), inputs)
    if advice is None:
        raise ValueError(f"no input can be read; {jobs[0].name}: {inputs.failures[jobs[0]]}")
    return advice


def _let_auto_choose(
    asked: Procedure, with_flat: Procedure, inputs: InputSet
) -> tuple[Procedure, Advice | None]:
    """Let Auto choose one recipe for all inputs of a batch.

    Return the procedure to run, and the advice to show the user, which is None if no input could be
    read. The procedure holds any flat field that was estimated. The advice still says flat="all",
    so that the user can repeat it.
    """
    if not (found := inputs.suggest(with_flat)):
        return with_flat, None
    recipe = make_recipe(asked.with_choice(found).treatment, found.reasons)
    is_corrected = len(asked.treatment.steps) > 1
    advice = Advice(recipe, found.shares_shading and not is_corrected, inputs.failures)
    return with_flat.with_choice(found), advice


def run(
    jobs: Sequence[Job],
    recipe: Recipe | Curve | Auto,
    *,
    auxiliary: Mapping[str, AuxiliaryArgument] | None = None,
    overwrite: bool = False,
    one_curve: bool = False,
    save_curve: Path | None = None,
    save_flat: Path | None = None,
    measure: bool = False,
    at_once: int | None = None,
    open_files: Iterable[Path] = (),
    on_advice: Callable[[Advice], None] = lambda _: None,
) -> Generator[Outcome, None, None]:
    """Enhance and save a batch's files, `at_once` at a time, and yield their outcomes in order.

    A flat among the `auxiliary` images puts flatfield first, unless the recipe has that step.
    `save_curve` implies `one_curve`; with it, Auto chooses once, and tells `on_advice`. No output
    replaces any of `open_files`. What is wrong with the run as a whole raises `ValueError` before
    the first outcome. `progress.Cancelled` passes through, and leaves no part of an output.
    """
    auxiliary = auxiliary or {}
    check_jobs(jobs, chain(*get_paths(auxiliary).values()), filter(None, [save_curve, save_flat]))
    guard, inputs = Guard(open_files, are_open=True), InputSet(jobs)
    for path in filter(None, [save_curve, save_flat]):
        guard.check(path)
    with ExitStack() as stack:
        asked = Procedure.of(recipe, AuxiliaryImages.open(auxiliary, stack))
        shares_curve = bool(one_curve or save_curve) and not asked.has_curves
        if shares_curve:
            require_curves(asked.treatment)
        if save_flat:
            check_flat_can_be_saved(asked.treatment, save_flat)
        procedure = inputs.with_one_flat(asked)
        if save_flat and (example := inputs.find_first(procedure)):
            write_flat(save_flat, procedure.treatment, example.job, overwrite)
        if shares_curve and procedure.auto:
            procedure, advice = _let_auto_choose(asked, procedure, inputs)
            if advice:
                on_advice(advice)
        if shares_curve:
            procedure = inputs.with_one_curve(procedure)
        if save_curve and procedure.has_curves:
            write_output(save_curve, encode_curve(Curve(procedure.treatment)), overwrite)
        for folder in {job.destination.parent for job in jobs}:
            remove_abandoned(folder)
        work = _Work(procedure, inputs, guard, overwrite, measure)
        yield from in_order(jobs, work.prepare, work.attempt, at_once or thread_count())


@dataclass(frozen=True)
class _Work:
    """Enhances and saves the inputs of one batch run, a job at a time."""

    procedure: Procedure
    inputs: InputSet
    guard: Guard
    overwrite: bool
    measure: bool

    def attempt(self, job: Job) -> Outcome:
        """Do one job from start to end. A failure becomes its outcome, and is not raised."""
        try:
            try:
                return self._do(job)
            except FileExistsError:  # another run was first, and may have made the same
                return replace(self, overwrite=False)._do(job)
        except progress.Cancelled:
            raise
        except Exception as error:  # whatever a damaged file makes its reader raise
            return Outcome(job, Status.FAILED, cause_of(error))

    def _do(self, job: Job) -> Outcome:
        with ExitStack() as stack:
            return self.prepare(job, stack)()

    def prepare(self, job: Job, stack: ExitStack) -> Callable[[], Outcome]:
        """Enhance a job's image, and write it to a hidden temporary file.

        Return a function that gives that file its final name, and returns the job's `Outcome`.
        """
        if failure := self.inputs.failures.get(job):
            return partial(Outcome, job, Status.FAILED, failure)
        self.inputs.check_unchanged(job)
        stamp = self.procedure.stamp | {"source_digest": source_digest(job.files)}
        exists = os.path.lexists(job.destination) and not self.overwrite
        if not exists:
            self.guard.check(job.destination)
        elif why := difference(job, stamp):
            return partial(Outcome, job, Status.KEPT, f"{job.destination.name} exists, but {why}")
        elif not self.measure:
            return partial(Outcome, job, Status.ALREADY_DONE)
        with formats.opened(job.files) as picture:
            result = self.procedure.apply(picture, job.name)
            metrics = result.measure() if self.measure else None
            if exists:
                return partial(Outcome, job, Status.ALREADY_DONE, metrics=metrics)
            record = result.record | {"batch": stamp}
            draft = formats.drafted(job.destination, result.picture, record, stack)
            notes = draft.notes + self.procedure.auxiliary.list_notes(picture)
        self.inputs.check_unchanged(job)  # a large input is read while its output is written
        # Without its arrays, which an outcome must not keep in memory.
        chosen = recipe_from_record(result.record) if self.procedure.auto else None

        def finish() -> Outcome:
            draft.publish(self.overwrite)
            return Outcome(job, Status.DONE, "; ".join(notes), metrics, chosen)

        return finish
