"""`napari-histeq enhance`."""

from itertools import chain
from pathlib import Path, PurePosixPath
from typing import Any

import click

from napari_histeq import figures
from napari_histeq.batch import engine
from napari_histeq.batch.auxiliary import get_paths
from napari_histeq.batch.engine import Outcome, Status
from napari_histeq.batch.flats import frames_among_inputs
from napari_histeq.batch.overview import overview
from napari_histeq.cli.flags import (
    PATH,
    last_values,
    parse_auto,
    take_auxiliary,
    to_flag,
    with_kind,
    with_options,
    with_parameters,
)
from napari_histeq.cli.steps import CommandWithSteps, recipe_from_flags
from napari_histeq.cli.suggest import say_advice
from napari_histeq.cli.terminal import plain_errors, progress_bars, say
from napari_histeq.core import METRICS
from napari_histeq.io.staging import write_output
from napari_histeq.io.tables import csv_bytes
from napari_histeq.recipes.curve import Curve
from napari_histeq.recipes.recipe import Recipe


@click.command(cls=CommandWithSteps)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
@click.option("-o", "--output", type=PATH, required=True, help="A folder, or one file's name.")
@click.option(
    "--auto", is_flag=True, help="Choose a treatment for each file; with --one-curve, one for all."
)
@with_kind
@click.option(
    "--method",
    "methods",
    metavar="NAME",
    multiple=True,
    help="See: napari-histeq methods. Repeat it for steps, each followed by its own flags.",
)
@click.option("--recipe", type=PATH, help="A saved recipe, or an earlier output.")
@click.option("--curve", type=PATH, help="A saved curve, applied as it is.")
@click.option("-r", "--recursive", is_flag=True, help="Search subfolders too, and mirror them.")
@click.option("--stack", is_flag=True, help="Take numbered files as the planes of one image.")
@click.option("--overwrite", is_flag=True, help="Replace existing outputs; never an input.")
@click.option("--one-curve", is_flag=True, help="Fit a single curve over all the inputs.")
@click.option("--save-curve", type=PATH, help="Fit a single curve, and save it here too.")
@click.option("--save-flat", type=PATH, help="With --flat all: save the estimate here too.")
@click.option("--sheet", type=PATH, help="Write an overview, before and after: PNG, PDF or SVG.")
@click.option("--csv", "table", type=PATH, help="Write each file's metrics to this CSV file.")
@click.option(
    "-j",
    "--jobs",
    "at_once",
    metavar="N",
    type=click.IntRange(min=1),
    help="Work on this many files at once; by default, one for each core.",
)
@with_options
@with_parameters
def enhance(
    inputs: tuple[Path, ...],
    output: Path,
    auto: bool,
    kind: str | None,
    methods: tuple[str, ...],
    recipe: Path | None,
    curve: Path | None,
    recursive: bool,
    stack: bool,
    overwrite: bool,
    one_curve: bool,
    save_curve: Path | None,
    save_flat: Path | None,
    sheet: Path | None,
    table: Path | None,
    at_once: int | None,
    **given: Any,
) -> None:
    """Enhance image files, or all the images in folders.

    Give one of --auto, --method, --recipe and --curve. Existing outputs are kept, so running
    again resumes. The exit status is 1 if any file is left undone.
    """
    with plain_errors():
        auxiliary = take_auxiliary(given)
        chosen = _chosen(auto, kind, methods, recipe, curve, given)
        # An earlier output may serve as the recipe, but is then an input like any other.
        read = recipe, curve, *chain(*get_paths(auxiliary).values())
        if sheet:
            figures.suffix_of(sheet)
        jobs = engine.plan(
            inputs,
            output,
            recursive=recursive,
            stack=stack,
            also_read=filter(None, read),
            also_written=filter(None, (save_curve, save_flat, sheet, table)),
            frames=frames_among_inputs(auxiliary, save_flat),
        )
        outcomes = []
        with progress_bars("Files", len(jobs)) as step:
            for outcome in engine.run(
                jobs,
                chosen,
                overwrite=overwrite,
                one_curve=one_curve,
                save_curve=save_curve,
                save_flat=save_flat,
                on_advice=say_advice,
                measure=bool(table),
                at_once=at_once,
                auxiliary=auxiliary,
            ):
                outcomes.append(outcome)
                _report(outcome)
                step()
        say(engine.summary(outcomes))
        if any(outcome.status is Status.KEPT for outcome in outcomes):
            say("To replace what was kept, add --overwrite.", is_problem=True)
        if table:
            _write_metrics(table, outcomes, overwrite)
        if sheet and (done := [outcome.job for outcome in outcomes if outcome.status.is_success]):
            content, notes = overview(done, sheet)
            write_output(sheet, content, overwrite)
            for note in notes:
                say(f"note: {note}", is_problem=True)
    if not all(outcome.status.is_success for outcome in outcomes):
        raise SystemExit(1)


def _chosen(
    auto: bool,
    kind: str | None,
    methods: tuple[str, ...],
    recipe: Path | None,
    curve: Path | None,
    given: dict[str, Any],
) -> Recipe | Curve | engine.Auto:
    if sum(map(bool, (auto, methods, recipe, curve))) != 1:
        raise ValueError("give exactly one of --method, --recipe and --curve, or --auto")
    if auto:
        return parse_auto(kind, given)
    if kind is not None:
        raise ValueError("--kind goes with --auto")
    if methods:
        return recipe_from_flags(methods, given)
    if extra := list(map(to_flag, last_values(given))):
        raise ValueError(
            f"{', '.join(extra)} goes with --method; a saved recipe or curve is run as it is"
        )
    return Recipe.load(recipe) if recipe else Curve.load(str(curve))


def _report(outcome: Outcome) -> None:
    job, is_success = outcome.job, outcome.status.is_success
    line = f"{outcome.status}: {job.name}" + (f" -> {job.destination}" if is_success else "")
    say(": ".join(filter(None, [line, outcome.details])), is_problem=not is_success)


def _write_metrics(path: Path, outcomes: list[Outcome], overwrite: bool) -> None:
    rows = [
        [
            outcome.job.name,
            str(PurePosixPath(outcome.job.folder, outcome.job.destination.name)),
            *outcome.metrics.values(),
        ]
        for outcome in outcomes
        if outcome.metrics
    ]
    content = csv_bytes(["input", "output", *METRICS], rows)
    # A run that resumes only adds rows to its table, so replacing that loses nothing.
    is_extended = path.is_file() and _lines(path.read_bytes()) <= _lines(content)
    write_output(path, content, overwrite or is_extended)


def _lines(content: bytes) -> set[str]:
    return set(content.decode("utf-8-sig", "replace").splitlines())
