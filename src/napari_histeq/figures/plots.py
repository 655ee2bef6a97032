"""Drawing a histogram with its curves, or the mean of each slice of a stack."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator

from napari_histeq.figures.page import SMALL_FONT_SIZE, Box, Page, wrapped
from napari_histeq.figures.views import HistogramPlot, Profile

# The Okabe-Ito palette, which is colour-blind safe.
CURVE_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Around the axes, for their labels, in mm.
SIDE_MARGIN, BOTTOM_MARGIN = 11.5, 8.0


def draw_plot(page: Page, box: Box, plot: HistogramPlot | Profile) -> None:
    """Draw a histogram or a profile so that it fills a box, with its labels."""
    if isinstance(plot, HistogramPlot):
        _draw_histogram(page, box, plot)
        return
    width, height = box.width - 2 * SIDE_MARGIN, box.height - BOTTOM_MARGIN - 1
    axes = page.plot(Box(box.left + SIDE_MARGIN + 3, box.top + 1, width + 6, height))
    for (name, means), color in zip(plot.lines.items(), CURVE_COLORS, strict=False):
        axes.plot(means, label=name, lw=1, c=color)
    axes.set(xlabel="Slice", ylabel="Mean value")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(fontsize=SMALL_FONT_SIZE, edgecolor="none")


def _draw_histogram(page: Page, box: Box, histogram: HistogramPlot) -> None:
    right = SIDE_MARGIN if histogram.curves else 2
    width, height = box.width - SIDE_MARGIN - right, box.height - BOTTOM_MARGIN - 1
    inner = Box(box.left + SIDE_MARGIN, box.top + 1, width, height)
    axes, span = page.plot(inner), (histogram.edges[0], histogram.edges[-1])
    axes.stairs(histogram.counts, histogram.edges, fill=True, color="0.78", linewidth=0)
    axes.set(xlim=span, xlabel="Original value" if histogram.curves else "Value", ylabel="Pixels")
    axes.xaxis.set_major_locator(MaxNLocator(max(int(width / 8), 2), steps=[1, 2, 5, 10]))
    axes.xaxis.labelpad = axes.yaxis.labelpad = 2
    axes.spines[["top", "right"]].set_visible(False)
    if histogram.is_logarithmic and np.any(histogram.counts):
        axes.set(yscale="log", ylim=(0.7, 1.5 * max(np.max(histogram.counts), 10)))
        axes.yaxis.set_major_locator(LogLocator(numticks=7))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    if histogram.curves:
        _draw_curves(page.plot(inner), histogram, span, width)


def _draw_curves(
    axes: Axes, histogram: HistogramPlot, span: tuple[float, float], width: float
) -> None:
    for index, (name, curve) in enumerate(histogram.curves.items()):
        turn, at = divmod(index, len(CURVE_COLORS))
        dashes = ("-", "--", ":")[turn % 3]
        axes.plot(
            *curve, label="".join(wrapped(name, width / 2, 1)), lw=1, c=CURVE_COLORS[at], ls=dashes
        )
    color = CURVE_COLORS[0] if len(histogram.curves) == 1 else "black"
    axes.set_xlim(span)
    axes.margins(y=0.01)
    axes.xaxis.set_visible(False)
    axes.yaxis.tick_right()
    axes.yaxis.set_label_position("right")
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.set_ylabel("Result value", color=color, labelpad=2)
    axes.tick_params(axis="y", colors=color)
    axes.spines[["top", "left", "bottom"]].set_visible(False)
    axes.spines["right"].set_color(color)
    if len(histogram.curves) > 1:
        lines = axes.get_lines()  # passed explicitly, or labels starting with _ are skipped
        names = [str(line.get_label()) for line in lines]
        axes.legend(
            lines, names, loc="best", fontsize=SMALL_FONT_SIZE, handlelength=1.5, edgecolor="none"
        )
