"""Small pieces that the panels are built from."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from magicgui.widgets import ComboBox, PushButton, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QMenu,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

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
    """Return the Qt widget behind a magicgui widget, or a Qt widget itself."""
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
    """Lay widgets out side by side."""
    return _box(QHBoxLayout(), widgets)


def column(*widgets: AnyWidget) -> QWidget:
    """Lay widgets out from top to bottom."""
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
        self._cells: dict[QWidget, QWidget] = {}
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setVerticalSpacing(4)
        self._layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for label, widget in rows:
            self.add(label, widget)

    def add(self, label: str, widget: AnyWidget) -> None:
        """Add a row at the end."""
        caption = QLabel(label)
        caption.setMinimumWidth(62)
        caption.setToolTip(native(widget).toolTip())
        self._cells[native(widget)] = column(widget)
        self._layout.addRow(caption, self._cells[native(widget)])

    def reclaim(self) -> None:
        """Take back into their rows the widgets that a magicgui container has moved out."""
        for widget, cell in self._cells.items():
            cell.layout().addWidget(widget)  # type: ignore[union-attr]

    def show_row(self, widget: AnyWidget, is_shown: bool) -> None:
        """Show or hide a widget with its label."""
        self._layout.setRowVisible(self._cells[native(widget)], is_shown)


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
        add_action(menu, title, action)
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


class Fold(QWidget):
    """A heading that shows or hides some controls when it is clicked."""

    def __init__(self, title: str, tooltip: str, content: QWidget) -> None:
        super().__init__()
        self._title, self._detail, self._content = title, "", content
        self.heading = QPushButton()
        self.heading.setCheckable(True)
        self.heading.setToolTip(tooltip)
        self.heading.setStyleSheet(
            "QPushButton { background: transparent; text-align: left }"
            "QPushButton:!focus { border: 1px solid transparent }"
        )
        self.heading.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.heading.toggled.connect(self._update)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.heading)
        layout.addWidget(content)
        self._update()

    def summarize(self, detail: str) -> None:
        """Say in the heading what is in use inside, so that it is seen while folded."""
        self._detail = detail
        self._update()

    def _update(self) -> None:
        is_open = self.heading.isChecked()
        title = f"{self._title}: {self._detail}" if self._detail else self._title
        self.heading.setText(f"{'▾' if is_open else '▸'} {title}")
        self._content.setVisible(is_open)


def toggle(text: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
    """Create a button that stays highlighted while it is checked."""
    made = QPushButton(text)
    made.setCheckable(True)
    made.setToolTip(tooltip)
    made.setStyleSheet(f"QPushButton:checked {{ background: {SELECTED_COLOR}; color: white }}")
    made.clicked.connect(lambda: action())
    return made


def add_action(menu: QMenu, title: str, action: Callable[[], object]) -> Any:
    """Add an entry to a menu, and return its `QAction`."""
    entry: Any = menu.addAction(title.replace("&", "&&"))
    entry.triggered.connect(lambda: action())
    return entry


def count_text(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 layer" or "3 layers"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def short_number(value: float) -> str:
    """Format a number in at most seven characters, not counting its sign."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    if value and not 1e-3 <= abs(value) < 1e6:
        return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.1e}")
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.{4 if abs(value) >= 1 else 3}g}"
