"""Turning a finished study into the tables and the text of its report."""

import numpy as np

from napari_histeq._version import __version__
from napari_histeq.core import Metric, Request
from napari_histeq.figures.report import ImagePanels, Note, Report
from napari_histeq.figures.scores import ScoreTable
from napari_histeq.study.entries import ORIGINAL, Entry, format_settings, format_value, summarize
from napari_histeq.study.running import MeasuredImage, Study, describe_request

# Working ranges that are this far apart in width differ in depth by a bit or more.
DEPTH_RATIO = 2


def make_tables(study: Study) -> list[ScoreTable]:
    """Return a table for each metric of a study, with the score of every method on every image."""
    uses_shares = _have_different_depths(study.images)
    return [_make_table(study, metric, uses_shares) for metric in study.metrics]


def describe_units(study: Study) -> list[str]:
    """Return a list with a note for the report if metrics are in percent of the working range.

    That is so when the images differ in bit depth. Otherwise the list is empty.
    """
    titles = [metric.title for metric in study.metrics if metric.unit_power]
    if not titles or not _have_different_depths(study.images):
        return []
    return [
        "The images differ in depth, so these metrics are given as shares of each image's "
        f"working range, in percent: {', '.join(titles)}."
    ]


def make_report(study: Study) -> Report:
    """Return the content of a study's report: notes on methods and images, tables and pictures."""
    summary = [f"Made with napari-histeq {__version__}.", *describe_units(study)]
    summary += [f"Failed: {failure}" for failure in study.failures]
    return Report(
        f"{_count(len(study.images), 'image')} by {_count(len(study.entries), 'method')}",
        summary,
        [Note(entry.title, _describe_entry(entry)) for entry in study.entries],
        [Note(image.name, _describe_image(image)) for image in study.images],
        make_tables(study),
        [ImagePanels(image.name, image.panels) for image in study.images if image.panels],
    )


def _have_different_depths(images: list[MeasuredImage]) -> bool:
    """Tell whether the images differ in type, or much in the width of their working ranges."""
    if len({image.dtype for image in images}) > 1:
        return True
    widths = [max(high - low for low, high in image.working_ranges) for image in images]
    widths = [width for width in widths if width]  # a flat image says nothing of its depth
    return bool(widths) and max(widths) >= DEPTH_RATIO * min(widths)


def _make_table(study: Study, metric: Metric, uses_shares: bool) -> ScoreTable:
    key, title, meaning = metric.key, metric.title, metric.meaning
    if uses_shares and metric.unit_power:
        whole = "range" if metric.unit_power == 1 else "squared range"
        key, title = metric.as_share().key, f"{title}, % of the {whole}"
        meaning = meaning.replace(", in the image's units", "")
    values = [[image.get_score(x.label, key) for x in study.entries] for image in study.images]
    originals = None
    if not metric.compares:
        originals = np.array([image.get_score(ORIGINAL, key) for image in study.images])
    return ScoreTable(
        title,
        meaning,
        [image.name for image in study.images],
        [entry.title for entry in study.entries],
        np.array(values),
        metric.better == "lower",
        originals,
    )


def _describe_entry(entry: Entry) -> str:
    """Describe one compared method or recipe for the report, with its parameters and its papers."""
    treatment = entry.treatment
    if treatment is None:
        return "napari-histeq's own choice for each image, which is listed under Images."
    if isinstance(treatment, Request):
        settings = format_settings(treatment.set_parameters | treatment.options.changed())
        methods = ", with ".join(filter(None, [treatment.method.title, settings]))
        return f"{methods}. Source: {treatment.method.source}."
    sources = {x.method.title: x.method.source for x in treatment.requests}
    sentences = [f"{title}: {source}." for title, source in sources.items()]
    return " ".join([f"{summarize(treatment, describe_request)}.", *sentences])


def _describe_image(image: MeasuredImage) -> str:
    """Give an image's size, type, working range and options, and what was chosen for it."""
    ranges = [" to ".join(map(format_value, ends)) for ends in image.working_ranges]
    facts = [" × ".join(map(str, image.shape)), image.dtype, f"working range {', '.join(ranges)}"]
    if image.options:
        facts.append(format_settings(image.options))
    return " ".join([f"{'; '.join(facts)}.", *image.choices])


def _count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"
