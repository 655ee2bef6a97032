"""The metrics panel."""

from functools import partial
from pathlib import Path
from typing import Any

from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QApplication

from napari_histeq.core import Request, measure_result
from napari_histeq.core.util import progress
from napari_histeq.io.tables import csv_text, write_csv
from napari_histeq.recipes.recipe import recipe_from_record
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.runner import plain_message
from napari_histeq.viewer.files.open_files import check_not_open
from napari_histeq.viewer.results import pairs
from napari_histeq.widgets.analysis.metrics_table import Column, MetricsTable
from napari_histeq.widgets.analysis.view_bar import ViewBar
from napari_histeq.widgets.common.file_dialogs import ask_save_path
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import LayerChooser, button, row

NO_RESULTS = "Each result gets a column: press Apply in Enhance, or Add as layers in Compare."


class MetricsWidget(Panel):
    """Measures the results of the active layer."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Metrics", auto_updates=True)
        self._added: list[Image] = []
        self._measured: dict[Any, dict[str, float] | str] = {}
        """For each pair and its options: the metrics, or why there are none."""
        self._pending: list[Any] | None = None
        self.bar = ViewBar(self.session)
        self.adder = LayerChooser(
            "Add or remove another layer…",
            tooltip="Measure any layer of the same shape, such as another tool's result.",
        )
        self.table = MetricsTable()
        self.copy_button = button(
            "Copy", "Copy the table, to paste in a spreadsheet.", self.copy_table
        )
        self.export_button = button("Export CSV…", "Save the table.", self._ask_export)
        self.adder.changed.connect(self._toggle_added)
        self.table.cellClicked.connect(self._show_column)
        self.arrange(
            self.heading,
            self.bar,
            self.table,
            self.adder,
            self.status,
            self.progress,
            self.flip_bar,
            row(self.copy_button, self.export_button),
        )

    def subscribe(self) -> None:
        self.subscriptions.add(self._mark_shown, self.session.visibility.changed)

    def _mark_shown(self) -> None:
        if (original := self.selection.first) is not None:
            self.table.mark(self.session.visibility.front_of(original))

    def _others(self, original: Image) -> tuple[list[Image], list[Image]]:
        """The original's results, and the other layers of its shape."""
        others = [layer for layer in layers.images(self.viewer) if layer is not original]
        results = list(self.state.results_of(original))[::-1]  # oldest first
        shape = geometry.resolution_shapes(original)[0], original.rgb
        alike = [x for x in others if (geometry.resolution_shapes(x)[0], x.rgb) == shape]
        return results, [layer for layer in alike if layer not in results]

    def refresh(self) -> None:
        original = self.selection.first
        self.say_subject(self.selection.images[:1], "Original")
        self.bar.show_layer(original)
        self._added = [layer for layer in self._added if layer in self.viewer.layers]
        addable = [] if original is None else self._others(original)[1]
        self.adder.offer_layers(addable)
        self.adder.enabled = bool(addable)

    def recompute(self) -> None:
        original = self.selection.first
        if not self.is_showing or original is None:
            self.runner.cancel()
            self._pending = None
            if original is None:
                self._fill([])
            return
        results, alike = self._others(original)
        wanted, notes = {}, []
        for layer in [original, *results, *(x for x in alike if x in self._added)]:
            try:
                pair = pairs.pair_of(self.state, original, layer, self.bar.is_whole)
            except ValueError as error:
                notes.append(plain_message(error))
                continue
            # Drop the automatic mask: noise in empty background must count against a result.
            task = pair.task.with_options(mask=None)
            key = layer, self.state.version_of(layer), self.state.origin_of(layer), task.key
            wanted[key] = pair, task.request()
        self._measured = {key: value for key, value in self._measured.items() if key in wanted}
        missing = [key for key in wanted if key not in self._measured]
        if not missing:
            self.runner.cancel()
            self._pending = None
            self._present(wanted, notes)
        elif missing != self._pending:
            self._pending = missing
            self.runner.start(
                partial(_measure_all, {key: wanted[key] for key in missing}), self._store
            )

    def _store(self, measured: dict[Any, dict[str, float] | str]) -> None:
        self._measured |= measured
        self.session.schedule()

    def _present(self, wanted: dict[Any, tuple[pairs.Pair, Request]], notes: list[str]) -> None:
        rows: list[Column] = []
        first = next(iter(wanted.values()), (None,))[0]
        for key, (pair, _) in wanted.items():
            layer, measured = key[0], self._measured[key]
            if isinstance(measured, str):
                notes.append(measured)
                continue
            is_alike = first is not None and pair.task.region == first.task.region
            name = layer.name if is_alike else f"{layer.name} (its slice)"
            is_ranked = is_alike and layer is not pair.task.layer
            rows.append(Column(layer, name, measured, is_ranked, _settings_of(layer)))
        self._fill(rows)
        caveat = (first.task.caveat if first else "") or NO_RESULTS * (len(rows) == 1)
        self.status.say(" ".join(dict.fromkeys(notes)) or caveat, is_error=bool(notes))

    def _fill(self, rows: list[Column]) -> None:
        def contents(rows: list[Column]) -> list[Any]:
            return [(row.layer, row.name, id(row.metrics)) for row in rows]

        if contents(rows) != contents(self.table.columns):
            self.table.fill(rows)
        self._mark_shown()
        self.copy_button.enabled = self.export_button.enabled = bool(rows)

    def _toggle_added(self, *_: Any) -> None:
        if isinstance(layer := self.adder.layer, Image):
            self._added = (
                [x for x in self._added if x is not layer]
                if layer in self._added
                else [*self._added, layer]
            )
            self.adder.show_layer(None)
            self.session.schedule()

    def _show_column(self, _row: int, position: int) -> None:
        """Show the clicked column's layer on the canvas."""
        shown, visibility = self.table.columns[position].layer, self.session.visibility
        original = self.selection.first
        for layer in self._added:
            layer.visible = layer is shown
        if original is not None and shown in self._added:  # the original could cover it
            with visibility.suspended():
                for layer in (original, visibility.front_of(original)):
                    layer.visible = False
        else:
            visibility.choose(shown)
            self.viewer.layers.selection.active = shown

    def copy_table(self) -> None:
        clipboard: Any = QApplication.clipboard()
        clipboard.setText(csv_text(*self.table.contents(), delimiter="\t"))
        self.status.say("Copied the table.")

    def _ask_export(self) -> None:
        if path := ask_save_path(self, "Export the table", "metrics", {"CSV": ".csv"}):
            self.export(path)

    def export(self, path: Path) -> None:
        with self.reporting():
            check_not_open(path)
            write_csv(path, *self.table.contents())
            self.status.say(f"Saved {path.name}.")


def _settings_of(layer: Image) -> str:
    try:
        return repr(recipe_from_record(layers.record_of(layer)))
    except ValueError:  # not one of our results
        return ""


def _measure_all(
    wanted: dict[Any, tuple[pairs.Pair, Request]],
) -> dict[Any, dict[str, float] | str]:
    measured: dict[Any, dict[str, float] | str] = {}
    with progress.stage("Measuring", len(wanted)) as step:
        for key, (pair, request) in wanted.items():
            spread = pair.result_range if pair.is_spread else None
            try:
                measured[key] = measure_result(
                    pair.task.image, pair.result(), request.options, request.mask, spread
                )
            except (ValueError, TypeError) as error:
                measured[key] = plain_message(error)
            step(1)
    return measured
