"""Arranging the panels, plots and caption of a figure. Lengths are in mm."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array
from napari_histeq.figures import bars
from napari_histeq.figures.page import LINE_HEIGHT, MM_PER_INCH, Box, Page, new_page, wrapped
from napari_histeq.figures.panels import draw_picture, draw_title, fit_picture
from napari_histeq.figures.plots import draw_plot
from napari_histeq.figures.views import (
    COLUMN_WIDTH,
    FULL_WIDTH,
    HistogramPlot,
    Plane,
    Profile,
    View,
    generate_letters,
)

MARGIN, GAP, NARROW_GAP = 1.5, 3.0, 1.0
MAX_IMAGE_HEIGHT, HISTOGRAM_HEIGHT = 110.0, 40.0
# Cells that would be narrower than this go on to another row.
MIN_PANEL_WIDTH, MIN_FRAME_WIDTH, MIN_PLOT_WIDTH = 24.0, 15.0, 50.0
STRIP_BAR_WIDTH = 40.0
# A PNG gets the lowest DPI that shows every pixel, clamped to MIN_DPI and MAX_DPI.
MIN_DPI, MAX_DPI, SHEET_DPI = 300, 600, 250


@dataclass(frozen=True, eq=False)
class _Panel:
    """One image on the page."""

    view: View
    letter: str = ""
    swatch: Array | None = None
    has_scale_bar: bool = True
    has_intensity_bar: bool = True
    has_inset_below: bool = True
    is_enlarged: bool = False

    @property
    def title(self) -> str:
        return self.view.title

    def enlarge(self) -> "_Panel":
        """Make the panel that shows this one's inset."""
        return _Panel(
            self.view.enlarge(),
            has_scale_bar=self.has_scale_bar,
            has_intensity_bar=False,
            is_enlarged=True,
        )


@dataclass(frozen=True, eq=False)
class _Plot:
    """One histogram on the page."""

    histogram: HistogramPlot | Profile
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

    def count_columns(self, wanted: int, min_width: float, gap: float = GAP) -> int:
        """Return `wanted`, or if so many cells do not fit, the number that fills rows evenly."""
        fitting = max(int((self.width + gap) / (min_width + gap)), 1)
        return math.ceil(wanted / math.ceil(wanted / fitting))

    def add_rows(self, cells: Sequence[_Panel | _Plot], columns: int, gap: float = GAP) -> None:
        """Draw images and plots in a grid, each below its title."""
        width = (self.width - gap * (columns - 1)) / columns
        for start in range(0, len(cells), columns):
            progress.checkpoint()
            row = cells[start : start + columns]
            placed = [(cell, MARGIN + at * (width + gap)) for at, cell in enumerate(row)]
            self.top += max(
                draw_title(self.page, Box(left, self.top, width, 0), x.title, x.letter, x.swatch)
                for x, left in placed
            )
            bottoms = [self._draw(x, left, width) for x, left in placed if isinstance(x, _Panel)]
            # A plot is as tall as the images beside it.
            height = max(max(bottoms, default=0) - self.top, HISTOGRAM_HEIGHT)
            for plot, left in placed:
                if isinstance(plot, _Plot):
                    draw_plot(self.page, Box(left, self.top, width, height), plot.histogram)
                    bottoms.append(self.top + height)
            self.top = max(bottoms) + GAP

    def add_heading(self, text: str, letter: str = "", swatch: Array | None = None) -> None:
        """Draw a title across the whole width of the page."""
        self.top += draw_title(
            self.page, Box(MARGIN, self.top, self.width, 0), text, letter, swatch
        )

    def add_intensity_bar(self, plane: Plane) -> None:
        """Draw one intensity bar below the last row, for all of its panels."""
        width = min(STRIP_BAR_WIDTH, self.width)
        bars.draw_intensity_bar(self.page, MARGIN, self.top - GAP, width, plane)
        self.top += bars.INTENSITY_BAR_SPACE

    def add_paragraphs(self, text: str) -> None:
        """Draw text across the whole width of the page."""
        for paragraph in text.splitlines():
            for line in wrapped(paragraph, self.width):
                self.page.text(MARGIN, self.top + 0.75 * LINE_HEIGHT, line)
                self.top += LINE_HEIGHT
        if text:
            self.top += GAP

    def render(self, suffix: str, dpi: float) -> bytes:
        """End the page below the last row, and return the content of its file."""
        return self.page.saved(self.width + 2 * MARGIN, self.top - GAP + MARGIN, suffix, dpi)

    def _draw(self, panel: _Panel, left: float, width: float) -> float:
        """Draw a panel's image, inset and bars, and return the y of their lower edge."""
        room = Box(left, self.top, width, max(MAX_IMAGE_HEIGHT, width))
        box = fit_picture(panel.view, room)
        bottom = self._draw_image(panel, box)
        if panel.view.inset and panel.has_inset_below:
            enlarged = panel.enlarge()
            room = Box(left, bottom + NARROW_GAP, width, max(width, box.height))
            bottom = self._draw_image(enlarged, fit_picture(enlarged.view, room))
        if panel.has_intensity_bar and (plane := panel.view.bar_plane):
            bars.draw_intensity_bar(self.page, left, bottom, max(box.width, width / 2), plane)
            bottom += bars.INTENSITY_BAR_SPACE
        return bottom

    def _draw_image(self, panel: _Panel, box: Box) -> float:
        """Draw an image with its scale bar, and return the y of their lower edge."""
        view = panel.view
        draw_picture(
            self.page, box, view, has_scale_bar=panel.has_scale_bar, is_enlarged=panel.is_enlarged
        )
        per_mm = max(view.shape[0] / box.height, view.shape[1] / box.width)
        self.needed_dpi = max(self.needed_dpi, per_mm * MM_PER_INCH)
        if bars.round_length(view) and bars.is_too_small_for_bar(box):
            return box.bottom + bars.SCALE_BAR_SPACE
        return box.bottom


