"""Arranging the panels, plots and caption of a figure. Lengths are in mm."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, product, repeat
from string import ascii_lowercase

import numpy as np

from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array
from napari_histeq.figures import bars
from napari_histeq.figures.page import (
    FONT_SIZE,
    LINE_HEIGHT,
    MM_PER_INCH,
    Box,
    Page,
    new_page,
    wrapped,
)
from napari_histeq.figures.plots import draw_plot
from napari_histeq.figures.views import Histogram, Plane, Profile, View, blended

# The widths of a journal's two-column and one-column figures.
FULL_WIDTH, COLUMN_WIDTH = 180.0, 88.0
MARGIN, GAP = 1.5, 3.0
MAX_IMAGE_HEIGHT, HISTOGRAM_HEIGHT = 110.0, 40.0
INDENT = 3.6
MAX_TITLE_LINES = 2
# A PNG gets the lowest DPI that shows every pixel, clamped to MIN_DPI and MAX_DPI.
MIN_DPI, MAX_DPI, SHEET_DPI = 300, 600, 250
# Larger planes are subsampled, since no page can show more.
MAX_PIXELS_ACROSS = 4096


@dataclass(frozen=True, eq=False)
class _Panel:
    """One image on the page."""

    view: View
    letter: str = ""
    swatch: Array | None = None
    has_scale_bar: bool = True

    @property
    def title(self) -> str:
        return self.view.title

    @property
    def bar_plane(self) -> Plane | None:
        [plane, *others] = self.view.planes
        curve = None if others else bars.bar_curve(self.view, plane)
        return None if curve is None else replace(plane, curve=curve)


@dataclass(frozen=True, eq=False)
class _Plot:
    """One histogram on the page."""

    histogram: Histogram | Profile
    letter: str
    swatch: None = None

    @property
    def title(self) -> str:
        return self.histogram.title


class _Flow:
    """Draws rows from the top of a page down."""

    def __init__(self, page: Page, width: float) -> None:
        self.page, self.width, self.top = page, width - 2 * MARGIN, MARGIN
        self.needed_dpi = 0.0

    def cell_width(self, columns: int) -> float:
        return (self.width - GAP * (columns - 1)) / columns

    def rows(self, cells: Sequence[_Panel | _Plot], columns: int) -> None:
        """Draw images and plots in a grid, each below its title."""
        width = self.cell_width(columns)
        for start in range(0, len(cells), columns):
            progress.checkpoint()
            row = [(x, MARGIN + k * (width + GAP)) for k, x in enumerate(cells[start:][:columns])]
            self.top += max(self.title(x.letter, x.title, left, width, x.swatch) for x, left in row)
            bottoms = [self._image(x, left, width) for x, left in row if isinstance(x, _Panel)]
            # A plot is as tall as the images beside it.
            height = max(max(bottoms, default=0) - self.top, HISTOGRAM_HEIGHT)
            for plot, left in row:
                if isinstance(plot, _Plot):
                    draw_plot(self.page, Box(left, self.top, width, height), plot.histogram)
                    bottoms.append(self.top + height)
            self.top = max(bottoms) + GAP

    def title(
        self, letter: str, text: str, left: float, width: float, swatch: Array | None = None
    ) -> float:
        """Draw a title with its panel letter or colour swatch, and return its height."""
        baseline = self.top + 0.75 * LINE_HEIGHT
        if letter:
            self.page.text(left, baseline, letter, weight="bold", size=FONT_SIZE + 1.5)
        if swatch is not None:
            box = Box(left, baseline - 2, 2.4, 2.1)
            self.page.rectangle(box, facecolor=swatch, edgecolor="black", linewidth=0.3)
        indent = 0.0
        if letter or swatch is not None:
            indent = INDENT
        lines = wrapped(text, width - indent, MAX_TITLE_LINES)
        for index, line in enumerate(lines):
            self.page.text(left + indent, baseline + index * LINE_HEIGHT, line)
        return LINE_HEIGHT * max(len(lines), bool(letter)) + 0.4

    def _image(self, panel: _Panel, left: float, width: float) -> float:
        """Draw a panel's image and bars, and return the y of their lower edge."""
        view = panel.view
        height = min(width * view.aspect, MAX_IMAGE_HEIGHT)
        box, bottom = Box(left, self.top, height / view.aspect, height), self.top + height
        rows, columns = (np.s_[:: -(-length // MAX_PIXELS_ACROSS)] for length in view.shape)
        pixels = blended([replace(x, values=x.values[rows, columns]) for x in view.planes])
        self.page.image(box, pixels)
        if min(pixels[[0, -1]].mean(), pixels[:, [0, -1]].mean()) > 215:  # outline a pale image
            self.page.rectangle(box, fill=False, edgecolor="0.5", linewidth=0.3)
        per_mm = max(len(pixels) / box.height, pixels.shape[1] / box.width)
        self.needed_dpi = max(self.needed_dpi, per_mm * MM_PER_INCH)
        if panel.has_scale_bar:
            bars.draw_scale_bar(self.page, box, view, pixels)
        if bars.round_length(view) and bars.is_too_small_for_bar(box):
            bottom += bars.SCALE_BAR_SPACE
        if plane := panel.bar_plane:
            bars.draw_intensity_bar(self.page, left, bottom, max(box.width, width / 2), plane)
            bottom += bars.INTENSITY_BAR_SPACE
        return bottom

    def paragraphs(self, text: str) -> None:
        """Draw text across the whole width of the page."""
        for line in (x for paragraph in text.splitlines() for x in wrapped(paragraph, self.width)):
            self.page.text(MARGIN, self.top + 0.75 * LINE_HEIGHT, line)
            self.top += LINE_HEIGHT
        if text:
            self.top += GAP

    def saved(self, suffix: str, dpi: float) -> bytes:
        return self.page.saved(self.width + 2 * MARGIN, self.top - GAP + MARGIN, suffix, dpi)


def figure(
    views: Sequence[View],
    suffix: str,
    histograms: Sequence[Histogram | Profile],
    caption: str,
    dpi: float | None,
) -> bytes:
    """Lay out and render a figure. `figures.figure` describes the arguments."""
    has_channels = any(len(view.planes) > 1 for view in views)
    is_alone = len(views) + len(histograms) == 1
    letters = repeat("") if is_alone else generate_letters()
    panels = [_Panel(view, next(letters)) for view in views]
    plots = [_Plot(_relabelled(histogram, panels), next(letters)) for histogram in histograms]
    with new_page() as page:
        flow = _Flow(page, COLUMN_WIDTH if is_alone and not has_channels else FULL_WIDTH)
        if has_channels:
            most = max(len(view.planes) for view in views) + 1
            for panel in panels:
                flow.top += flow.title(panel.letter, panel.title, MARGIN, flow.width)
                flow.rows(list(_channel_panels(panel.view)), most if most <= 5 else _columns(most))
        elif views:
            columns = min(_columns(len(views)), 2 if views[0].aspect < 0.4 else 5)
            if len(views) == 1 and not is_alone:  # a plot goes beside the image
                columns += 1
            spare = -len(views) % columns if columns <= 3 else 0  # empty cells, for plots
            flow.rows([*panels, *plots[:spare]], columns)
            plots = plots[spare:]
        flow.rows(plots, 1 if is_alone else 2 if len(plots) in (1, 2, 4) else 3)
        flow.paragraphs(caption)
        return flow.saved(suffix, dpi or min(max(math.ceil(flow.needed_dpi), MIN_DPI), MAX_DPI))


def _relabelled(plot: Histogram | Profile, panels: Sequence[_Panel]) -> Histogram | Profile:
    """Rename each curve to its panel's letter, since a legend has no room for titles."""
    if isinstance(plot, Profile):
        return plot
    letters = {panel.title: panel.letter for panel in panels if panel.letter}
    return replace(plot, curves={letters.get(name, name): x for name, x in plot.curves.items()})


def generate_letters() -> Iterator[str]:
    """Yield the letters of panels: a to z, then aa, ab and so on."""
    return ("".join(x) for length in count(1) for x in product(ascii_lowercase, repeat=length))


def _columns(panels: int) -> int:
    """Choose how many panels go in a row."""
    if panels <= 4:
        return panels
    if panels in (5, 6, 9):
        return 3
    return 4 if panels <= 16 else 5


def _channel_panels(view: View) -> Iterator[_Panel]:
    """Yield a grey panel for each channel, and then their merge in colour."""
    if len(view.planes) == 1:
        yield _Panel(replace(view, title=view.planes[0].name))
        return
    for number, plane in enumerate(view.planes, 1):
        grey = replace(plane, lut=None, opacity=1.0)
        own = replace(view, title=plane.name or f"Channel {number}", planes=[grey])
        swatch = np.ones(3) if plane.lut is None else plane.lut[-1, :3] / 255
        yield _Panel(own, swatch=swatch, has_scale_bar=False)
    yield _Panel(replace(view, title="Merge"))


def contact_sheet(views: Sequence[View], suffix: str, group: int) -> bytes:
    """Lay out and render a contact sheet. `figures.contact_sheet` describes the arguments."""
    columns = group * max(min(math.ceil(math.sqrt(len(views))), 6) // group, 1)
    panels = [_Panel(view, has_scale_bar=at % group == 0) for at, view in enumerate(views)]
    with new_page() as page:
        flow = _Flow(page, FULL_WIDTH)
        flow.rows(panels, columns)
        return flow.saved(suffix, SHEET_DPI)
