"""`napari-histeq suggest`."""

from collections.abc import Mapping
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import click

from napari_histeq.batch.auxiliary import AuxiliaryArgument, AuxiliaryImages, get_paths
from napari_histeq.batch.engine import Advice, advise
from napari_histeq.batch.flats import frames_among_inputs
from napari_histeq.batch.planning import Job, find_images
from napari_histeq.batch.procedure import Auto, Procedure
from napari_histeq.cli.flags import (
    PATH,
    GroupedCommand,
    parse_auto,
    take_auxiliary,
    with_kind,
    with_options,
)
from napari_histeq.cli.steps import recipe_as_flags
from napari_histeq.cli.terminal import plain_errors, progress_bars, say
from napari_histeq.core import STRENGTH
from napari_histeq.io import formats, json_files
from napari_histeq.io.failures import naming_failures
from napari_histeq.io.guard import check_outputs
from napari_histeq.io.staging import write_output
from napari_histeq.recipes.recipe import Recipe, make_recipe, to_document


@click.command(cls=GroupedCommand)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
@click.option("-o", "--output", "--save", type=PATH, help="Save the recipe to this JSON file.")
@click.option("--overwrite", is_flag=True, help="Replace an existing recipe; never an input.")
@with_kind
@click.option("--strength", metavar="0..2", multiple=True, help=STRENGTH.help)
@with_options
def suggest(
    inputs: tuple[Path, ...], output: Path | None, overwrite: bool, kind: str | None, **given: Any
) -> None:
    """Say which treatment suits an image, and why.

    For several images, or a folder of them, it is one treatment that keeps them comparable.
    """
    with plain_errors():
        auxiliary = take_auxiliary(given)
        auto = parse_auto(kind, given)
        jobs = find_images(inputs, frames=frames_among_inputs(auxiliary))
        read = [file for job in jobs for file in (*job.files, *job.files.companions)]
        read += chain(*get_paths(auxiliary).values())
        check_outputs(read, [(output, output.name)] if output else [])
        if len(jobs) == 1:
            recipe = _for_one(jobs[0], auto, auxiliary)
        else:
            with progress_bars("Files", 1):
                advice = advise(jobs, auto, auxiliary)
            for job, cause in advice.failures.items():
                say(f"left out: {job.name}: {cause}", is_problem=True)
            say_advice(advice)
            recipe = advice.recipe
        if output:
            write_output(output, json_files.encode(to_document(recipe)), overwrite)


def _for_one(job: Job, auto: Auto, auxiliary: Mapping[str, AuxiliaryArgument]) -> Recipe:
    with ExitStack() as stack:
        procedure = Procedure.of(auto, AuxiliaryImages.open(auxiliary, stack))
        with naming_failures(job.files[0]):
            picture = stack.enter_context(formats.opened(job.files))
            treatment, reasons = procedure.choose(picture)
        for note in (*picture.notes, *procedure.auxiliary.list_notes(picture)):
            say(f"note: {note}", is_problem=True)
    recipe = make_recipe(treatment)
    for line in (*reasons, "", recipe_as_flags(recipe)):
        say(line)
    return recipe


def say_advice(advice: Advice) -> None:
    """Print Auto's reasons for a set of files, and the flags that repeat its choice."""
    for reason in advice.recipe.reasons:
        say(reason)
    if advice.shares_shading:
        say("To even out their lighting, add --flat all.")
    say("")
    say(f"{recipe_as_flags(advice.recipe)} --one-curve")
