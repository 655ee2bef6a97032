"""The boxes under the histogram for black, white and gamma, and the menu of ready windows."""

from functools import partial
from typing import Any

from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QInputDialog, QLabel, QLineEdit, QMenu, QPushButton, QWidget

from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import Interval, hull
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.display import windowing
from napari_histeq.viewer.state.editing import set_black_and_white
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import add_action

GAMMA_LIMITS = 0.05, 20


class WindowBar(QWidget):
    """Shows and sets black and white for the selected images, which move together."""

    def __init__(self, panel: Panel) -> None:
        super().__init__()
        self._panel, self._state = panel, panel.state
        self.shows_width = False
        """Whether the two boxes are the window's width and level, and not its ends."""
        self._labels = QLabel(), QLabel("\N{GREEK SMALL LETTER GAMMA}"), QLabel()
        self.first, self.gamma, self.second = boxes = QLineEdit(), QLineEdit(), QLineEdit()
        self.menu_button = QPushButton("Presets")
        self.menu_button.setToolTip("CT windows, the file's own, percentiles, or width and level.")
        self.menu = QMenu(self.menu_button)
        self.menu.aboutToShow.connect(self._fill_menu)
        self.menu_button.setMenu(self.menu)
        self.gamma.setFixedWidth(36)
        self.setStyleSheet("QLabel { font-size: 8pt; padding: 0; margin: 0 }")
        self.gamma.setPlaceholderText("–")
        self.gamma.setToolTip("Gamma: below 1 brightens. It needs Method set to None.")
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        for label, box in zip(self._labels, boxes, strict=True):
            box.setAlignment(Qt.AlignmentFlag.AlignCenter)
            box.setMinimumWidth(36)
            box.editingFinished.connect(partial(self._typed, box))
            layout.addWidget(label)
            layout.addWidget(box)
        layout.addWidget(self.menu_button)

    def read_windows(self) -> dict[Image, Interval]:
        """Return the black and white of each selected image."""
        images = self._panel.selection.images
        return {layer: windowing.get_black_and_white(self._state, layer) for layer in images}

    def read_gamma(self) -> float | None:
        """Return the selected images' gamma, or None if any of them has a method."""
        each = [self._state.settings_of(layer).steps for layer in self._panel.selection.images]
        if not each or any(len(steps) > 1 or steps[0].method for steps in each):
            return None
        return each[0][0].gamma

    def set_gamma(self, gamma: float) -> None:
        """Bend the selected images between their present black and white."""
        windows = {x: windowing.round_range(x, *ends) for x, ends in self.read_windows().items()}
        set_black_and_white(self._state, windows, gamma=gamma)

    def refresh(self) -> None:
        """Show the present values, except in a box that the user is typing in."""
        windows, gamma = self.read_windows(), self.read_gamma()
        self.setEnabled(bool(windows))
        self.gamma.setEnabled(gamma is not None)
        names = ("Width", "Level") if self.shows_width else ("Black", "White")
        self._labels[0].setText(names[0])
        self._labels[2].setText(names[1])
        numbers = self._to_numbers(hull(list(windows.values()))) if windows else (None, None)
        for box, number in zip(
            (self.first, self.second, self.gamma), (*numbers, gamma), strict=True
        ):
            if not box.isModified():
                box.setText("" if number is None else f"{number:.6g}")
                box.setCursorPosition(0)

    def _to_numbers(self, ends: Interval) -> Interval:
        return (ends[1] - ends[0], (ends[1] + ends[0]) / 2) if self.shows_width else ends

    def _typed(self, box: QLineEdit) -> None:
        if not box.isModified():
            return
        box.setModified(False)
        with self._panel.reporting():
            self._panel.status.say("")
            number = _read_number(box.text())
            if box is not self.gamma:
                self._set_number(number, is_first=box is self.first)
            elif GAMMA_LIMITS[0] <= number <= GAMMA_LIMITS[1]:
                self.set_gamma(number)
            else:
                raise ValueError("Gamma must be from {} to {}".format(*GAMMA_LIMITS))
        self.refresh()

    def _set_number(self, number: float, is_first: bool) -> None:
        """Give every selected image the typed number, and keep its other one."""
        if self.shows_width and is_first and number <= 0:
            raise ValueError(f"the width must be above 0; got {number:g}")
        windows = {}
        for layer, ends in self.read_windows().items():
            first, second = self._to_numbers(ends)
            low, high = (number, second) if is_first else (first, number)
            if self.shows_width:
                low, high = high - low / 2, high + low / 2
            elif low >= high:  # push the other end along, since it is usually typed next
                width = ends[1] - ends[0]
                low, high = (low, low + width) if is_first else (high - width, high)
            windows[layer] = windowing.round_range(layer, low, high)
        set_black_and_white(self._state, windows)

    def _fill_menu(self) -> None:
        menu, images = self.menu, self._panel.selection.images
        menu.clear()
        for label, ends in windowing.list_windows(images[0]).items():
            add_action(menu, label, partial(self._use_preset, ends))
        menu.addSeparator()
        add_action(menu, "Automatic", partial(self._use, None))
        add_action(menu, "Clip 0.35% of the pixels", partial(self._use, None, (0.175, 99.825)))
        add_action(menu, "Percentiles…", self._ask_for_percentiles)
        add_action(menu, "napari's contrast limits", self._use_contrast_limits)
        menu.addSeparator()
        entry = add_action(menu, "Show as width and level", self._toggle_width)
        entry.setCheckable(True)
        entry.setChecked(self.shows_width)

    def _use(self, ends: Interval | None, percentiles: Interval | None = None) -> None:
        windows = dict.fromkeys(self._panel.selection.images, ends)
        set_black_and_white(self._state, windows, percentiles=percentiles)

    def _use_preset(self, ends: Interval) -> None:
        self.shows_width = True  # as the presets are named
        self._use(ends)

    def _use_contrast_limits(self) -> None:
        windows: dict[Image, Any] = {}
        for layer in self._panel.selection.images:
            windows[layer] = windowing.round_range(layer, *layers.as_limits(layer.contrast_limits))
        set_black_and_white(self._state, windows)

    def _ask_for_percentiles(self) -> None:
        label = "The percentiles that become black and white"
        text, is_given = QInputDialog.getText(self, "Percentiles", label, text="1, 99")
        if is_given:
            with self._panel.reporting():
                numbers = [_read_number(word) for word in text.replace(",", " ").split()]
                self._use(None, Options.checked(percentiles=numbers).percentiles)

    def _toggle_width(self) -> None:
        self.shows_width = not self.shows_width
        self.refresh()


def _read_number(text: str) -> float:
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        number = float("nan")
    if not abs(number) < float("inf"):
        raise ValueError(f"“{text}” is not a number")
    return number
