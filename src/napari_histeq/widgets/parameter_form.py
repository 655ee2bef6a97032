"""A method's own controls, generated from its entry in the catalogue."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, LineEdit, Slider, SpinBox

from napari_histeq.core.spec import parameters as kinds
from napari_histeq.core.spec.catalogue import Method
from napari_histeq.viewer import geometry, layers, tasks
from napari_histeq.widgets.parts import Chooser, Form, LayerChooser, Text, column, native, row

DEFAULT_TILES = 8
USUAL_SIZE = 64
PIXELS = "px"


class Control(ABC):
    """The widgets for one parameter."""

    widget: Any

    def __init__(self, parameter: Any, on_change: Callable[[], None]) -> None:
        self.parameter, self.on_change = parameter, on_change
        for source in self.build():
            source.tooltip = parameter.help
            source.changed.connect(lambda *_: on_change())
        native(self.widget).setToolTip(parameter.help)

    @abstractmethod
    def build(self) -> list[Any]:
        """Set `widget`, and return the magicgui widgets that the value comes from."""

    def get(self) -> Any:
        return self.widget.value

    def set(self, value: Any) -> None:
        self.widget.value = value

    def show_layer(self, viewer: Any, layer: Any) -> None:  # noqa: B027
        """For controls that depend on the viewer."""


class _Flag(Control):
    """A tick box."""

    def build(self) -> list[Any]:
        self.widget = CheckBox()
        return [self.widget]


class _Choice(Control):
    """A list of words."""

    def build(self) -> list[Any]:
        self.widget = Chooser([(x, x) for x in self.parameter.choices], name=self.parameter.name)
        return [self.widget]


class _Number(Control):
    """A slider over the usual values, a box that takes any valid one, and maybe a special case."""

    def build(self) -> list[Any]:
        number: kinds.Number = self.parameter
        self._step: float = 1 if number.whole else number.step
        low = number.at_least if number.above is None else number.above + self._step
        high = 10**6 if number.at_most is None else number.at_most
        box: Any = SpinBox if number.whole else FloatSpinBox
        self.box = box(name=number.name, min=low, max=high, value=number.usual[1], step=self._step)
        self.box.native.setKeyboardTracking(False)
        self.box.native.setFixedWidth(96 if self._step >= 0.01 else 116)
        first, last = (round(end / self._step) for end in number.usual)
        self.slider = Slider(min=first, max=last, value=last, readout=False, tooltip=number.help)
        self.slider.changed.connect(lambda steps: self.box.native.setValue(steps * self._step))
        self.box.changed.connect(self._follow_box)
        self._numbers = row(self.slider, self.box)
        self.special = {key: CheckBox(text=label) for key, label in number.special.items()}
        for tick in self.special.values():
            tick.native.toggled.connect(self._numbers.setDisabled)
        self.widget = column(*self.special.values(), self._numbers)
        return [self.box, *self.special.values()]

    def _follow_box(self, value: float) -> None:
        with self.slider.changed.blocked():
            steps = min(max(round(value / self._step), self.slider.min), self.slider.max)
            self.slider.value = int(steps)

    def get(self) -> Any:
        return next((key for key, tick in self.special.items() if tick.value), self.box.value)

    def set(self, value: Any) -> None:
        for key, tick in self.special.items():
            tick.value = value == key
        if value not in self.special:
            self.show_number(value)

    def show_number(self, value: float) -> None:
        box = self.box.native
        if not self.parameter.whole:  # a recipe's value must come back to the last digit
            box.setDecimals(
                max(-int(Decimal(repr(x)).as_tuple().exponent) for x in (value, self._step, 0.01))
            )
        box.setRange(min(box.minimum(), value), max(box.maximum(), value))
        box.setValue(value)


class _Kernel(Control):
    """A named kernel, or typed weights."""

    def build(self) -> list[Any]:
        names = [*self.parameter.choices, "custom"]
        self.chooser = Chooser([(x, x) for x in names], name=self.parameter.name)
        self.weights = LineEdit(value="[[0, 0.25, 0], [0.25, -1, 0.25], [0, 0.25, 0]]")
        self.widget = column(self.chooser, self.weights)
        self.weights.native.hide()
        self.chooser.changed.connect(lambda name: self.weights.native.setVisible(name == "custom"))
        return [self.chooser, self.weights]

    def get(self) -> Any:
        is_custom = self.chooser.value == "custom"
        return self.parameter.parse(self.weights.value) if is_custom else self.chooser.value

    def set(self, value: Any) -> None:
        if not isinstance(value, str):
            self.weights.value = json.dumps(value)
        self.chooser.value = value if isinstance(value, str) else "custom"


class _Reference(Control):
    """A choice of image layer."""

    def build(self) -> list[Any]:
        self.widget = LayerChooser("Choose a layer", name=self.parameter.name)
        return [self.widget]

    def get(self) -> Any:
        if self.widget.layer is None:
            raise ValueError("Choose the reference layer to match")
        return self.widget.layer.data

    def set(self, value: Any) -> None:
        self.widget.show_layer(value)

    def show_layer(self, viewer: Any, layer: Any) -> None:
        self.widget.offer_layers(layers.images(viewer))


class _Tiles(Control):
    """A count for each spatial axis, and the size of a tile in the layer's units."""

    def build(self) -> list[Any]:
        self.boxes = [SpinBox(min=1, max=65536, value=DEFAULT_TILES) for _ in range(3)]
        self.size = Text()
        self.widget = column(row(*self.boxes), self.size)
        self._lengths, self._steps, self._units = [1, 1], [1.0, 1.0], ["", ""]
        self._has_layer = False
        self._remembered: dict[tuple[float, ...], Any] = {}
        for box in self.boxes:
            box.changed.connect(self._describe)
            box.native.setStyleSheet("QAbstractSpinBox { min-width: 52px }")
        return self.boxes

    def get(self) -> Any:
        counts = [box.value for box in self.boxes[-len(self._lengths) :]]
        return counts[0] if len(set(counts)) == 1 else counts

    def set(self, value: Any) -> None:
        counts = [value] * 3 if isinstance(value, int) else value
        for box, count in zip(reversed(self.boxes), reversed(counts), strict=False):
            box.value = count

    def show_layer(self, viewer: Any, layer: Any) -> None:
        self._has_layer = layer is not None
        if layer is not None:
            axes = [axis for axis in tasks.spatial_axes(viewer, layer) if axis < layer.ndim]
            shape, before, counts = geometry.resolution_shapes(layer)[0], self._grid, self.get()
            steps = np.linalg.norm(geometry.to_world(layer)[:-1, :-1], axis=0)
            self._lengths, self._steps = [shape[a] for a in axes], [float(steps[a]) for a in axes]
            self._units = [f"{layer.units[axis]:~P}".replace("pixel", "px") for axis in axes]
            if before != self._grid:
                self._remembered[before] = counts
                self.set(self._remembered.get(self._grid) or self._default())
        self.boxes[0].native.setVisible(len(self._lengths) == 3)
        self._describe()

    @property
    def _grid(self) -> tuple[float, ...]:
        """What typed counts are remembered for: each geometry of a volume, and planes at large."""
        return (*self._lengths, *self._steps) if len(self._lengths) == 3 else ()

    def _default(self) -> list[int]:
        extents = np.multiply(self._lengths, self._steps)  # cubes, as near as can be
        return [max(round(DEFAULT_TILES * x / extents.max()), 1) for x in extents]

    def _describe(self) -> None:
        counts = [box.value for box in self.boxes[-len(self._lengths) :]]
        pixels = [length / min(n, length) for length, n in zip(self._lengths, counts, strict=True)]
        sides = [f"{n * step:.4g}" for n, step in zip(pixels, self._steps, strict=True)]
        if len(set(self._units)) == 1:
            text = f"{' × '.join(sides)} {self._units[0]}"
        else:
            text = " × ".join(map(" ".join, zip(sides, self._units, strict=True)))
        if not all(math.isclose(step, 1) for step in self._steps) or set(self._units) != {"px"}:
            text += f" ({' × '.join(f'{n:.0f}' for n in pixels)} pixels)"
        self.size.say(f"A tile is {text}" if self._has_layer else "")


