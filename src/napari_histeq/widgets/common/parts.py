"""Small pieces that the panels are built from."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from magicgui.widgets import ComboBox, LineEdit, PushButton, Widget
from napari.layers import Layer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QMenu,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_histeq.viewer.base.layers import id_of
from napari_histeq.viewer.base.runner import Runner

SLOW_MILLISECONDS = 400
BEST_MARK = "★"
SELECTED_COLOR = "#4760c4"
# As backgrounds, these are legible on a light theme and on a dark one.
ERROR_COLOR, WARNING_COLOR = "#b3331a", "#f5c453"
_ERROR_STYLE = f"background: {ERROR_COLOR}; color: white; padding: 3px; border-radius: 2px"
_WARNING_STYLE = f"background: {WARNING_COLOR}; color: black; padding: 3px; border-radius: 2px"

AnyWidget: TypeAlias = Widget | QWidget


class Text(QLabel):
    """A word-wrapped, plain-text label that is hidden while empty."""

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
        self._show(text, _ERROR_STYLE if is_error else self._style)

    def tell(self, text: str, warnings: Sequence[str]) -> None:
        """Show the text followed by the warnings, highlighted if there are any."""
        self._show(" ".join([text, *warnings]).strip(), _WARNING_STYLE if warnings else self._style)

    def _show(self, text: str, style: str) -> None:
        if style != self.styleSheet():
            self.setStyleSheet(style)
        self.setText(text)
        self.setVisible(bool(text))

    def complain(self, text: str) -> None:
        self.say(text, is_error=True)


def native(widget: AnyWidget) -> QWidget:
    qt_widget: QWidget = widget.native if isinstance(widget, Widget) else widget
    return qt_widget


def _box(layout: QHBoxLayout | QVBoxLayout, widgets: Sequence[AnyWidget]) -> QWidget:
    box = QWidget()
    box.setLayout(layout)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(native(widget))
    return box


def row(*widgets: AnyWidget) -> QWidget:
    return _box(QHBoxLayout(), widgets)


def column(*widgets: AnyWidget) -> QWidget:
    return _box(QVBoxLayout(), widgets)


def order_tab_stops(top: QWidget) -> None:
    """Set the Tab order to follow the layout; Qt's default is the order of creation."""

    def stops(widget: QWidget | None) -> Iterator[QWidget]:
        if isinstance(widget, QScrollArea):
            yield from stops(widget.widget())
        elif widget and (layout := widget.layout()) and not isinstance(widget, QComboBox):
            for item in filter(None, map(layout.itemAt, range(layout.count()))):
                yield from stops(item.widget())
        elif widget and widget.focusPolicy() != Qt.FocusPolicy.NoFocus:
            yield widget

    for first, second in itertools.pairwise(stops(top)):
        QWidget.setTabOrder(first, second)


class Form(QWidget):
    """Labelled rows, any of which can be hidden together with its label."""

    def __init__(self, *rows: tuple[str, AnyWidget]) -> None:
        super().__init__()
        self._layout = QFormLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setVerticalSpacing(4)
        self._layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for label, widget in rows:
            self.add(label, widget)

    def add(self, label: str, widget: AnyWidget) -> None:
        caption = QLabel(label)
        caption.setMinimumWidth(72)
        caption.setToolTip(native(widget).toolTip())
        self._layout.addRow(caption, native(widget))

    def show_row(self, widget: AnyWidget, is_shown: bool) -> None:
        self._layout.setRowVisible(native(widget), is_shown)


def button(text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    made = PushButton(text=text, tooltip=tooltip)
    made.native.clicked.connect(lambda: action())
    return made


def menu_button(
    text: str, tooltip: str, actions: Mapping[str, Callable[[], object]]
) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tooltip)
    menu = QMenu(made)
    for title, action in actions.items():
        entry: Any = menu.addAction(title)
        entry.triggered.connect(lambda _=False, action=action: action())
    made.setMenu(menu)
    return made


