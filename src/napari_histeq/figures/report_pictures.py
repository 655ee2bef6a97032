"""Drawing an image and its results in a grid, each above its own histogram. Lengths are in mm."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from napari_histeq.figures import bars
from napari_histeq.figures.layouts import GAP
from napari_histeq.figures.page import LINE_HEIGHT, SMALL_FONT_SIZE, Box, Page
from napari_histeq.figures.panels import draw_picture, draw_title, wrap_title
from napari_histeq.figures.report import ChannelCounts, ResultPanel

MAX_IMAGE_HEIGHT, HISTOGRAM_HEIGHT, HISTOGRAM_GAP, LABEL_HEIGHT = 60.0, 10.0, 1.2, 3.0
MIN_CHANNEL_HEIGHT = 4.0
AXIS_THICKNESS, TICK_LENGTH, ROW_GAP = 0.15, 0.7, 2.0
# If one bin of the original holds this share of its pixels, a linear scale would show little else.
LOGARITHMIC_PEAK = 0.15
_GREY: tuple[float, ...] = (0.25, 0.25, 0.25)


class PanelGrid:
    """The layout of one image's panels. All their histograms share one vertical scale."""

    def __init__(self, panels: Sequence[ResultPanel], width: float) -> None:
        columns = _choose_columns(len(panels))
        self.rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
        self._original = panels[0]
        self._cell_width = (width - GAP * (columns - 1)) / columns
        # The letters are not known yet, so room is left for the widest pair.
        title_lines = max(len(wrap_title(x.view.title, self._cell_width, "mm")) for x in panels)
        self._title_height = max(title_lines, 1) * LINE_HEIGHT + 0.4

        view = self._original.view
        height = min(self._cell_width * view.aspect, MAX_IMAGE_HEIGHT)
        self._image_size = height / view.aspect, height
        self._image_space = height + HISTOGRAM_GAP
        if bars.round_length(view) and bars.is_too_small_for_bar(Box(0, 0, *self._image_size)):
            self._image_space += bars.SCALE_BAR_SPACE

        channels = len(self._original.histograms)
        self._histogram_height = max(HISTOGRAM_HEIGHT, channels * MIN_CHANNEL_HEIGHT)
        self._peak = max(int(x.counts.max()) for panel in panels for x in panel.histograms)
        self._is_logarithmic = any(
            x.counts.max() > LOGARITHMIC_PEAK * x.counts.sum() for x in self._original.histograms
        )

    @property
    def row_height(self) -> float:
        """The height of one row of panels, with the gap below it."""
        return (
            self._title_height + self._image_space + self._histogram_height + LABEL_HEIGHT + ROW_GAP
        )

    @property
    def caption(self) -> str:
        """The sentences that explain the panels."""
        shown = "The original and its results"
        if self._original.is_from_stack:
            shown = "The middle plane of the original and of its results"
        histogram = "its histogram"
        if self._original.is_rgb:
            histogram = "the histogram of its luma"
        elif len(self._original.histograms) > 1:
            histogram = "the histograms of its channels, each over its own range"
        scale = "logarithmic" if self._is_logarithmic else "linear"
        return (
            f"{shown}, each above {histogram}. "
            f"The histograms share a {scale} scale, up to {self._peak:,} pixels."
        )

    def draw_row(
        self,
        page: Page,
        left: float,
        top: float,
        panels: Sequence[ResultPanel],
        letters: Iterator[str],
    ) -> None:
        """Draw some panels side by side, each under the next letter."""
        for column, panel in enumerate(panels):
            x = left + column * (self._cell_width + GAP)
            heading = Box(x, top, self._cell_width, self._title_height)
            draw_title(page, heading, panel.view.title, next(letters))
            box = Box(x, heading.bottom, *self._image_size)
            draw_picture(page, box, panel.view, has_scale_bar=panel is self._original)
            page.rectangle(box, fill=False, edgecolor="0.5", linewidth=0.3)
            below = Box(x, box.top + self._image_space, self._cell_width, self._histogram_height)
            self._draw_histograms(page, below, panel.histograms)

    def _draw_histograms(self, page: Page, box: Box, histograms: Sequence[ChannelCounts]) -> None:
        """Draw one channel's histogram in grey, or a strip in its own colour for each channel."""
        strip_height = box.height / len(histograms)
        for number, histogram in enumerate(histograms, 1):
            if self._is_logarithmic:
                heights = np.log1p(histogram.counts) / math.log1p(max(self._peak, 1))
            else:
                heights = histogram.counts / max(self._peak, 1)
            x = np.repeat(np.linspace(box.left, box.right, len(heights) + 1), 2)
            bottom = box.top + number * strip_height
            y = bottom - strip_height * np.concatenate([[0], np.repeat(heights, 2), [0]])
            color = _GREY
            if len(histograms) > 1:  # darker, so that yellow and white show on paper
                color = tuple(0.7 * part for part in histogram.color)
            page.polygon(np.column_stack([x, y]), facecolor=color, snap=False)

        page.rectangle(Box(box.left, box.bottom, box.width, AXIS_THICKNESS), facecolor="black")
        labels = ["min", "max"]
        if len({histogram.limits for histogram in histograms}) == 1:
            labels = [f"{end:.6g}".replace("-", "−") for end in histograms[0].limits]
        for edge in (box.left, box.right - AXIS_THICKNESS):
            page.rectangle(Box(edge, box.bottom, AXIS_THICKNESS, TICK_LENGTH), facecolor="black")
        baseline = box.bottom + LABEL_HEIGHT
        page.text(box.left, baseline, labels[0], size=SMALL_FONT_SIZE)
        page.text(box.right, baseline, labels[1], size=SMALL_FONT_SIZE, ha="right")


def _choose_columns(panels: int) -> int:
    """Choose how many panels go in a row, so that few cells stay empty."""
    if panels <= 4:
        return 4
    if panels in (5, 9, 10, 13, 14, 15):
        return 5
    return 4 if panels <= 16 else 6
