"""The two plots of the histogram panel: counts above; cumulative shares and the curve below."""

from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QPainter
from qtpy.QtSvg import QSvgGenerator

from napari_histeq.core.arrays import Array
from napari_histeq.viewer.distributions import Bars, Distribution
from napari_histeq.widgets.plots import AFTER, BEFORE, CHANNELS, MARKS, follow_theme, new_plot

# On a log scale the bars stand here, so that a count of 1 still shows.
LOG_FLOOR = 0.5


def _faint(color: str, alpha: int) -> QColor:
    faint = QColor(color)
    faint.setAlpha(alpha)
    return faint


class HistogramView(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.counts_plot, self.shares_plot = new_plot(), new_plot()
        self.addItem(self.counts_plot, 0, 0)
        self.addItem(self.shares_plot, 1, 0)
        self.ci.layout.setRowStretchFactor(0, 3)
        self.ci.layout.setRowStretchFactor(1, 2)
        self.ci.setContentsMargins(0, 4, 8, 0)
        self.shares_plot.setXLink(self.counts_plot)
        self.shares_plot.setYRange(0, 1)
        self.counts_plot.setLabel("left", "pixels")
        self.shares_plot.setLabel("left", "share")
        for plot in (self.counts_plot, self.shares_plot):
            plot.setMouseEnabled(x=True, y=False)
            plot.getAxis("left").setWidth(56)
        self.legend = self.shares_plot.addLegend(offset=(-2, -2), verSpacing=-6)
        self.range_window = pg.LinearRegionItem(
            brush=_faint(MARKS, 14), hoverBrush=_faint(MARKS, 30), pen=pg.mkPen(MARKS, width=3)
        )
        self.range_window.setZValue(-1)
        self.cuts: list[Any] = []
        self.plateaus: list[Any] = []
        self._extent: tuple[float, float] | None = None
        self.setMinimumHeight(220)
        self.setToolTip(
            "Drag the edges of the shaded window to set the working range. Scroll to zoom."
        )

    def recolor(self, viewer: Any) -> None:
        self.legend.setLabelTextColor(
            follow_theme(viewer, self, self.counts_plot, self.shares_plot)
        )
        for _, label in self.legend.items:
            label.setText(label.text)

    def draw(self, shown: Distribution | None, is_log: bool) -> None:
        for plot in (self.counts_plot, self.shares_plot):
            plot.clear()
        self.cuts, self.plateaus = [], []
        if shown is None:
            return
        self.counts_plot.getAxis("left").setLogMode(is_log)

        def height(counts: Any) -> Array:
            return np.asarray(np.log10(np.maximum(counts, LOG_FLOOR)) if is_log else counts, float)

        has_result = shown.after is not None
        self._draw_bars(shown.before, height, "before" if has_result else "cumulative", has_result)
        if shown.after:
            self._draw_bars(shown.after, height, "after", is_background=False)
        for index, curve in enumerate(shown.curves):
            color = CHANNELS[index] if len(shown.curves) > 1 else MARKS
            name = None if index else "curve"
            self.shares_plot.plot(
                curve.values, curve.results, pen=pg.mkPen(color, width=2), name=name
            )
            dashed = pg.mkPen(color, style=Qt.PenStyle.DashLine)
            self.cuts += [self.counts_plot.addLine(x=cut, pen=dashed) for cut in curve.cuts]
            self.plateaus += [
                self.counts_plot.plot(
                    [start, end], height([count] * 2), pen=pg.mkPen(color, width=2)
                )
                for start, end, count in curve.plateaus
            ]
        self.counts_plot.addItem(self.range_window, ignoreBounds=True)
        self.range_window.blockSignals(True)
        self.range_window.setRegion(shown.window)
        self.range_window.blockSignals(False)

        everything = [bars for bars in (shown.before, shown.after) if bars]
        tallest = max(bars.counts.max() for bars in everything)
        self.counts_plot.setYRange(float(height(0)), float(height(tallest)) * 1.05, padding=0)
        extent = min(x.edges[0] for x in everything), max(x.edges[-1] for x in everything)
        if extent != self._extent:  # else the user's zoom stays
            self._extent = extent
            self.counts_plot.setXRange(*extent, padding=0.03)

    def _draw_bars(self, bars: Bars, height: Any, name: str, is_background: bool) -> None:
        is_color = len(bars.counts) > 1
        for channel, (counts, shares) in enumerate(zip(bars.counts, bars.cumulative, strict=True)):
            color = CHANNELS[channel] if is_color else AFTER if name == "after" else BEFORE
            is_filled = is_background or not is_color
            self.counts_plot.plot(
                bars.edges,
                height(counts),
                stepMode="center",
                fillLevel=float(height(0)) if is_filled else None,
                brush=_faint(color, 70 if is_color else 150),
                pen=None if is_background and is_color else _faint(color, 170),
            )
            style = Qt.PenStyle.DotLine if is_background else Qt.PenStyle.SolidLine
            pen = pg.mkPen(color, style=style)
            self.shares_plot.plot(
                bars.edges, np.append(0, shares), pen=pen, name=None if channel else name
            )

    def save_picture(self, path: Path) -> None:
        if path.suffix.lower() != ".svg":
            is_saved = self.grab().save(str(path), "PNG")
        else:
            drawing, painter = QSvgGenerator(), QPainter()
            drawing.setFileName(str(path))
            drawing.setSize(self.size())
            drawing.setViewBox(self.rect())
            if is_saved := painter.begin(drawing):
                self.render(painter)
                painter.end()
        if not is_saved:
            raise OSError(f"{path} cannot be written")