class _Size(Control):
    """A length, typed in pixels or in the layer's units. Its value is in pixels."""

    def build(self) -> list[Any]:
        self.unset = CheckBox(text=self.parameter.unset)
        self.box = FloatSpinBox(min=0, max=self.parameter.at_most, value=USUAL_SIZE, step=1)
        self.box.native.setKeyboardTracking(False)
        self.box.native.setStepType(self.box.native.StepType.AdaptiveDecimalStepType)
        self.box.native.setStyleSheet("QAbstractSpinBox { min-width: 70px }")
        self.unit = Chooser([(PIXELS, PIXELS)], tooltip="The unit of the size.")
        self.unit.native.setMinimumContentsLength(4)
        self.in_pixels = Text()
        numbers = row(self.box, self.unit)
        self.widget = column(self.unset, numbers, self.in_pixels)
        self._pixels: Any = USUAL_SIZE
        self._steps = [1.0, 1.0]
        self.unset.native.setHidden(self.parameter.default is not None)
        self.unset.native.toggled.connect(numbers.setHidden)
        self.unset.changed.connect(self._show)
        self.box.changed.connect(self._typed)
        self.unit.changed.connect(self._show)
        return [self.unset, self.box]

    def get(self) -> Any:
        return None if self.unset.value else self._pixels

    def set(self, value: Any) -> None:
        if value is not None and value != self._pixels:
            self._pixels = value
            self._show()
            self.on_change()
        self.unset.value = value is None

    def show_layer(self, viewer: Any, layer: Any) -> None:
        units = set[str]()
        if layer is not None:
            axes = [axis for axis in tasks.spatial_axes(viewer, layer) if axis < layer.ndim]
            steps = np.linalg.norm(geometry.to_world(layer)[:-1, :-1], axis=0)
            self._steps = [float(steps[axis]) for axis in axes]
            units = {f"{layer.units[axis]:~P}".replace("pixel", PIXELS) for axis in axes}
        offered = [PIXELS, *(units - {PIXELS, ""} if len(units) == 1 else ())]
        self.unit.offer([(unit, unit) for unit in offered])
        self._show()

    def _typed(self, size: float) -> None:
        steps = [1.0] if self.unit.value == PIXELS else self._steps
        pixels = [max(round(size / step), 1) for step in steps]
        self._pixels = pixels[0] if len(set(pixels)) == 1 else pixels
        self._describe()

    def _show(self) -> None:
        is_in_pixels = self.unit.value == PIXELS
        with self.box.changed.blocked():
            self.box.native.setDecimals(0 if is_in_pixels else 3)
            step = 1 if is_in_pixels else self._steps[-1]
            self.box.native.setMaximum(self.parameter.at_most * step)
            self.box.native.setValue(np.ravel(self._pixels)[-1] * step)
        self._describe()

    def _describe(self) -> None:
        is_plain = self.unset.value or (self.unit.value == PIXELS and np.ndim(self._pixels) == 0)
        sides = " × ".join(map(str, np.ravel(self._pixels)))
        self.in_pixels.say("" if is_plain else f"{sides} pixels")