def figure(
    views: Sequence[View],
    suffix: str,
    histograms: Sequence[HistogramPlot | Profile],
    caption: str,
    dpi: float | None,
    width: float | None,
    frames: int,
) -> bytes:
    """Lay out and render a figure. `figures.figure` describes the arguments."""
    has_channels = any(len(view.planes) > 1 for view in views)
    strips = [views[start : start + frames] for start in range(0, len(views), frames)]
    is_alone = len(strips) + len(histograms) == 1
    letters = repeat("") if is_alone else generate_letters()
    panels = [_Panel(strip[0], next(letters)) for strip in strips]
    plots = [_Plot(_relabel(histogram, panels), next(letters)) for histogram in histograms]
    if width is None:
        width = COLUMN_WIDTH if is_alone and frames == 1 and not has_channels else FULL_WIDTH
    with new_page() as page:
        flow = _Flow(page, width)
        if any(view.stamp for view in views):
            for strip, panel in zip(strips, panels, strict=True):
                _add_strip(flow, strip, panel.letter)
        elif has_channels:
            _add_channel_rows(flow, panels)
        elif views:
            plots = _add_grid(flow, panels, plots)
        if plots:
            wanted = 2 if len(plots) in (1, 2, 4) else 3
            flow.add_rows(plots, 1 if is_alone else flow.count_columns(wanted, MIN_PLOT_WIDTH))
        flow.add_paragraphs(caption)
        return flow.render(suffix, dpi or min(max(math.ceil(flow.needed_dpi), MIN_DPI), MAX_DPI))


def _add_grid(flow: _Flow, panels: list[_Panel], plots: list[_Plot]) -> list[_Plot]:
    """Draw images of one channel in a grid, with plots in its empty cells. Return the others."""
    first, doubled = panels[0].view, 2 * len(panels)
    has_room_beside = doubled <= 4 and flow.count_columns(doubled, MIN_PANEL_WIDTH) == doubled
    if has_room_beside and all(panel.view.inset for panel in panels):
        pairs = [(replace(panel, has_inset_below=False), panel.enlarge()) for panel in panels]
        flow.add_rows([panel for pair in pairs for panel in pair], doubled)
        return plots
    wanted = min(_choose_columns(len(panels)), 2 if first.aspect < 0.4 else 5)
    columns = flow.count_columns(wanted, MIN_PANEL_WIDTH)
    if len(panels) == 1 and plots:
        columns = flow.count_columns(2, MIN_PLOT_WIDTH)
    empty_cells = 0
    if flow.count_columns(columns, MIN_PLOT_WIDTH) == columns:
        empty_cells = -len(panels) % columns
    flow.add_rows([*panels, *plots[:empty_cells]], columns)
    return plots[empty_cells:]


