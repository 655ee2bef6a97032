"""A sortable table of metrics, with the best value of each marked."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem

from napari_histeq.core import METRICS
from napari_histeq.widgets.parts import short_number

BEST_MARK = "★"
BEST_COLOR = QColor(48, 164, 108, 90)
NAME_WIDTH = 90
HEADING_MARGIN = 16
# A dock shows about three columns, and likeness alone would favour doing nothing.
FIRST_IN_VIEW = ("contrast", "entropy", "ambe")
VALUE = Qt.ItemDataRole.UserRole


@dataclass(frozen=True, eq=False)
class Row:
    """One layer and its metrics."""

    layer: Any
    name: str
    metrics: dict[str, float]
    is_rival: bool
    """Whether it can be the best. The original would win every measure of likeness."""


class _Cell(QTableWidgetItem):
    """Sorts by its value, and not by its text."""

    def __lt__(self, other: QTableWidgetItem) -> bool:
        own, others = self.data(VALUE), other.data(VALUE)
        return bool(own < others) or (math.isnan(others) and not math.isnan(own))


class MetricsTable(QTableWidget):
    """A row for each layer, and a column for each metric."""

    def __init__(self) -> None:
        super().__init__(0, 1 + len(METRICS))
        self.rows: list[Row] = []
        self.setHorizontalHeaderItem(0, QTableWidgetItem("Layer"))
        for column, metric in enumerate(METRICS.values(), start=1):
            heading = QTableWidgetItem(
                f"{metric.title} {'↑' if metric.better == 'higher' else '↓'}"
            )
            heading.setToolTip(f"<p>{metric.meaning} {metric.better.capitalize()} is better.</p>")
            self.setHorizontalHeaderItem(column, heading)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setWordWrap(False)
        # The names stand in the row headers, which stay in view while the metrics scroll.
        self.setColumnHidden(0, True)
        side: Any = self.verticalHeader()
        side.sectionClicked.connect(lambda position: self.cellClicked.emit(position, 0))
        model: Any = self.model()
        model.layoutChanged.connect(self._name_rows)
        top: Any = self.horizontalHeader()
        for position, key in enumerate(FIRST_IN_VIEW, start=1):
            top.moveSection(top.visualIndex(1 + list(METRICS).index(key)), position)
        top.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        top.sortIndicatorChanged.connect(self._fit_sort_arrow)
        self.setSortingEnabled(True)

    def fill(self, rows: Sequence[Row]) -> None:
        self.rows = list(rows)
        self.setSortingEnabled(False)
        self.setRowCount(len(rows))
        for index, row in enumerate(rows):
            name = QTableWidgetItem(row.name)
            name.setData(VALUE, index)
            self.setItem(index, 0, name)
        for column, (key, metric) in enumerate(METRICS.items(), start=1):
            rivals = [x.metrics[key] for x in rows if x.is_rival and not math.isnan(x.metrics[key])]
            best = (max if metric.better == "higher" else min)(rivals) if len(rivals) > 1 else None
            for index, row in enumerate(rows):
                self.setItem(
                    index,
                    column,
                    _cell(row.metrics[key], row.is_rival and row.metrics[key] == best),
                )
        self.setSortingEnabled(True)
        self._fit_columns()
        self._name_rows()

    def _fit_columns(self) -> None:
        """Qt would leave room for a sort arrow in every heading, and cut off the third column."""
        top: Any = self.horizontalHeader()
        for column in range(1, self.columnCount()):
            heading: Any = self.horizontalHeaderItem(column)
            title_width = top.fontMetrics().horizontalAdvance(heading.text()) + HEADING_MARGIN
            self.setColumnWidth(column, max(self.sizeHintForColumn(column), title_width))
        self._fit_sort_arrow()

    def _fit_sort_arrow(self, *_: Any) -> None:
        top: Any = self.horizontalHeader()
        column = top.sortIndicatorSection()
        if column > 0:
            self.setColumnWidth(column, max(self.columnWidth(column), top.sectionSizeHint(column)))

    def _name_rows(self, *_: Any) -> None:
        for position in range(self.rowCount()):
            row = self.row_at(position)
            short = row.name.removeprefix(f"{self.rows[0].name} ")
            short = "original" if row is self.rows[0] and not row.is_rival else short
            heading = QTableWidgetItem(
                self.fontMetrics().elidedText(short, Qt.TextElideMode.ElideLeft, NAME_WIDTH)
            )
            heading.setToolTip(f"<p>{html.escape(row.name)}</p>")
            self.setVerticalHeaderItem(position, heading)

    def row_at(self, position: int) -> Row:
        name: Any = self.item(position, 0)
        return self.rows[int(name.data(VALUE))]

    def contents(self) -> tuple[list[str], list[list[Any]]]:
        """The header and the rows, in the order shown and to full precision."""
        rows = map(self.row_at, range(self.rowCount()))
        return ["layer", *METRICS], [[row.name, *map(row.metrics.get, METRICS)] for row in rows]


def _cell(value: float, is_best: bool) -> _Cell:
    cell = _Cell(f"{BEST_MARK} " * is_best + short_number(value))
    cell.setData(VALUE, value)
    cell.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
    if is_best:
        cell.setBackground(BEST_COLOR)
        cell.setToolTip("The best in this column, the original aside.")
    return cell
