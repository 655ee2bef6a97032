"""A table of metrics, with a column for each layer and the best value of each row marked."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem

from napari_histeq.core import METRICS
from napari_histeq.widgets.common.parts import short_number

BEST_COLOR = QColor(48, 164, 108, 110)
MARGIN, HEADING_LINES = 9, 3
# Similarity metrics would favour doing nothing, so they do not come first.
KEYS = list(dict.fromkeys(["clarity", "noise", "contrast", "entropy", *METRICS]))


@dataclass(frozen=True, eq=False)
class Column:
    """One layer and its metrics."""

    layer: Image
    name: str
    metrics: dict[str, float]
    is_ranked: bool
    """Whether it competes for best. The original does not: it would win on similarity."""
    settings: str = ""


class MetricsTable(QTableWidget):
    """A row per metric and a column per layer, since a dock is tall and narrow."""

    def __init__(self) -> None:
        super().__init__(len(KEYS), 0)
        self.columns: list[Column] = []
        for index, metric in enumerate(map(METRICS.__getitem__, KEYS)):
            heading = QTableWidgetItem(
                f"{metric.title} {'↑' if metric.better == 'higher' else '↓'}"
            )
            heading.setToolTip(f"<p>{metric.meaning} {metric.better.capitalize()} is better.</p>")
            self.setVerticalHeaderItem(index, heading)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setTabKeyNavigation(False)
        self.setWordWrap(False)
        self.setStyleSheet(
            "QTableView, QHeaderView { font-size: 8pt } QHeaderView::section { padding: 1px }"
        )
        headers: Any = self.horizontalHeader(), self.verticalHeader()
        headers[0].sectionClicked.connect(lambda position: self.cellClicked.emit(0, position))
        headers[1].setMinimumSectionSize(20)
        headers[1].setDefaultSectionSize(24)

    def fill(self, columns: Sequence[Column]) -> None:
        """Show these columns, and mark the best result in each row."""
        self.columns = list(columns)
        self.setColumnCount(len(columns))
        for index, key in enumerate(KEYS):
            ranked = [
                x.metrics[key] for x in columns if x.is_ranked and not math.isnan(x.metrics[key])
            ]
            pick = max if METRICS[key].better == "higher" else min
            best = pick(ranked) if len(ranked) > 1 else None
            for position, column in enumerate(columns):
                value = column.metrics[key]
                self.setItem(index, position, _cell(value, column.is_ranked and value == best))
        self._fit_columns()

    def mark(self, shown: Image) -> None:
        """Underline the header of the layer that the canvas shows."""
        for position, column in enumerate(self.columns):
            heading: Any = self.horizontalHeaderItem(position)
            font = self.font()
            font.setUnderline(column.layer is shown)
            heading.setFont(font)

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit_columns()

    def _fit_columns(self) -> None:
        """Size each column to fit its widest number, and elide its header to match."""
        viewport: Any = self.viewport()
        sizes = self.fontMetrics()
        for position, column in enumerate(self.columns):
            needed = max(map(sizes.horizontalAdvance, map(short_number, column.metrics.values())))
            width = max(needed + MARGIN, min(viewport.width() // len(self.columns), 120))
            self.setColumnWidth(position, width)
            short = column.name.removeprefix(f"{self.columns[0].name} ")
            words = ["original"] if not position and not column.is_ranked else short.split()
            if len(words) > HEADING_LINES:
                words = [words[0], *words[1 - HEADING_LINES :]]
            lines = (sizes.elidedText(x, Qt.TextElideMode.ElideRight, width - 4) for x in words)
            heading = self.horizontalHeaderItem(position) or QTableWidgetItem()
            heading.setText("\n".join(lines))
            heading.setToolTip(
                f"<p>{html.escape(column.name)}<br>{html.escape(column.settings)}</p>"
            )
            if self.horizontalHeaderItem(position) is None:
                self.setHorizontalHeaderItem(position, heading)

    def contents(self) -> tuple[list[str], list[list[Any]]]:
        """Return a header, and a row for each layer, to full precision."""
        rows = [[x.name, *map(x.metrics.get, METRICS), x.settings] for x in self.columns]
        return ["layer", *METRICS, "settings"], rows


def _cell(value: float, is_best: bool) -> QTableWidgetItem:
    cell = QTableWidgetItem(short_number(value))
    cell.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
    cell.setToolTip(f"{value:.8g}")
    if is_best:
        cell.setToolTip(f"{value:.8g}: the best of the results")
        cell.setBackground(BEST_COLOR)
    return cell
