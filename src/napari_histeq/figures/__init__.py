"""Publication figures, built from dataclasses. matplotlib is imported on first use."""

from collections.abc import Iterable, Sequence
from pathlib import PurePath

from napari_histeq.figures.thumbnails import limits_in, thumbnail
from napari_histeq.figures.views import Curve, Histogram, Plane, Profile, View, blended

__all__ = [
    "SUFFIXES",
    "Curve",
    "Histogram",
    "Plane",
    "Profile",
    "View",
    "blended",
    "check_glyphs",
    "contact_sheet",
    "figure",
    "limits_in",
    "suffix_of",
    "thumbnail",
]

SUFFIXES = (".png", ".pdf", ".svg")


def suffix_of(path: PurePath) -> str:
    """The path's suffix in lower case. Raises ValueError unless it is PNG, PDF or SVG."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"a figure is a PNG, PDF or SVG file; name it {path.stem}.png")
    return path.suffix.lower()


def figure(
    views: Sequence[View],
    suffix: str = ".png",
    *,
    histograms: Sequence[Histogram | Profile] = (),
    caption: str = "",
    dpi: float | None = None,
) -> bytes:
    """Render a figure file: a lettered panel for each view, then histograms, then the caption.

    A view of several channels gets a row: each channel in grey, and their merge. With no views,
    only the histograms are drawn. By default, a PNG has print resolution.
    """
    from napari_histeq.figures import layouts

    if not (views or histograms):
        raise ValueError("a figure needs an image or a histogram")
    return layouts.figure(views, suffix, histograms, caption, dpi)


def contact_sheet(views: Sequence[View], suffix: str = ".png", *, group: int = 1) -> bytes:
    """Render a file of small titled panels, channels merged. Each `group` views stay in one row."""
    from napari_histeq.figures import layouts

    return layouts.contact_sheet(views, suffix, group)


def check_glyphs(texts: Iterable[str]) -> list[str]:
    """Return a note if no installed font can draw some characters of these texts."""
    from napari_histeq.figures import fonts

    return fonts.describe_missing_glyphs(texts)
