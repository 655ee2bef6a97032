"""The metrics panel."""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication

from napari_histeq.core import Request, measure_result
from napari_histeq.core.util import progress
from napari_histeq.io.tables import csv_text, write_csv
from napari_histeq.viewer import geometry, layers, pairs
from napari_histeq.viewer.jobs import plain_message
from napari_histeq.widgets.metrics_table import MetricsTable, Row
from napari_histeq.widgets.panel import Panel
from napari_histeq.widgets.parts import LayerChooser, Progress, Text, ask_save_path, button, row
from napari_histeq.widgets.view_bar import ViewBar


class MetricsWidget(Panel):
    """Measures the results of the active layer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Metrics")
        self._added: list[Any] = []
        self._measured: dict[Any, dict[str, float] | str] = {}
        """For each pair and its options: the metrics, or why there are none."""
        self._pending: list[Any] | None = None
        self.heading = Text(style="font-weight: bold")
        self.bar = ViewBar(self.schedule)
        self.adder = LayerChooser(
            "Add or remove another layer…",
            tooltip="Measure any layer of the same shape, such as another tool's result.",
        )
        self.table = MetricsTable()
        self.copy_button = button(
            "Copy", "Copy the table, to paste in a spreadsheet.", self.copy_table
        )
        self.export_button = button("Export CSV…", "Save the table.", self._ask_export)
        self.progress = Progress(self.runner, self.runner.cancel, only_if_slow=True)
        self.adder.changed.connect(self._toggle_added)
        self.table.cellClicked.connect(self._show_row)
        self.arrange(
            self.heading,
            self.bar,
            self.table,
            self.adder,
            self.status,
            self.progress,
            row(self.copy_button, self.export_button),
        )

    def _original(self) -> Any:
        layer = self.follower.layer
        return layers.source_of(self.viewer, layer) or layer

    def _others(self, original: Any) -> tuple[list[Any], list[Any]]:
        """The original's results, and the other layers of its shape."""
        others = [layer for layer in layers.images(self.viewer) if layer is not original]
        results = [x for x in others if layers.source_of(self.viewer, x) is original]
        shape = geometry.resolution_shapes(original)[0], original.rgb
        alike = [x for x in others if (geometry.resolution_shapes(x)[0], x.rgb) == shape]
        return results, [layer for layer in alike if layer not in results]

    def refresh(self) -> None:
        original = self._original()
        self.heading.say(self.follower.need if original is None else f"Original: {original.name}")
        self.bar.show_layer(original)
        self._added = [layer for layer in self._added if layer in self.viewer.layers]
        addable = [] if original is None else self._others(original)[1]
        self.adder.offer_layers(addable)
        self.adder.enabled = bool(addable)

    def edited(self) -> None:
        self._measured, self._pending = {}, None

    def recompute(self) -> None:
        original = self._original()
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
                pair = pairs.pair_of(self.viewer, original, layer, self.bar.is_whole)
            except ValueError as error:
                notes.append(plain_message(error))
                continue
            wanted[layer, *pair.task.key] = pair, pair.task.request()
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
        self.schedule()

    def _present(self, wanted: dict[Any, tuple[pairs.Pair, Request]], notes: list[str]) -> None:
        rows: list[Row] = []
        first = next(iter(wanted.values()), (None,))[0]
        for key, (pair, _) in wanted.items():
            layer, measured = key[0], self._measured[key]
            if isinstance(measured, str):
                notes.append(measured)
                continue
            is_alike = first is not None and pair.task.region == first.task.region
            name = layer.name if is_alike else f"{layer.name} (its slice)"
            rows.append(Row(layer, name, measured, is_alike and layer is not key[1]))
        self._fill(rows)
        caveat = first.task.caveat if first else ""
        self.status.say(" ".join(dict.fromkeys(notes)) or caveat, is_error=bool(notes))

    def _fill(self, rows: list[Row]) -> None:
        def contents(rows: list[Row]) -> list[Any]:
            return [(row.layer, row.name, id(row.metrics)) for row in rows]

        if contents(rows) != contents(self.table.rows):
            self.table.fill(rows)
        self.copy_button.enabled = self.export_button.enabled = bool(rows)

    def _toggle_added(self, *_: Any) -> None:
        if (layer := self.adder.layer) is not None:
            self._added = (
                [x for x in self._added if x is not layer]
                if layer in self._added
                else [*self._added, layer]
            )
            self.adder.show_layer(None)
            self.schedule()

    def _show_row(self, position: int, _column: int) -> None:
        shown = self.table.row_at(position).layer
        for listed in self.table.rows:
            listed.layer.visible = listed.layer is shown

    def copy_table(self) -> None:
        clipboard: Any = QApplication.clipboard()
        clipboard.setText(csv_text(*self.table.contents(), delimiter="\t"))
        self.status.say("Copied the table.")

    def _ask_export(self) -> None:
        if path := ask_save_path(self, "Export the table", "metrics.csv", "CSV"):
            self.export(path)

    def export(self, path: Path) -> None:
        with self.reporting():
            write_csv(path, *self.table.contents())
            self.status.say(f"Saved {path.name}.")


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
