"""Small pieces that the panels are built from."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, PushButton, Widget
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QMenu,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_histeq.viewer.jobs import Runner

SLOW_MILLISECONDS = 400
ERROR_COLOR = "#e8643c"  # readable on both of napari's themes


class Text(QLabel):
    """Wrapped text that is never taken for markup, and takes no room while it is empty."""

    def __init__(self, text: str = "", style: str = "", wraps: bool = True) -> None:
        super().__init__()
        self._style = style
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(wraps)
        self.setMinimumWidth(int(wraps))
        self.setText(text)
        self.setStyleSheet(style)
        if not text:
            self.hide()

    def say(self, text: str, is_error: bool = False) -> None:
        style = f"color: {ERROR_COLOR}" if is_error else self._style
        if style != self.styleSheet():
            self.setStyleSheet(style)
        self.setText(text)
        self.setVisible(bool(text))


def native(widget: Any) -> QWidget:
    qt_widget: QWidget = widget.native if isinstance(widget, Widget) else widget
    return qt_widget


def _box(layout: QHBoxLayout | QVBoxLayout, widgets: Sequence[Any]) -> QWidget:
    box = QWidget()
    box.setLayout(layout)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(native(widget))
    return box


def row(*widgets: Any) -> QWidget:
    return _box(QHBoxLayout(), widgets)


def column(*widgets: Any) -> QWidget:
    return _box(QVBoxLayout(), widgets)


class Form(QWidget):
    """Labelled rows, any of which can be hidden together with its label."""

    def __init__(self, *rows: tuple[str, Any]) -> None:
        super().__init__()
        self._layout = QFormLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setVerticalSpacing(4)
        self._layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for label, widget in rows:
            self.add(label, widget)

    def add(self, label: str, widget: Any) -> None:
        caption = QLabel(label)
        caption.setMinimumWidth(72)
        caption.setToolTip(native(widget).toolTip())
        self._layout.addRow(caption, native(widget))

    def show_row(self, widget: Any, is_shown: bool) -> None:
        self._layout.setRowVisible(native(widget), is_shown)


def button(text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    made = PushButton(text=text, tooltip=tooltip)
    made.native.clicked.connect(lambda: action())
    return made


def menu_button(text: str, tooltip: str, actions: dict[str, Callable[[], object]]) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tooltip)
    menu = QMenu(made)
    for title, action in actions.items():
        entry: Any = menu.addAction(title)
        entry.triggered.connect(lambda _=False, action=action: action())
    made.setMenu(menu)
    return made


class Chooser(ComboBox):
    """A combo box that can be narrow, and whose choices napari does not reset behind its back."""

    def __init__(self, choices: Sequence[tuple[str, Any]] = (), **settings: Any) -> None:
        self._offered = list(choices)
        super().__init__(choices=lambda _: self._offered, **settings)
        self.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.native.setMinimumContentsLength(8)

    def offer(self, choices: Sequence[tuple[str, Any]]) -> None:
        """Replace the choices, quietly, keeping the current one if it is among them."""
        if list(choices) == self._offered:
            return
        current, self._offered = self.native.currentData(), list(choices)
        with self.changed.blocked():
            self.native.clear()
            self.reset_choices()
            self.show_value(current)

    def show_value(self, value: Any) -> None:
        """Select a value, or else the first choice, quietly."""
        values = [offered for _, offered in self._offered]
        with self.changed.blocked():
            self.native.setCurrentIndex(values.index(value) if value in values else 0)


class LayerChooser(Chooser):
    """Holds layers by id, since Qt would copy or keep alive whatever it is given."""

    def __init__(self, nothing: str, **settings: Any) -> None:
        super().__init__([(nothing, "")], **settings)
        self._nothing = nothing
        self._layers: dict[str, Any] = {}

    @property
    def layer(self) -> Any:
        return self._layers.get(self.native.currentData())

    def offer_layers(self, layers: Sequence[Any]) -> None:
        self._layers = {str(layer.unique_id): layer for layer in layers}
        self.offer([(self._nothing, ""), *((x.name, key) for key, x in self._layers.items())])

    def show_layer(self, layer: Any) -> None:
        self.show_value("" if layer is None else str(layer.unique_id))


class Progress(QWidget):
    """A bar and a Cancel button, shown while a runner is busy."""

    def __init__(
        self, runner: Runner, cancel: Callable[[], None], only_if_slow: bool = False
    ) -> None:
        super().__init__()
        self._delay = QTimer(self)
        self._delay.setSingleShot(True)
        self._delay.setInterval(SLOW_MILLISECONDS * only_if_slow)
        self._delay.timeout.connect(self.show)
        self.bar = QProgressBar()
        self.bar.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.cancel_button = button("Cancel", "Stop this work.", cancel)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar, 1)
        layout.addWidget(self.cancel_button.native)
        self.hide()
        runner.busy_changed.connect(self._set_busy)
        runner.progressed.connect(self._advance)

    def _set_busy(self, is_busy: bool) -> None:
        self.bar.setRange(0, 0)
        if is_busy and self._delay.interval():
            self._delay.start()
        else:
            self._delay.stop()
            self.setVisible(is_busy)

    def _advance(self, stage: str, done: int, total: int) -> None:
        self.bar.setRange(0, total)
        self.bar.setValue(done)
        self.bar.setFormat(f"{stage} %v/%m")


def ask_save_path(panel: Container[Any], title: str, name: str, kind: str) -> Path | None:
    suffix = Path(name).suffix
    chosen, _ = QFileDialog.getSaveFileName(panel.native, title, name, f"{kind} (*{suffix})")
    if not chosen:
        return None
    path = Path(chosen)
    # The dialog has asked about overwriting only the very name that was typed.
    return path if path.suffix or path.with_suffix(suffix).exists() else path.with_suffix(suffix)


def short_number(value: float) -> str:
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.4g}"
