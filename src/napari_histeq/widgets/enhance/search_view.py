"""The value that an automatic parameter got, and the plot of those that were tried."""

from typing import Any

from napari import Viewer
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_histeq.core import Search
from napari_histeq.widgets.common.parts import Text


def _plots() -> Any:
    from napari_histeq.widgets.common import plots  # pyqtgraph is slow to import

    return plots


class SearchView(QWidget):
    """Shows a fit's parameter search. Hidden if there was none."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer, self.found = viewer, Text()
        self.plot: Any = None
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.addWidget(self.found)
        self.hide()

    def show_search(self, search: Search | None) -> None:
        """Show the value that was found and the plot; or with None, nothing."""
        self.setVisible(search is not None)
        if search is None:
            return
        if self.plot is None:
            self.plot = _plots().SearchPlot()
            self._layout.addWidget(self.plot)
        self.found.say(f"Automatic {search.parameter}: {search.best:g}")
        self.plot.show_search(search)
        self.recolor()

    def recolor(self) -> None:
        """Take the colours of the viewer's theme."""
        if self.plot is not None:
            _plots().follow_theme(self._viewer, self.plot, self.plot.plotItem)

    def destroy_plot(self) -> None:
        """Delete the plot, which must not be left to the garbage collector."""
        if self.plot is not None:
            _plots().destroy(self.plot)
            self.plot = None
