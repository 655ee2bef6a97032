"""The histogram's plots: the original with its handles and curve, and the result below it."""

import html
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pyqtgraph as pg
from napari import Viewer
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor

from napari_histeq.core import Bars, Distribution
from napari_histeq.core.util.arrays import Array, Interval, hull
from napari_histeq.widgets.analysis.traces import Trace
from napari_histeq.widgets.common.plots import (
    AFTER,
    BEFORE,
    CHANNELS,
    MARKS,
    follow_theme,
    new_plot,
)

DRAWN_BARS = 128
# On a log scale, a count of 1 must still stand above the baseline.
LOG_FLOOR = 0.5
# The plot shows all values, but at most this many widths of the window on either side of it.
MAX_MARGIN = 2
# Room beyond the ends, so that a handle there can be dragged outwards.
PADDING = 0.08


def _make_translucent(color: str, alpha: int) -> QColor:
    faint = QColor(color)
    faint.setAlpha(alpha)
    return faint


def _rebin(edges: Array, counts: Array, new_edges: Array) -> Array:
    """Share counts out among other bars. The outermost two also get all that lies beyond them."""
    running = np.interp(new_edges, edges, np.append(0, np.cumsum(counts)))
    running[[0, -1]] = 0, counts.sum()
    return np.diff(running)