_CONTROLS: dict[type, type[Control]] = {
    kinds.Flag: _Flag,
    kinds.Choice: _Choice,
    kinds.Number: _Number,
    kinds.KernelChoice: _Kernel,
    kinds.Reference: _Reference,
    kinds.Tiles: _Tiles,
    kinds.Size: _Size,
}


class ParameterForm(Form):
    """A row for each parameter of a method."""

    def __init__(self, method: Method, on_change: Callable[[], None]) -> None:
        super().__init__()
        self.controls: dict[str, Any] = {}
        for name, parameter in method.parameters.items():
            if type(parameter) is kinds.ImageParameter:
                continue
            control = self.controls[name] = _CONTROLS[type(parameter)](parameter, on_change)
            control.set(parameter.default)
            self.add(name.replace("_", " ").capitalize(), control.widget)

    def values(self) -> dict[str, Any]:
        return {name: control.get() for name, control in self.controls.items()}

    def set_values(self, values: dict[str, Any]) -> None:
        for name in values.keys() & self.controls.keys():
            self.controls[name].set(values[name])

    def layer_names(self) -> dict[str, str]:
        """The names of the layers that are parameters."""
        choosers = {k: x.widget for k, x in self.controls.items() if isinstance(x, _Reference)}
        return {key: x.layer.name for key, x in choosers.items() if x.layer is not None}

    def show_layer(self, viewer: Any, layer: Any) -> None:
        for control in self.controls.values():
            control.show_layer(viewer, layer)
