"""Graphs of metrics: by method for a study, and against a parameter for a sweep."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from napari_histeq.core.util.arrays import Array
from napari_histeq.figures.layouts import MARGIN, MIN_DPI
from napari_histeq.figures.page import (
    LINE_HEIGHT,
    SMALL_FONT_SIZE,
    Box,
    Page,
    new_page,
    text_width,
    wrapped,
)
from napari_histeq.figures.plots import BOTTOM_MARGIN, CURVE_COLORS
from napari_histeq.figures.scores import ScoreTable
from napari_histeq.figures.views import COLUMN_WIDTH, FULL_WIDTH

# Each image has a shape as well as a colour, so that a graph can be printed in grey.
MARKERS = "os^vDPX"
# In mm on the page.
METHOD_HEIGHT, LEGEND_LINE_HEIGHT, LABEL_WIDTH, LEGEND_WIDTH = 6.0, 3.4, 42.0, 42.0
SWEEP_HEIGHT, SWEEP_LEFT_MARGIN = 52.0, 15.0
# A parameter whose largest value is this many times its smallest gets a logarithmic axis.
LOGARITHMIC_RATIO = 50


def measure_graph_height(table: ScoreTable) -> float:
    """Return the height that `draw_graph` needs for a table."""
    rows = len(table.header) - 1
    legend_lines = len(table.images) + 1 if len(table.images) <= len(MARKERS) else 2
    return max(rows * METHOD_HEIGHT, legend_lines * LEGEND_LINE_HEIGHT) + BOTTOM_MARGIN + 1


def draw_graph(page: Page, box: Box, table: ScoreTable) -> None:
    """Draw a row for each method, with a marker for each image and a bar at their mean."""
    names = [_shorten(name, LABEL_WIDTH) for name in table.header[1:]]
    values, means = table.values, table.means
    if table.originals is not None:
        values = np.column_stack([table.originals, values])
        means = np.array([table.original_mean, *means])
    values, rows = _finite(values), np.arange(len(names))

    left = max(text_width(name, SMALL_FONT_SIZE) for name in names) + 3
    width, height = box.width - left - LEGEND_WIDTH, box.height - BOTTOM_MARGIN - 1
    axes = page.plot(Box(box.left + left, box.top + 1, width, height))
    if len(table.images) <= len(MARKERS):
        labels = [_shorten(name, LEGEND_WIDTH - 8) for name in table.images]
        for index, own in enumerate(values):
            # Each image is a little lower in its row, so that equal values stay visible.
            shift = 0.6 * ((index + 0.5) / len(values) - 0.5)
            color = CURVE_COLORS[index]
            axes.plot(own, rows + shift, MARKERS[index], ms=3.8, color=color, mew=0)
    else:
        labels = ["One image"]
        shifts = np.linspace(-0.25, 0.25, len(values))[:, np.newaxis]
        axes.plot(values.ravel(), (rows + shifts).ravel(), "o", ms=2, c=CURVE_COLORS[0], mew=0)
    if len(table.images) > 1:
        labels.append("Mean")
        axes.plot(_finite(means), rows, "|", ms=12, mew=1.1, color="black")

    axes.set_yticks(rows, names)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=table.title)
    axes.tick_params(axis="y", length=0)
    for row in rows[::2]:
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", linewidth=0, zorder=0)
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    _tidy(axes)
    axes.legend(
        axes.get_lines(),
        labels,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        fontsize=SMALL_FONT_SIZE,
        frameon=False,
        handlelength=1,
        labelspacing=0.4,
    )


def render_sweep(
    parameter: str,
    values: Sequence[object],
    scores: Mapping[str, Sequence[float]],
    suffix: str,
    title: str,
) -> bytes:
    """Lay out and render a sweep. One graph is as wide as a journal's column."""
    columns = 3 if len(scores) > 4 else min(len(scores), 2)
    width = COLUMN_WIDTH if columns == 1 else FULL_WIDTH
    cell_width = (width - 2 * MARGIN) / columns
    with new_page() as page:
        top = MARGIN
        for line in wrapped(title, width - 2 * MARGIN):
            top += LINE_HEIGHT
            page.text(MARGIN, top - 1, line)
        for index, (metric, numbers) in enumerate(scores.items()):
            row, column = divmod(index, columns)
            box = Box(
                MARGIN + column * cell_width + SWEEP_LEFT_MARGIN,
                top + row * SWEEP_HEIGHT + 3,
                cell_width - SWEEP_LEFT_MARGIN - 3,
                SWEEP_HEIGHT - BOTTOM_MARGIN - 4,
            )
            axes = page.plot(box)
            _draw_sweep(axes, values, _finite(np.array(numbers, float)), box.width)
            axes.set(xlabel=_shorten(parameter, box.width), ylabel=_shorten(metric, box.height))
        height = top + math.ceil(len(scores) / columns) * SWEEP_HEIGHT + MARGIN
        return page.saved(width, height, suffix, MIN_DPI)


def _draw_sweep(axes: Axes, values: Sequence[object], scores: Array, width: float) -> None:
    """Draw a line through numeric values, or separate points for a parameter's choices."""
    if all(isinstance(value, Real) and not isinstance(value, bool) for value in values):
        numbers = np.array(values, float)
        order = np.argsort(numbers)
        axes.plot(numbers[order], scores[order], "o-", ms=3, lw=1, color=CURVE_COLORS[0])
        if numbers.min() > 0 and numbers.max() >= LOGARITHMIC_RATIO * numbers.min():
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            are_whole = not np.mod(numbers, 1).any()
            axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=are_whole))
    else:
        axes.plot(scores, "o", ms=3.5, color=CURVE_COLORS[0])
        labels = [_shorten(str(value), width / len(values)) for value in values]
        axes.set_xticks(range(len(values)), labels)
        axes.set_xlim(-0.5, len(values) - 0.5)
    axes.ticklabel_format(axis="y", useOffset=False)
    _tidy(axes)


def _tidy(axes: Axes) -> None:
    """Remove the frame's top and right, and keep the labels close to the axes."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.labelpad = axes.yaxis.labelpad = 2


def _finite(values: Array) -> Array:
    """Replace infinite values, such as the PSNR of an unchanged image, with gaps."""
    return np.where(np.isfinite(values), values, np.nan)


def _shorten(text: str, width: float) -> str:
    return "".join(wrapped(text, width, 1))
