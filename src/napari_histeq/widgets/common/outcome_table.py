"""The files of a batch run, each with its outcome."""

import html
from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem

from napari_histeq.batch.engine import Job, Outcome
from napari_histeq.batch.short_names import shortened
from napari_histeq.widgets.common.parts import ERROR_COLOR

WAITING, CANCELLED = "waiting", "cancelled"


class OutcomeTable(QTableWidget):
    """A row for each file. Its tooltip has the whole text."""

    def __init__(self) -> None:
        super().__init__(0, 2)
        self.setHorizontalHeaderLabels(["File", "Outcome"])
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        rows, columns = self.verticalHeader(), self.horizontalHeader()
        if rows is not None and columns is not None:
            rows.hide()
            rows.setDefaultSectionSize(self.fontMetrics().height() + 6)
            columns.setStretchLastSection(True)

    def list_jobs(self, jobs: Sequence[Job]) -> None:
        """Show a waiting row for each file."""
        self.setRowCount(len(jobs))
        names = [job.name for job in jobs]
        for index, (name, short) in enumerate(zip(names, shortened(names), strict=True)):
            self._set(index, 0, short, name)
            self._set(index, 1, WAITING)
        self.resizeColumnToContents(0)
        self.setColumnWidth(0, min(self.columnWidth(0), self.width() // 2))

    def report(self, index: int, outcome: Outcome) -> None:
        """Show how one file ended."""
        cell = self._set(index, 1, ": ".join(filter(None, [outcome.status.value, outcome.details])))
        if not outcome.status.is_success:
            cell.setBackground(QColor(ERROR_COLOR))
            cell.setForeground(QColor("white"))
        if outcome.message:
            self.resizeRowToContents(index)

    def show_row(self, index: int) -> None:
        """Scroll to a file's row."""
        self.scrollToItem(self.item(index, 0))

    def cancel_waiting(self) -> None:
        """Mark the files that were not reached as cancelled."""
        for cell in self.findItems(WAITING, Qt.MatchFlag.MatchExactly):
            if cell.column() == 1:
                self._set(cell.row(), 1, CANCELLED)

    def _set(self, index: int, column: int, text: str, whole: str = "") -> QTableWidgetItem:
        cell = QTableWidgetItem(text)
        cell.setToolTip(f"<p>{html.escape(whole or text)}</p>")
        self.setItem(index, column, cell)
        return cell