def narrow(made: PushButton, width: int) -> PushButton:
    made.native.setFixedWidth(width)
    return made


class Chooser(ComboBox):
    """A combo box that can be narrow, and keeps its choices when napari calls `reset_choices`."""

    def __init__(self, choices: Sequence[tuple[str, Any]] = (), **settings: Any) -> None:
        self._offered = list(choices)
        super().__init__(choices=lambda _: self._offered, **settings)
        self.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.native.setMinimumContentsLength(8)

    def offer(self, choices: Sequence[tuple[str, Any]]) -> None:
        """Replace the choices without a signal, keeping the current one if it is among them."""
        if list(choices) == self._offered:
            return
        current, self._offered = self.native.currentData(), list(choices)
        with self.changed.blocked():
            self.native.clear()
            self.reset_choices()
            self.show_value(current)

    def show_value(self, value: Any) -> None:
        """Select a value, or else the first choice, without a signal."""
        values = [offered for _, offered in self._offered]
        with self.changed.blocked():
            self.native.setCurrentIndex(values.index(value) if value in values else 0)


class LayerChooser(Chooser):
    """A choice of layers. Its values are their ids, since Qt would copy the layers themselves."""

    def __init__(self, nothing: str, *others: tuple[str, str], **settings: Any) -> None:
        """`nothing` labels the empty choice; `others` are extra (label, value) choices."""
        self._fixed = [(nothing, ""), *others]
        super().__init__(self._fixed, **settings)
        self._layers: dict[str, Layer] = {}

    @property
    def layer(self) -> Layer | None:
        return self._layers.get(self.native.currentData())

    def offer_layers(self, layers: Sequence[Layer]) -> None:
        self._layers = {id_of(layer): layer for layer in layers}
        self.offer([*self._fixed, *((x.name, key) for key, x in self._layers.items())])

    def show_layer(self, layer: Layer | None) -> None:
        self.show_value("" if layer is None else id_of(layer))


class Progress(QWidget):
    """A progress bar and a Cancel button, shown while any watched runner is busy."""

    def __init__(self, cancel: Callable[[], None]) -> None:
        super().__init__()
        self._runners: list[Runner] = []
        self._delay = QTimer(self)
        self._delay.setSingleShot(True)
        self._delay.setInterval(SLOW_MILLISECONDS)
        self._delay.timeout.connect(self.show)
        self.bar = QProgressBar()
        self.bar.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.cancel_button = button("Cancel", "Stop this work.", cancel)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar, 1)
        layout.addWidget(self.cancel_button.native)
        self.hide()

    def watch(self, runner: Runner, at_once: bool) -> None:
        """Show a runner's progress: immediately if `at_once`, otherwise only if it is slow."""
        self._runners.append(runner)
        runner.busy_changed.connect(self._show_at_once if at_once else self._show_if_slow)
        runner.progressed.connect(self._advance)

    def _show_at_once(self, is_busy: bool) -> None:
        self._show_if_slow(is_busy)
        if is_busy:
            self.show()

    def _show_if_slow(self, _: bool) -> None:
        self.bar.setRange(0, 0)
        if not any(runner.is_busy for runner in self._runners):
            self._delay.stop()
            self.hide()
        elif not self._delay.isActive():
            self._delay.start()

    def _advance(self, stage: str, done: int, total: int) -> None:
        self.bar.setRange(0, total)
        self.bar.setValue(done)
        self.bar.setFormat(f"{stage} %v/%m")


def short_number(value: float) -> str:
    """Format a number in at most seven characters, not counting its sign."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    if value and not 1e-3 <= abs(value) < 1e6:
        return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.1e}")
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.{4 if abs(value) >= 1 else 3}g}"


def show_text(field: LineEdit, text: str) -> None:
    if field.value != text:
        with field.changed.blocked():
            field.value = text
