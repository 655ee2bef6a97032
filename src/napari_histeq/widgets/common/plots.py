"""pyqtgraph plots in napari's colours."""

from typing import Any

import pyqtgraph as pg
from napari import Viewer
from napari.utils.theme import get_theme

from napari_histeq.core import METRICS, Search

# Legible on both themes, and distinguishable by colour-blind users.
BEFORE, AFTER, MARKS = "#8d99a6", "#f0932b", "#22a6b3"
SERIES = (AFTER, "#3e8ef7", "#30a46c", "#d6409f", BEFORE, "#a18072")
CHANNELS = ("#e5484d", "#30a46c", "#3e8ef7")


class _ShortAxis(pg.AxisItem):  # type: ignore[misc]
    """Writes 250000 as 250k, which leaves room for its label."""

    def tickStrings(self, values: Any, scale: float, spacing: float) -> Any:  # noqa: N802
        for power, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
            if spacing >= power / 10 and max(map(abs, values), default=0) >= 10 * power:
                return [f"{value / power:g}{letter}" if value else "0" for value in values]
        return super().tickStrings(values, scale, spacing)


def new_plot() -> Any:
    """Create a plot without pyqtgraph's menu and buttons."""
    plot = pg.PlotItem(enableMenu=False, axisItems={"left": _ShortAxis("left")})
    plot.hideButtons()
    plot.getAxis("left").setWidth(48)
    for side in ("left", "bottom"):
        plot.getAxis(side).enableAutoSIPrefix(False)
    return plot


def name_axes(plot: Any, **names: str) -> None:
    """Label a plot's axes, by their sides."""
    for side, name in names.items():
        plot.setLabel(side, name)
        plot.getAxis(side).resizeEvent()  # pyqtgraph centres a label only here


def follow_theme(viewer: Viewer, view: Any, *plots: Any) -> str:
    """Colour a view and its plots like the viewer, and return the colour of text."""
    theme = get_theme(viewer.theme)
    view.setBackground(theme.background.as_rgb_tuple())
    text: str = theme.text.as_hex()
    for plot in plots:
        for side in ("left", "bottom"):
            plot.getAxis(side).setPen(text)
            plot.getAxis(side).setTextPen(text)
    return text


def destroy(view: Any) -> None:
    """Delete a plot now; under garbage collection, Qt would call its already cleared items."""
    view.close()
    view.setParent(None)
    view.deleteLater()


class SearchPlot(pg.PlotWidget):  # type: ignore[misc]
    """How each value of an automatic parameter scored, with the chosen one marked."""

    def __init__(self) -> None:
        super().__init__(plotItem=new_plot())
        self.setFixedHeight(130)
        self.setMouseEnabled(False, False)
        self.getAxis("left").setWidth(68)
        self.line = self.plot(pen=pg.mkPen(MARKS, width=2))
        self.best = self.plot(pen=None, symbol="o", symbolSize=8, symbolBrush=AFTER)

    def show_search(self, search: Search) -> None:
        """Plot each tried value's score."""
        self.line.setData(search.values, search.scores)
        self.best.setData([search.best], [min(search.scores)])
        metric = METRICS[search.metric].title
        name_axes(self, bottom=search.parameter, left=metric)
        self.setToolTip(f"{metric} for each {search.parameter} that was tried; least wins.")