class HistogramView(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """Draws traces. Its `handles` can be dragged, and the panel decides what that does."""

    def __init__(self) -> None:
        super().__init__()
        self.before_plot, self.after_plot = new_plot(), new_plot()
        self.addItem(self.before_plot, 0, 0)
        self.addItem(self.after_plot, 1, 0)
        self.ci.layout.setRowStretchFactor(0, 5)
        self.ci.layout.setRowStretchFactor(1, 2)
        self.ci.setContentsMargins(4, 0, 4, 0)
        self.ci.setSpacing(0)
        self._titles = [pg.TextItem(), pg.TextItem()]
        for plot, title in zip((self.before_plot, self.after_plot), self._titles, strict=True):
            plot.hideAxis("left")
            title.setParentItem(plot.vb)
            title.setZValue(5)
        self.before_plot.setMouseEnabled(x=True, y=False)
        self.after_plot.setMouseEnabled(x=False, y=False)
        self.after_plot.setRange(xRange=(0, 1), yRange=(0, 1.5), padding=0.01)
        self.after_plot.getAxis("bottom").setStyle(showValues=False, tickLength=0)
        self.handles = {name: self._make_handle(name) for name in ("black", "gamma", "white")}
        self.is_log, self.is_cumulative = True, False
        self._traces: Sequence[Trace] = ()
        self._windows: Sequence[Interval] = ()
        self._items: list[tuple[Any, Any]] = []
        self._text_color = ""
        self.before_plot.sigXRangeChanged.connect(self.redraw)
        self.setMinimumHeight(120)
        self.setToolTip("Drag the handles. Scroll to zoom, and double-click to see all values.")

    def _make_handle(self, name: str) -> Any:
        pen, hovered = pg.mkPen(MARKS, width=2), pg.mkPen(AFTER, width=3)
        if name == "gamma":
            pen = pg.mkPen(MARKS, width=1, style=Qt.PenStyle.DotLine)
        handle = pg.InfiniteLine(movable=True, pen=pen, hoverPen=hovered)
        handle.addMarker("o" if name == "gamma" else "^", 0.5 if name == "gamma" else 0.0, 12)
        handle.setCursor(Qt.CursorShape.SizeHorCursor)
        handle.setToolTip(f"Drag to set {name}.")
        handle.setZValue(10)
        handle.hide()
        self.before_plot.addItem(handle, ignoreBounds=True)
        return handle

    @property
    def is_dragging(self) -> bool:
        """Whether the user is holding a handle."""
        return any(handle.moving for handle in self.handles.values())

    def place_handles(self, places: dict[str, float]) -> None:
        """Show the named handles at these values, and hide the others."""
        for name, handle in self.handles.items():
            handle.setVisible(name in places)
            if name in places and not handle.moving:
                handle.setValue(places[name])

    def mouseDoubleClickEvent(self, _event: Any) -> None:
        if self._traces:
            self.before_plot.setXRange(*self._find_extent(), padding=PADDING)

    def _find_extent(self) -> Interval:
        edges = [trace.counted.before.edges for trace in self._traces if trace.counted]
        return hull([*((own[0], own[-1]) for own in edges), *self._windows])

    def frame(self, window: Interval) -> None:
        """Zoom so that the window is easy to adjust, with as many values around it as fit."""
        (low, high), (least, greatest) = window, self._find_extent()
        margin = MAX_MARGIN * (high - low)
        self.before_plot.setXRange(max(least, low - margin), min(greatest, high + margin), PADDING)

    def is_framed(self, window: Interval) -> bool:
        """Tell whether both ends of a window are in view, and far enough apart to be dragged."""
        left, right = self.before_plot.viewRange()[0]
        is_wide = window[1] - window[0] > (right - left) / (4 * MAX_MARGIN + 4)
        return bool(left <= window[0] and window[1] <= right and is_wide)

    def recolor(self, viewer: Viewer) -> None:
        """Take the colours of the viewer's theme."""
        self._text_color = follow_theme(viewer, self, self.before_plot, self.after_plot)
        self.redraw()

    def _make_legible(self, color: str) -> str:
        """Lighten or darken a channel's colour, such as pure blue or white, to suit the theme."""
        hue, saturation, lightness, _ = cast(Any, QColor(color).getHslF())
        is_dark_theme = QColor(self._text_color).lightnessF() > 0.5
        lightness = max(lightness, 0.62) if is_dark_theme else min(lightness, 0.4)
        return QColor.fromHslF(hue, saturation, lightness).name()

    def _clear(self, before_title: str, after_title: str) -> None:
        while self._items:
            plot, item = self._items.pop()
            plot.removeItem(item)
        for title, text in zip(self._titles, (before_title, after_title), strict=True):
            title.setHtml(f"<span style='color:{self._text_color}; font-size:7pt'>{text}</span>")

    def _plot(self, plot: Any, x: Any, y: Any, **style: Any) -> None:
        item = pg.PlotCurveItem(np.asarray(x, float), np.asarray(y, float), **style)
        plot.addItem(item)
        self._items.append((plot, item))

    def _show_after_plot(self, is_shown: bool) -> None:
        self.after_plot.setVisible(is_shown)
        self.after_plot.setMaximumHeight(2**20 if is_shown else 0)
        self.before_plot.showAxis("left", not is_shown)

    def draw_means(self, means: Array, axis: str) -> None:
        """Plot the mean of each slice before and after, in place of the histograms."""
        self._traces = ()
        names = f"<font color={BEFORE}>before</font>, <font color={AFTER}>after</font>"
        self._clear(f"Mean along {html.escape(axis)}: {names}", "")
        self._show_after_plot(False)
        self.place_handles({})
        for values, color in zip(means, (BEFORE, AFTER), strict=False):
            pen = pg.mkPen(color, width=2)
            self._plot(self.before_plot, range(len(values)), values, pen=pen, connect="finite")
        known = means[np.isfinite(means)]
        self.before_plot.setYRange(known.min(initial=0), 1.2 * known.max(initial=0), padding=0)
        self.before_plot.setXRange(0, means.shape[1] - 1)

    def draw(self, traces: Sequence[Trace], windows: Sequence[Interval]) -> None:
        """Draw the traces, given the black and white of each."""
        self._traces, self._windows = traces, windows
        self._clear("", "")
        self._show_after_plot(True)
        self.before_plot.setYRange(0, 1.15, padding=0)
        self.redraw()

    def redraw(self, *_: Any) -> None:
        """Draw the same traces again, with bars that suit the zoom."""
        if not self._traces:
            return
        names = ""
        if len(self._traces) > 1:
            selected = (trace for trace in self._traces if trace.is_selected)
            names = " ".join(
                f"<font color={self._make_legible(x.color)}>{html.escape(x.name)}</font>"
                for x in selected
            )
        self._clear("Original, log counts" if self.is_log else "Original", f"Result {names}")
        is_alone = len(self._traces) == 1
        for trace, window in zip(self._traces, self._windows, strict=True):
            if not (counted := trace.counted):
                continue
            is_rgb = len(counted.before.counts) > 1
            for row in range(len(counted.before.counts)):
                color = CHANNELS[row] if is_rgb and is_alone else self._make_legible(trace.color)
                before_color = BEFORE if is_alone and not is_rgb else color
                before = self._merge_bars(counted.before, row)
                self._draw_bars(self.before_plot, *before, before_color, trace.is_selected)
                after = _spread_result(counted, row, window)
                self._draw_bars(self.after_plot, *after, color, trace.is_selected)
            if trace.is_selected:
                self._draw_curves(counted, None if is_alone else self._make_legible(trace.color))

    def _merge_bars(self, bars: Bars, row: int) -> tuple[Array, Array]:
        """Join whole bars, since any other width would show a comb that is not in the data."""
        starts = np.arange(0, bars.counts.shape[1], self._count_merged(bars))
        return np.append(bars.edges[starts], bars.edges[-1]), np.add.reduceat(
            bars.counts[row], starts
        )

    def _count_merged(self, bars: Bars) -> int:
        low, high = self.before_plot.viewRange()[0]
        return max(round((high - low) / (bars.edges[1] - bars.edges[0]) / DRAWN_BARS), 1)

    def _scale(self, counts: Any, tallest: float) -> Array:
        """Turn counts into heights from 0 to 1."""
        if self.is_log:
            counts, tallest = (np.log(np.maximum(x / LOG_FLOOR, 1)) for x in (counts, tallest))
        return np.asarray(counts / (tallest or 1))

    def _draw_bars(self, plot: Any, edges: Array, counts: Array, color: str, is_bold: bool) -> None:
        heights, style = self._scale(counts, counts.max()), {}
        if is_bold:
            alpha = 150 if len(self._traces) == 1 and color not in CHANNELS else 45
            style = {"fillLevel": 0, "brush": _make_translucent(color, alpha)}
        pen = _make_translucent(color, 255 if is_bold else 70)
        self._plot(plot, edges, heights, stepMode="center", pen=pen, **style)
        if self.is_cumulative and is_bold:
            shares = np.append(0, np.cumsum(counts)) / max(counts.sum(), 1)
            self._plot(plot, edges, shares, pen=pg.mkPen(color, style=Qt.PenStyle.DotLine))

    def _draw_curves(self, counted: Distribution, color: str | None) -> None:
        """Draw the curve; and for a single trace, the cuts and plateaus that explain it."""
        merged, plot = self._count_merged(counted.before), self.before_plot
        tallest = self._merge_bars(counted.before, 0)[1].max()
        for row, curve in enumerate(counted.curves):
            own = color or (CHANNELS[row] if len(counted.curves) > 1 else AFTER)
            self._plot(plot, curve.values, curve.results, pen=pg.mkPen(own, width=2))
            if color:
                continue
            for cut in curve.cuts:
                self._plot(plot, [cut, cut], [0, 1], pen=pg.mkPen(own, style=Qt.PenStyle.DashLine))
            for start, end, count in curve.plateaus:
                height = self._scale(count * merged, tallest)
                self._plot(plot, [start, end], [height, height], pen=pg.mkPen(own))


def _spread_result(counted: Distribution, row: int, window: Interval) -> tuple[Array, Array]:
    """Count a result from black (0) to white (1). An untouched image is shown as displayed."""
    bars = counted.after or counted.before
    low, high = bars.edges[[0, -1]] if counted.after else window
    covered = max(round((high - low) / (bars.edges[1] - bars.edges[0])), 1)
    shares = np.linspace(0, 1, min(covered, DRAWN_BARS) + 1)
    return shares, _rebin(bars.edges, bars.counts[row], low + shares * (high - low))
