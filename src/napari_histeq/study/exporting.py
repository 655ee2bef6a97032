"""Writing a study, or the sweep of one parameter, to a file."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from napari_histeq import figures
from napari_histeq.core import METRICS, Treatment, find_metrics
from napari_histeq.core.util import progress
from napari_histeq.figures.latex import describe_missing_letters, latex_document
from napari_histeq.io.staging import publish, staged
from napari_histeq.io.tables import csv_bytes
from napari_histeq.study.entries import Entry, get_acronym, is_auto, number_repeats
from napari_histeq.study.images import StudyImage
from napari_histeq.study.reporting import make_report
from napari_histeq.study.running import Study

STUDY_SUFFIXES = (".pdf", ".tex", ".csv")
# The papers write these parameters as Greek letters.
_SYMBOLS = {
    "alpha": "\N{GREEK SMALL LETTER ALPHA}",
    "beta": "\N{GREEK SMALL LETTER BETA}",
    "gamma": "\N{GREEK SMALL LETTER GAMMA}",
}


def export_study(
    path: str | os.PathLike[str],
    images: Sequence[StudyImage],
    methods: Sequence[tuple[str, Treatment | str]],
    *,
    metrics: Sequence[str] | None = None,
    listener: progress.Listener | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Measure every method on every image, and write a PDF report, LaTeX tables or a CSV file.

    Parameters
    ----------
    path
        Its suffix chooses the format.
    images
        They are read one at a time.
    methods
        A label for each, with its treatment or "auto". A label that is a method's name is printed
        as the papers' acronym.
    metrics
        Their keys; by default, all.
    listener
        Is told the progress, and may raise `Cancelled`, after which nothing is written.
        By default, progress goes to the listener of the calling thread.
    overwrite
        Without it, an existing file is a `FileExistsError`, before any work is done.

    Returns
    -------
    list of str
        Notes for the user: what failed, and which characters could not be drawn.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in STUDY_SUFFIXES:
        raise ValueError(f"a study is a PDF, .tex or CSV file; name it {path.stem}.pdf")
    _check_destination(path, overwrite)
    entries = [_make_entry(label, treatment) for label, treatment in methods]
    study = Study(entries, find_metrics(metrics), len(images) if suffix == ".pdf" else 0)
    names = number_repeats(image.name for image in images)
    with ExitStack() as stack:
        if listener:
            stack.enter_context(progress.listening(listener))
        with progress.stage("Comparing", len(images)) as advance:
            for name, image in zip(names, images, strict=True):
                study.add(replace(image, name=name))
                advance(1)
        study.require_images()
        content, notes = encode_study(study, suffix)
        progress.checkpoint()
    _write(path, content, overwrite)
    return [f"failed: {failure}" for failure in study.failures] + notes


def encode_study(study: Study, suffix: str) -> tuple[bytes, list[str]]:
    """Return the content of a study's file, and notes on characters that could not be drawn."""
    if suffix == ".csv":
        header = ["image", "method", *(metric.key for metric in study.metrics)]
        return csv_bytes(header, study.list_rows()), []
    report = make_report(study)
    names = [note.subject for note in (*report.methods, *report.images)]
    if suffix == ".tex":
        return latex_document(report), describe_missing_letters(names)
    return figures.report_pdf(report), figures.check_glyphs([*names, *report.summary])


def export_sweep(
    path: str | os.PathLike[str],
    parameter: str,
    values: Sequence[object],
    scores: Mapping[str, Sequence[float]],
    *,
    title: str = "",
    overwrite: bool = False,
) -> list[str]:
    """Write a graph of each metric against the values of one parameter, as PDF, PNG or SVG.

    Parameters
    ----------
    path
        Its suffix chooses the format.
    parameter
        The parameter's name.
    values
        Its values. Unless all are numbers, they are spaced evenly, in the order given.
    scores
        For each metric's key, or any other name, one number for each value. NaN leaves a gap.
    title
        A line above the graphs, such as the method and the image.
    overwrite
        Without it, an existing file is a `FileExistsError`.

    Returns
    -------
    list of str
        A note for the user, if some characters could not be drawn.
    """
    path = Path(path)
    suffix = figures.suffix_of(path)
    _check_destination(path, overwrite)
    if not len(values) or not scores:
        raise ValueError("a graph needs at least one value of the parameter, and one metric")
    titled = {}
    for key, numbers in scores.items():
        if len(numbers) != len(values):
            raise ValueError(
                f"{key} needs a number for each of the {len(values)} values of {parameter}; "
                f"got {len(numbers)}"
            )
        titled[METRICS[key].title if key in METRICS else key] = numbers
    label = _SYMBOLS.get(parameter, parameter)
    _write(path, figures.sweep_graph(label, values, titled, suffix, title), overwrite)
    return figures.check_glyphs([title, label, *titled, *map(str, values)])


def _make_entry(label: str, treatment: Treatment | str) -> Entry:
    if isinstance(treatment, Treatment):
        return Entry(label, get_acronym(label), treatment)
    if is_auto(treatment):
        return Entry(label, get_acronym(label), None)
    raise TypeError(f"{label} needs a treatment or 'auto'; got {treatment!r:.60}")


def _check_destination(path: Path, overwrite: bool) -> None:
    """Refuse a file that could not be written, before the work for it is done."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {path.parent}")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists, so it is kept; choose another name")


def _write(path: Path, content: bytes, overwrite: bool) -> None:
    with staged(path) as draft:
        draft.write_bytes(content)
        publish(draft, path, overwrite)
