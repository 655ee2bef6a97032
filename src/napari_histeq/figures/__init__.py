"""Figures and reports for print. matplotlib is imported only when one is drawn."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath

from napari_histeq.figures.report import Report
from napari_histeq.figures.thumbnails import limits_in, thumbnail
from napari_histeq.figures.views import (
    COLUMN_WIDTH,
    FULL_WIDTH,
    HistogramPlot,
    Inset,
    Plane,
    Profile,
    ValueCurve,
    View,
    blended,
    generate_letters,
)

__all__ = [
    "COLUMN_WIDTH",
    "FULL_WIDTH",
    "SUFFIXES",
    "HistogramPlot",
    "Inset",
    "Plane",
    "Profile",
    "ValueCurve",
    "View",
    "blended",
    "check_glyphs",
    "contact_sheet",
    "figure",
    "generate_letters",
    "limits_in",
    "report_pdf",
    "suffix_of",
    "sweep_graph",
    "thumbnail",
]

SUFFIXES = (".png", ".pdf", ".svg")


def suffix_of(path: PurePath) -> str:
    """Return a path's suffix in lower case, or raise `ValueError` unless it is PNG, PDF or SVG."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"a figure is a PNG, PDF or SVG file; name it {path.stem}.png")
    return path.suffix.lower()


def figure(
    views: Sequence[View],
    suffix: str = ".png",
    *,
    histograms: Sequence[HistogramPlot | Profile] = (),
    caption: str = "",
    dpi: float | None = None,
    width: float | None = None,
    frames: int = 1,
) -> bytes:
    """Render a figure file: a lettered panel for each view, then histograms, then the caption.

    A view of several channels gets a row: each channel in grey, and their merge. With no views,
    only the histograms are drawn. By default, a PNG has print resolution.

    `width` is the page's, in mm; the lettering has the same size at any width. Views with a time
    stamp come in sets of `frames`, and each set is drawn as a strip under one letter.
    """
    from napari_histeq.figures import layouts

    if not (views or histograms):
        raise ValueError("a figure needs an image or a histogram")
    return layouts.figure(views, suffix, histograms, caption, dpi, width, frames)


def contact_sheet(views: Sequence[View], suffix: str = ".png", *, group: int = 1) -> bytes:
    """Render a grid of small titled pictures, each with its channels merged.

    The views come in sets of `group`, such as before and after, and a set is kept in one row.
    """
    from napari_histeq.figures import layouts

    return layouts.contact_sheet(views, suffix, group)


def report_pdf(report: Report) -> bytes:
    """Render the report of a study as a PDF of A4 pages."""
    from napari_histeq.figures import report_pages

    return report_pages.render(report)


def sweep_graph(
    parameter: str,
    values: Sequence[object],
    scores: Mapping[str, Sequence[float]],
    suffix: str,
    title: str = "",
) -> bytes:
    """Render a graph of each metric in `scores` against the values of one parameter."""
    from napari_histeq.figures import graphs

    return graphs.render_sweep(parameter, values, scores, suffix, title)


def check_glyphs(texts: Iterable[str]) -> list[str]:
    """Return a note if no installed font can draw some characters of these texts."""
    from napari_histeq.figures import fonts

    return fonts.describe_missing_glyphs(texts)
