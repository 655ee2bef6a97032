"""A panel's place for messages and progress. Its height is fixed, so that nothing else moves."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QStackedWidget,
    QWidget,
)

from napari_histeq.viewer.base.runner import Runner
from napari_histeq.widgets.common.parts import Text, button, row

SLOW_MILLISECONDS = 400
LINE_PIXELS = 14


class Hint(NamedTuple):
    """A message that holds as long as some state does, with a button that acts on that state."""

    text: str = ""
    label: str = ""
    action: Callable[[], object] | None = None
    is_error: bool = False


class StatusArea(QStackedWidget):
    """Shows progress while work runs, else what the last action reported, else the hint."""

    def __init__(self, cancel: Callable[[], None], lines: int) -> None:
        super().__init__()
        self._hint, self._has_report = Hint(), False
        self._runners: list[Runner] = []
        self._label = Text()
        self._label.setMinimumHeight(1)
        self._label.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self.setStyleSheet("QLabel { font-size: 8pt }")
        area = QScrollArea()  # a long message scrolls, and is never cut off
        area.setWidget(self._label)
        area.setWidgetResizable(True)
        area.setFrameShape(QFrame.Shape.NoFrame)
        area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.action_button = QPushButton()
        self.action_button.clicked.connect(self._act)
        self.action_button.hide()
        self._message = QWidget()
        layout = QHBoxLayout(self._message)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(area, 1)
        layout.addWidget(self.action_button)
        self.bar = QProgressBar()
        self.cancel_button = button("Cancel", "Stop this work.", cancel)
        self._progress = row(self.bar, self.cancel_button)
        self.addWidget(self._message)
        self.addWidget(self._progress)
        self.setFixedHeight(lines * LINE_PIXELS + 4)
        self._delay = QTimer(self)
        self._delay.setSingleShot(True)
        self._delay.setInterval(SLOW_MILLISECONDS)
        self._delay.timeout.connect(lambda: self.setCurrentWidget(self._progress))

    def text(self) -> str:
        """Return the message that is shown."""
        return self._label.text()

    def say(self, text: str, is_error: bool = False) -> None:
        """Report on an action. An empty text brings the hint back."""
        self._has_report = bool(text)
        if text:
            self._label.say(text, is_error)
        else:
            self._label.say(self._hint.text, self._hint.is_error)

    def complain(self, text: str) -> None:
        """Report an error."""
        self.say(text, is_error=True)

    def tell(self, text: str, warnings: Sequence[str]) -> None:
        """Report on an action, highlighted if there are warnings."""
        self.say(text)
        if warnings:
            self._has_report = True
            self._label.tell(text, warnings)

    def show_hint(self, hint: Hint) -> None:
        """Set the message that is shown while there is nothing to report."""
        is_new_error = hint.is_error and hint.text != self._hint.text
        self._hint = hint
        self.action_button.setText(hint.label)
        self.action_button.setVisible(bool(hint.label))
        if is_new_error or not self._has_report:
            self.say("")

    def _act(self) -> None:
        if action := self._hint.action:
            self.say("")
            action()

    def watch(self, runner: Runner, at_once: bool) -> None:
        """Show a runner's progress: immediately if `at_once`, otherwise only if it is slow."""
        self._runners.append(runner)
        runner.busy_changed.connect(self._show_at_once if at_once else self._show_if_slow)
        runner.progressed.connect(self._advance)

    def _show_at_once(self, is_busy: bool) -> None:
        self._show_if_slow(is_busy)
        if is_busy:
            self.setCurrentWidget(self._progress)

    def _show_if_slow(self, _: bool) -> None:
        self.bar.setRange(0, 0)
        if not any(runner.is_busy for runner in self._runners):
            self._delay.stop()
            self.setCurrentWidget(self._message)
        elif not self._delay.isActive():
            self._delay.start()

    def _advance(self, stage: str, done: int, total: int) -> None:
        self.bar.setRange(0, total)
        self.bar.setValue(done)
        self.bar.setFormat(f"{stage} %v/%m")
