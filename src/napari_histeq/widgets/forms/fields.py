"""magicgui widgets for parameters that are numbers, flags, choices or text."""

import json
import re
from abc import abstractmethod
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

from magicgui.widgets.bases import ValuedContainerWidget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QLineEdit, QSlider, QWidget

from napari_histeq.core.spec.options import Options
from napari_histeq.core.spec.parameters import Choice, Number, Parameter
from napari_histeq.widgets.common.parts import Text, row

LARGEST_NUMBER = 10**6
KERNEL_LABELS = {
    "g1": "4 diagonal neighbours (g1)",
    "g2": "4 nearest neighbours (g2)",
    "g3": "8 neighbours (g3)",
    "g4": "Rows above and below (g4)",
    "g5": "8 neighbours, weighted (g5)",
}
CUSTOM_KERNEL = "custom"
EXAMPLE_KERNEL = "[[0, 0.25, 0], [0.25, -1, 0.25], [0, 0.25, 0]]"


class Field(ValuedContainerWidget[Any]):
    """The base class of magicgui widgets that each edit one parameter.

    A field stores its value itself, so a number that a script sets is never rounded to what a
    slider can show. Subclasses create Qt controls in `build`, connect them to `edited`, and
    convert between them and the value in `read` and `display`.
    """

    def __init__(self, parameter: Parameter, **settings: Any) -> None:
        """Build the controls. `settings` are magicgui's usual ones, such as `name` and `value`."""
        value = settings.pop("value", parameter.default)
        defaults: dict[str, Any] = {
            "name": parameter.name,
            "tooltip": parameter.help,
            "labels": False,
        }
        defaults["label"] = parameter.name.replace("_", " ").capitalize()
        super().__init__(**(defaults | settings))
        self.parameter = parameter
        self.problem = ""
        """Why the text that the user typed is not a valid value; empty if it is valid."""
        self._value, self._is_displaying = value, False
        self._problem_label = Text()
        self.margins = (0, 0, 0, 0)
        layout = self.native.layout()
        layout.setSpacing(2)
        for control in (*self.build(), self._problem_label):
            layout.addWidget(control)
        self.redisplay()

    @abstractmethod
    def build(self) -> list[QWidget]:
        """Create the Qt controls, and return them from top to bottom."""

    @abstractmethod
    def read(self) -> Any:
        """Return the value that the controls show."""

    @abstractmethod
    def display(self, value: Any) -> None:
        """Make the controls show a value."""

    def check(self, value: Any) -> Any:
        """Return the value in the form that is stored, or raise an error if it is not valid."""
        if value is None and self.parameter.default is None:
            return None
        return self.parameter.check(value)

    def get_value(self) -> Any:
        """Return the parameter's value."""
        return self._value

    def set_value(self, value: Any) -> None:
        """Check and show a value, and emit `changed` if it is a new one."""
        value = self.check(value)
        is_new = value != self._value
        self._value = value
        self.redisplay()
        if is_new:
            self.changed.emit(self.get_value())

    def show_value(self, value: Any) -> None:
        """Show a value that is already in use, without checking it or emitting `changed`."""
        if value != self._value:
            self._value = value
            self.redisplay()

    def redisplay(self) -> None:
        """Show the stored value in the controls, replacing any invalid text."""
        self._report("")
        self.quietly(lambda: self.display(self._value))

    def quietly(self, change: Callable[[], object]) -> None:
        """Change the controls without treating the change as the user's edit."""
        was_displaying, self._is_displaying = self._is_displaying, True
        try:
            change()
        finally:
            self._is_displaying = was_displaying

    def edited(self, *_: object) -> None:
        """Take the value from the controls after the user changed one, or say why it is invalid."""
        if self._is_displaying:
            return
        try:
            value = self.check(self.read())
        except (TypeError, ValueError) as error:
            self._report(str(error))
            return
        self.set_value(value)

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            self.problem = problem
            self._problem_label.complain(problem)


def make_combo_box(labels: Mapping[Any, str]) -> QComboBox:
    """Create a combo box that can be narrow, from a label for each value."""
    box = QComboBox()
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(6)
    for value, label in labels.items():
        box.addItem(label, value)
    return box


def make_spin_box(low: float, high: float, step: float = 1) -> QDoubleSpinBox:
    """Create a spin box that reports a typed number only once it is complete."""
    box = QDoubleSpinBox()
    box.setDecimals(count_decimals(step))
    box.setRange(low, high)
    box.setSingleStep(step)
    box.setKeyboardTracking(False)
    box.setAlignment(Qt.AlignmentFlag.AlignCenter)
    box.setStyleSheet("QAbstractSpinBox { min-width: 48px }")
    return box


def count_decimals(number: float) -> int:
    """Count the digits after the decimal point that are needed to write a number exactly."""
    return max(-int(Decimal(str(number)).normalize().as_tuple().exponent), 0)


class FlagField(Field):
    """A checkbox for a parameter that is on or off."""

    def build(self) -> list[QWidget]:
        self.box = QCheckBox()
        self.box.toggled.connect(self.edited)
        return [self.box]

    def read(self) -> bool:
        return self.box.isChecked()

    def display(self, value: bool) -> None:
        self.box.setChecked(value)