def _add_channel_rows(flow: _Flow, panels: Sequence[_Panel]) -> None:
    """Draw a titled row for each image, with its channels and their merge."""
    most = max(len(panel.view.planes) for panel in panels) + 1
    columns = flow.count_columns(most if most <= 5 else _choose_columns(most), MIN_PANEL_WIDTH)
    for panel in panels:
        flow.add_heading(panel.title, panel.letter)
        cells = _split_channels(panel.view)
        if panel.view.inset and len(cells) % columns:
            # Enlarging every channel would make a narrow figure too tall, and leave cells empty.
            *channels, merge = cells
            cells = [replace(cell, view=replace(cell.view, inset=None)) for cell in channels]
            cells += [replace(merge, has_inset_below=False), merge.enlarge()]
        flow.add_rows(cells, columns)


def _add_strip(flow: _Flow, frames: Sequence[View], letter: str) -> None:
    """Draw frames side by side under their time stamps, in a row for each channel."""
    flow.add_heading(frames[0].title, letter)
    columns = flow.count_columns(len(frames), MIN_FRAME_WIDTH, NARROW_GAP)
    for row in zip(*map(_split_channels, frames), strict=True):
        if len(frames[0].planes) > 1:
            flow.add_heading(row[0].title, swatch=row[0].swatch)
        cells = [
            _Panel(
                replace(panel.view, title=panel.view.stamp),
                has_scale_bar=panel.has_scale_bar and panel is row[-1],
                has_intensity_bar=False,
            )
            for panel in row
        ]
        flow.add_rows(cells, columns, NARROW_GAP)
        if plane := row[0].view.bar_plane:
            flow.add_intensity_bar(plane)


def _relabel(plot: HistogramPlot | Profile, panels: Sequence[_Panel]) -> HistogramPlot | Profile:
    """Rename each curve to its panel's letter, since a legend has no room for titles."""
    if isinstance(plot, Profile):
        return plot
    letters = {panel.title: panel.letter for panel in panels if panel.letter}
    return replace(plot, curves={letters.get(name, name): x for name, x in plot.curves.items()})


def _choose_columns(panels: int) -> int:
    """Choose how many panels go in a row of a wide page."""
    if panels <= 4:
        return panels
    if panels in (5, 6, 9):
        return 3
    return 4 if panels <= 16 else 5


def _split_channels(view: View) -> list[_Panel]:
    """Make a grey panel for each channel, and then one of their merge in colour."""
    if len(view.planes) == 1:
        return [_Panel(replace(view, title=view.planes[0].name))]
    panels = []
    for index, plane in enumerate(view.planes):
        grey = replace(plane, lut=None, opacity=1.0)
        own = replace(view, title=plane.name or f"Channel {index + 1}", planes=[grey])
        if view.inset:
            own = replace(own, inset=replace(view.inset, values=[view.inset.values[index]]))
        swatch = np.ones(3) if plane.lut is None else plane.lut[-1, :3] / 255
        panels.append(_Panel(own, swatch=swatch, has_scale_bar=False))
    return [*panels, _Panel(replace(view, title=view.merge_title))]


def contact_sheet(views: Sequence[View], suffix: str, group: int) -> bytes:
    """Lay out and render a contact sheet. `figures.contact_sheet` describes the arguments."""
    columns = group * max(min(math.ceil(math.sqrt(len(views))), 6) // group, 1)
    panels = [_Panel(view, has_scale_bar=at % group == 0) for at, view in enumerate(views)]
    with new_page() as page:
        flow = _Flow(page, FULL_WIDTH)
        flow.add_rows(panels, columns)
        return flow.render(suffix, SHEET_DPI)
