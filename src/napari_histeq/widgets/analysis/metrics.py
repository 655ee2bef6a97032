"""The Metrics panel: every metric, with a column for each layer."""

from collections.abc import Hashable
from functools import partial
from pathlib import Path
from typing import Any

from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QApplication

from napari_histeq.core.util import progress
from napari_histeq.io.tables import csv_text, write_csv
from napari_histeq.recipes.recipe import recipe_from_record
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.runner import plain_message
from napari_histeq.viewer.files.open_files import check_not_open
from napari_histeq.viewer.results.pairs import Pair, pair_of
from napari_histeq.viewer.state.pictures import channels_of
from napari_histeq.widgets.analysis.metrics_table import Column, MetricsTable
from napari_histeq.widgets.common.file_dialogs import ask_save_path
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import Chooser, Form, Text, button, row
from napari_histeq.widgets.common.status import Hint

HOW = "Each result gets a column, and so does any other layer that you select with it."

Measured = dict[str, float] | str
"""A layer's metrics, or why there are none."""


class MetricsWidget(Panel):
    """Measures the first selected image, its results and preview, and the other selected layers."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Metrics", auto_updates=True)
        self._measured: dict[Hashable, Measured] = {}
        self._pending: list[Hashable] = []
        self._is_whole: dict[str, bool] = {}
        """The user's choice of pixels, by layer id."""
        self.heading = Text(style="font-weight: bold")
        self.extent = Chooser(
            [("Whole layer", True), ("Visible slice", False)],
            tooltip="The whole of a lazy layer is read only if you choose it here.",
        )
        self._form, self.table = Form(("Pixels", self.extent)), MetricsTable()
        tip = "Copy the table, to paste in a spreadsheet."
        self.copy_button = button("Copy", tip, self.copy_table)
        self.export_button = button("Export CSV…", "Save the table.", self._ask_export)
        self.extent.changed.connect(self._extent_chosen)
        self.table.cellClicked.connect(self._show_column)
        buttons = row(self.copy_button, self.export_button)
        self.arrange(self.heading, self._form, self.table, self.status, buttons)

    def _extent_chosen(self, is_whole: bool) -> None:
        if (original := self.selection.first) is not None:
            self._is_whole[layers.id_of(original)] = is_whole
            self.session.schedule()

    def refresh(self) -> None:
        original = self.selection.first
        self.heading.say(
            self.selection.prompt if original is None else f"Original: {original.name}"
        )
        is_lazy = original is not None and layers.is_lazy_layer(original)
        self._form.setVisible(is_lazy or (original is not None and original.ndim > 2))
        if original is not None:
            self.extent.show_value(self._is_whole.get(layers.id_of(original), not is_lazy))

    def _list_pairs(self, original: Image) -> list[tuple[Image, Image]]:
        """List each column's layer, with the original that it is measured against."""
        state, shape = self.state, (geometry.resolution_shapes(original)[0], original.rgb)
        columns = [(original, layer) for layer in state.versions_of(original)]
        for layer in self.selection.layers:
            source = state.source_of(layer)
            if source is original:
                continue
            # A layer of the same shape may be another tool's result. A channel is not.
            is_alike = (geometry.resolution_shapes(layer)[0], layer.rgb) == shape
            if layer is source and is_alike and layer not in channels_of(state, original):
                source = original
            columns.append((source, layer))
        return sorted(columns, key=lambda pair: pair[1] is not original)

    def recompute(self) -> None:
        original = self.selection.first
        if not self.is_showing or original is None:
            self.runner.cancel()
            self._pending, self._measured = [], {}
            self._fill([])
            return
        if self.session.is_dragging:  # measuring is slow, and waits for a pause
            self.runner.cancel()
            self._pending = []
            return
        wanted: dict[Hashable, tuple[Image, Pair]] = {}
        notes = []
        for source, layer in self._list_pairs(original):
            try:
                pair = pair_of(self.state, source, layer, bool(self.extent.value))
            except ValueError as error:
                notes.append(plain_message(error))
                continue
            origin = self.state.origin_of(layer)
            wanted[self.state.version_of(layer), origin, pair.task.key] = layer, pair
        missing = [key for key in wanted if key not in self._measured]
        if not missing:
            self.runner.cancel()
            self._pending, self._measured = [], {key: self._measured[key] for key in wanted}
            self._present(wanted, notes)
        elif missing != self._pending:
            self._pending = missing
            work = partial(_measure_all, {key: wanted[key][1] for key in missing})
            self.runner.start(work, self._store)

    def _store(self, measured: dict[Hashable, Measured]) -> None:
        self._measured |= measured
        self.session.schedule()

    def _present(self, wanted: dict[Hashable, tuple[Image, Pair]], notes: list[str]) -> None:
        columns, tasks = [], [pair.task for _, pair in wanted.values()]
        for key, (layer, pair) in wanted.items():
            if isinstance(measured := self._measured[key], str):
                notes.append(measured)
                continue
            is_own, name = pair.task.layer is tasks[0].layer, layer.name
            is_alike = is_own and pair.task.region == tasks[0].region
            if is_own and not is_alike:
                name += " (its slice)"
            is_ranked = is_alike and layer is not pair.task.layer
            columns.append(Column(layer, name, measured, is_ranked, _describe_settings(layer)))
        self._fill(columns)
        if notes:
            self.status.show_hint(Hint(" ".join(dict.fromkeys(notes)), is_error=True))
        elif any(task.layer is not tasks[0].layer for task in tasks):
            self.status.show_hint(
                Hint("Other images are each measured against their own original.")
            )
        else:
            self.status.show_hint(Hint(tasks[0].caveat or HOW))

    def _fill(self, columns: list[Column]) -> None:
        def identify(each: list[Column]) -> list[Any]:
            return [(column.layer, column.name, id(column.metrics)) for column in each]

        if identify(columns) != identify(self.table.columns):
            self.table.fill(columns)
        if (original := self.selection.first) is not None:
            self.table.mark(self.state.front_of(original))
        self.copy_button.enabled = self.export_button.enabled = bool(columns)

    def _show_column(self, _row: int, position: int) -> None:
        """Show the clicked column's layer on the canvas."""
        if (layer := self.table.columns[position].layer) in self.viewer.layers:
            self.session.visibility.uncover([layer])
            self.selection.move_to([layer])

    def copy_table(self) -> None:
        """Put the table on the clipboard, with tabs between the cells."""
        clipboard: Any = QApplication.clipboard()
        clipboard.setText(csv_text(*self.table.contents(), delimiter="\t"))
        self.status.say("Copied the table.")

    def _ask_export(self) -> None:
        if path := ask_save_path(self, "Export the table", "metrics", {"CSV": ".csv"}):
            self.export(path)

    def export(self, path: Path) -> None:
        """Save the table as CSV."""
        with self.reporting():
            check_not_open(path)
            write_csv(path, *self.table.contents())
            self.status.say(f"Saved {path.name}.")


def _describe_settings(layer: Image) -> str:
    try:
        return repr(recipe_from_record(layers.record_of(layer)))
    except ValueError:  # not one of our results
        return ""


def _measure_all(wanted: dict[Hashable, Pair]) -> dict[Hashable, Measured]:
    measured: dict[Hashable, Measured] = {}
    with progress.stage("Measuring", len(wanted)) as step:
        for key, pair in wanted.items():
            try:
                measured[key] = pair.measure()
            except (ValueError, TypeError) as error:
                measured[key] = plain_message(error)
            step(1)
    return measured