class ChoiceField(Field):
    """A combo box for a parameter that is one of several values."""

    parameter: Choice

    def __init__(
        self, parameter: Choice, captions: Mapping[Any, str] | None = None, **settings: Any
    ) -> None:
        """Offer the values in `captions` under those texts, or else the parameter's own words."""
        self._captions = captions or {choice: choice for choice in parameter.choices}
        super().__init__(parameter, **settings)

    @property
    def choices(self) -> tuple[Any, ...]:
        """The values that can be chosen, as in magicgui's own combo box."""
        return tuple(self._captions)

    def offer(self, captions: Mapping[Any, str], value: Any) -> None:
        """Replace the choices and show one of them, without emitting `changed`."""
        if captions != self._captions:
            self._captions, self._value = captions, value
            self.quietly(self.box.clear)
            self.quietly(lambda: self.box.addItems(captions.values()))
            self.redisplay()
        self.show_value(value)

    def check(self, value: Any) -> Any:
        if value not in self.choices:
            accepted = ", ".join(map(repr, self.choices))
            raise ValueError(f"{self.name} must be one of {accepted}; got {value!r}")
        return value

    def build(self) -> list[QWidget]:
        self.box = make_combo_box(self._captions)
        self.box.currentIndexChanged.connect(self.edited)
        return [self.box]

    def read(self) -> Any:
        return self.choices[self.box.currentIndex()]

    def display(self, value: Any) -> None:
        self.box.setCurrentIndex(self.choices.index(value) if value in self.choices else -1)


class NumberField(Field):
    """A slider over a number's usual range, and a spin box for any value that is allowed.

    Each special value, such as "auto", has a checkbox. Moving the slider clears it.
    """

    parameter: Number

    def build(self) -> list[QWidget]:
        number = self.parameter
        self._step: float = 1 if number.whole else number.step
        low, high = number.at_least, number.at_most
        if number.above is not None:
            low = number.above + self._step
        self.box = make_spin_box(
            -LARGEST_NUMBER if low is None else low,
            LARGEST_NUMBER if high is None else high,
            self._step,
        )
        self.box.setFixedWidth(98 if self._step >= 0.01 else 112)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(*(round(end / self._step) for end in number.usual))
        self.slider.setFocusPolicy(Qt.FocusPolicy.ClickFocus)  # Tab goes to the spin box
        self.special = {value: QCheckBox(label) for value, label in number.special.items()}
        self._show_number(number.usual[1])

        self.slider.valueChanged.connect(lambda steps: self.box.setValue(steps * self._step))
        self.box.valueChanged.connect(self._number_edited)
        for checkbox in self.special.values():
            checkbox.toggled.connect(lambda _, own=checkbox: self._untick_all_but(own))
        return [row(self.slider, self.box), *self.special.values()]

    def _number_edited(self) -> None:
        self._untick_all_but(None)

    def _untick_all_but(self, kept: QCheckBox | None) -> None:
        if self._is_displaying:
            return
        for checkbox in self.special.values():
            if checkbox is not kept:
                checkbox.blockSignals(True)
                checkbox.setChecked(False)
                checkbox.blockSignals(False)
        self.edited()

    def read(self) -> Any:
        for value, checkbox in self.special.items():
            if checkbox.isChecked():
                return value
        return self.box.value()

    def display(self, value: Any) -> None:
        for special, checkbox in self.special.items():
            checkbox.setChecked(value == special)
        if value not in self.special:
            self._show_number(value)

    def show_found(self, number: float) -> None:
        """Show the number that a method chose by itself, unless one has been set since."""
        if self._value in self.special:
            self.quietly(lambda: self._show_number(number))

    def _show_number(self, number: float) -> None:
        box, slider = self.box, self.slider
        slider.blockSignals(True)
        steps = min(max(number / self._step, slider.minimum()), slider.maximum())
        slider.setValue(round(steps))
        slider.blockSignals(False)
        box.setDecimals(max(count_decimals(round(number, 9)), count_decimals(self._step)))
        box.setRange(min(box.minimum(), number), max(box.maximum(), number))
        box.setValue(number)


class KernelField(Field):
    """A choice of convolution kernel: one by name, or weights that the user types."""

    parameter: Choice

    def build(self) -> list[QWidget]:
        labels = {name: KERNEL_LABELS.get(name, name) for name in self.parameter.choices}
        self.box = make_combo_box(labels | {CUSTOM_KERNEL: "Typed weights"})
        self.weights = QLineEdit(EXAMPLE_KERNEL)
        self.box.currentIndexChanged.connect(self.edited)
        self.weights.editingFinished.connect(self.edited)
        return [self.box, self.weights]

    def read(self) -> Any:
        if self.box.currentData() == CUSTOM_KERNEL:
            self.weights.show()  # so that invalid weights can be corrected
            return self.parameter.parse(self.weights.text())
        return self.box.currentData()

    def display(self, value: Any) -> None:
        is_named = isinstance(value, str)
        self.box.setCurrentIndex(self.box.findData(value if is_named else CUSTOM_KERNEL))
        self.weights.setHidden(is_named)
        if not is_named:
            self.weights.setText(json.dumps(value))


class RangeField(Field):
    """A line of text for an optional pair of numbers, such as "0, 4095"."""

    def build(self) -> list[QWidget]:
        self.line = QLineEdit()
        self.line.editingFinished.connect(self.edited)
        return [self.line]

    def check(self, value: Any) -> Any:
        return getattr(Options.checked(**{self.name: value}), self.name)

    def read(self) -> Any:
        text = self.line.text().replace("−", "-").strip(" ()[]")
        if not text:
            return None
        # People type "-2000", "0, 20", "0 20", "0..20", "0 to 20" or "(0; 20)".
        words = re.split(r"\s*(?:,|;|\.\.|\bto\b|\s)\s*", text)
        try:
            numbers = [int(x) if x.lstrip("+-").isdecimal() else float(x) for x in words]
        except ValueError:
            raise ValueError(f"{self.label} must be numbers such as 0, 20; got “{text}”") from None
        return numbers[0] if len(numbers) == 1 else numbers

    def display(self, value: Any) -> None:
        self.line.setText(", ".join(map(str, dict.fromkeys(value or ()))))
