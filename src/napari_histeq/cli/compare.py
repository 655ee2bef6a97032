"""`napari-histeq compare`."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import click

from napari_histeq.batch.auxiliary import AuxiliaryArgument, AuxiliaryImages, get_paths
from napari_histeq.batch.flats import frames_among_inputs
from napari_histeq.batch.planning import Job, find_images
from napari_histeq.batch.study_files import FileImage, name_images, open_image
from napari_histeq.cli.flags import (
    PATH,
    GroupedCommand,
    last_values,
    parse_arguments,
    take_auxiliary,
    with_options,
    with_parameters,
)
from napari_histeq.cli.tables import print_methods, print_scores
from napari_histeq.cli.terminal import plain_errors, progress_bars, say
from napari_histeq.core import METHODS, METRICS, Request, find_method
from napari_histeq.core.spec.options import OPTION_NAMES
from napari_histeq.figures import View, check_glyphs, contact_sheet, suffix_of, thumbnail
from napari_histeq.io.failures import naming_failures
from napari_histeq.io.guard import check_outputs
from napari_histeq.io.staging import write_output
from napari_histeq.io.tables import csv_bytes
from napari_histeq.recipes.recipe import Recipe, get_treatment
from napari_histeq.study.entries import Entry, is_auto, make_entries, require_arrays
from napari_histeq.study.exporting import encode_study
from napari_histeq.study.reporting import describe_units, make_tables
from napari_histeq.study.running import Study


@dataclass(frozen=True)
class _Outputs:
    """The files that the command is asked to write."""

    table: Path | None
    sheet: Path | None
    report: Path | None
    overwrite: bool

    def check(self, read: Sequence[Path]) -> None:
        """Refuse a format that cannot be written, and an output that would replace an input."""
        if self.sheet:
            suffix_of(self.sheet)
        if self.report and self.report.suffix.lower() not in (".pdf", ".tex"):
            raise ValueError(f"a report is a PDF or .tex file; name it {self.report.stem}.pdf")
        written = [path for path in (self.table, self.sheet, self.report) if path]
        check_outputs(read, [(path, path.name) for path in written])

    def write_study(self, study: Study) -> None:
        """Write each of the files that is asked for."""
        if self.table:
            content, _ = encode_study(study, ".csv")
            write_output(self.table, content, self.overwrite)
        if self.report:
            with progress_bars("Report", 1):
                content, notes = encode_study(study, self.report.suffix.lower())
            write_output(self.report, content, self.overwrite)
            _say_notes(notes)
        self.write_sheet([panel.view for panel in study.images[0].panels])

    def write_sheet(self, views: Sequence[View]) -> None:
        """Write the contact sheet, if one is asked for."""
        if self.sheet:
            write_output(self.sheet, contact_sheet(views, suffix_of(self.sheet)), self.overwrite)
            _say_notes(check_glyphs(view.title for view in views))


@click.command(cls=GroupedCommand)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
@click.option(
    "--methods",
    metavar="NAME,...",
    help="Methods, 'auto', and saved recipes (.json). By default, all that need no reference.",
)
@click.option("--csv", "table", type=PATH, help="Write the table to this CSV file too.")
@click.option(
    "--report",
    type=PATH,
    help="Write the tables, graphs and pictures as a PDF, or the tables alone as .tex.",
)
@click.option("--sheet", type=PATH, help="For one image, write a contact sheet: PNG, PDF or SVG.")
@click.option("--overwrite", is_flag=True, help="Replace existing outputs; never an input.")
@with_options
@with_parameters
def compare(
    inputs: tuple[Path, ...],
    methods: str | None,
    table: Path | None,
    report: Path | None,
    sheet: Path | None,
    overwrite: bool,
    **given: Any,
) -> None:
    """Measure several methods on image files, or on all the images in folders.

    Several images, or --report, make a study: for each metric, a table of images by methods.
    The exit status is 1 if an image or a method fails in a study; the others are done.
    """
    outputs = _Outputs(table, sheet, report, overwrite)
    with plain_errors(), ExitStack() as stack:
        others = take_auxiliary(given)
        jobs, words = _find_jobs(inputs, others), _split_methods(methods)
        if sheet and len(jobs) > 1:
            raise ValueError(f"--sheet shows one image; for {len(jobs)} images, use --report")
        read = [file for job in jobs for file in (*job.files, *job.files.companions)]
        read += [Path(word) for word in words or () if _is_recipe(word)]
        outputs.check([*read, *chain(*get_paths(others).values())])

        auxiliary = AuxiliaryImages.open(others, stack)
        entries, options = _parse_flags(words, last_values(given), auxiliary)
        if len(jobs) > 1 or report:
            _run_study(jobs, entries, options, auxiliary, outputs)
            return
        with naming_failures(inputs[0]):
            image = stack.enter_context(open_image(jobs[0], jobs[0].name, options, auxiliary))
            rows, tiles = _compare_on_one(image, entries, bool(sheet))
        print_methods(rows)
        _say_notes(image.list_notes())
        if table:
            write_output(table, csv_bytes(["method", *METRICS], rows), overwrite)
        outputs.write_sheet(tiles)


def _find_jobs(inputs: Sequence[Path], others: Mapping[str, AuxiliaryArgument]) -> list[Job]:
    """Return a job for each image in the inputs, leaving out the flat field and the dark frame.

    If a single input holds just one readable image, its unreadable files are left out too.
    """
    jobs = find_images(inputs)
    readable = [job for job in jobs if not job.failure]
    if len(inputs) == 1 and len(readable) == 1:
        return readable
    if frames := frames_among_inputs(others):
        return find_images(inputs, frames=frames)
    return jobs


def _is_recipe(word: str) -> bool:
    return word.lower().endswith(".json")


def _split_methods(text: str | None) -> list[str] | None:
    """Split --methods at commas and spaces. The path of a recipe may hold spaces."""
    if text is None:
        return None
    words = []
    for part in map(str.strip, text.split(",")):
        if _is_recipe(part) and Path(part).exists():
            words.append(part)
        else:
            words += part.split()
    return words


def _parse_flags(
    words: Sequence[str] | None, given: dict[str, Any], auxiliary: AuxiliaryImages
) -> tuple[list[Entry], dict[str, Any]]:
    """Turn the flags of `compare` into the methods and recipes to run, and their options."""
    names = [word for word in words or METHODS if not (_is_recipe(word) or is_auto(word))]
    arguments = parse_arguments(map(find_method, names), given) | auxiliary.arguments
    options = {name: arguments.pop(name) for name in OPTION_NAMES if name in arguments}
    Request.checked("window", **options)  # a bad option is the command's fault, and no image's
    if "mask" in auxiliary.pictures:
        del options["mask"]  # it is laid on each file by that file's axes

    methods = None
    if words is not None:
        methods = [_load_recipe(Path(word)) if _is_recipe(word) else word for word in words]
    entries = make_entries(methods, arguments)
    require_arrays(entries)
    return entries, options


def _load_recipe(path: Path) -> Entry:
    return Entry(path.stem, path.stem, get_treatment(Recipe.load(path)))


def _compare_on_one(
    image: FileImage, entries: Sequence[Entry], with_tiles: bool
) -> tuple[list[list[Any]], list[View]]:
    """Run each method or recipe on one image, and return a row of metrics for each.

    With `with_tiles`, also return pictures of the results, for a contact sheet.
    """
    compared, rows, tiles = image.count(entries[0]), [], []
    assert image.picture is not None
    picture = image.picture.with_data(image.data, image.get_request().options.rgb)
    with progress_bars("Methods", len(entries)) as step:
        for entry in entries:
            fit = compared.fit(image.get_treatment(entry))
            result = fit.result() if with_tiles else None
            scores = compared.measure(fit, list(METRICS.values()), result)
            rows.append([entry.label, *scores.values()])
            if with_tiles:
                limits = compared.find_result_ranges(fit)
                tiles.append(thumbnail(replace(picture, data=result), entry.label, limits))
            step()
    if with_tiles:
        tiles.insert(0, thumbnail(picture, "original", compared.working_ranges))
    return rows, tiles


def _run_study(
    jobs: Sequence[Job],
    entries: Sequence[Entry],
    options: Mapping[str, Any],
    auxiliary: AuxiliaryImages,
    outputs: _Outputs,
) -> None:
    """Measure the images one at a time, print the tables, and write the files."""
    is_pdf = outputs.report is not None and outputs.report.suffix.lower() == ".pdf"
    needs_pictures = is_pdf or outputs.sheet is not None
    study = Study(entries, list(METRICS.values()), len(jobs) if needs_pictures else 0)
    with progress_bars("Images", len(jobs)) as step:
        for job, name in zip(jobs, name_images(jobs), strict=True):
            known_failures = len(study.failures)
            with study.noting_failure(name), open_image(job, name, options, auxiliary) as image:
                _say_notes([f"{name}: {note}" for note in image.list_notes()])
                study.add(image)
            for failure in study.failures[known_failures:]:
                say(f"failed: {failure}", is_problem=True)
            step()
    study.require_images()

    try:  # the files come first, so that a closed pipe cannot lose a long run
        outputs.write_study(study)
    finally:
        print_scores(make_tables(study), describe_units(study))
    if study.failures:
        raise SystemExit(1)


def _say_notes(notes: Sequence[str]) -> None:
    for note in notes:
        say(f"note: {note}", is_problem=True)
