"""magicgui widgets for tile counts and lengths, which they also show in physical units."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox, QWidget

from napari_histeq.core.spec.parameters import Size
from napari_histeq.widgets.common.parts import Text, row
from napari_histeq.widgets.forms.fields import Field, make_combo_box, make_spin_box

USUAL_SIZE = 64
PIXELS = "px"

PixelGrid: TypeAlias = Sequence[tuple[int, float, str]]
"""For each spatial axis of a layer: its length in pixels, the size of a pixel, and its unit."""


class GridField(Field):
    """The base class of fields that need the layer's size and calibration."""

    grid: PixelGrid = ()

    def show_grid(self, grid: PixelGrid) -> None:
        """Show the value for a layer with this pixel grid, which is empty if there is no layer."""
        # pint writes micro with the micro sign or with the Greek letter, depending on its version.
        grid = [
            (length, size, unit.replace("pixel", PIXELS).replace("\u03bc", "µ"))
            for length, size, unit in grid
        ]
        if grid != self.grid:
            self.grid = grid
            self.redisplay()


class TilesField(GridField):
    """The number of tiles along each spatial axis, with the size of one tile below."""

    def build(self) -> list[QWidget]:
        self.boxes = [make_spin_box(1, 65536) for _ in range(3)]
        self.tile_size = Text()
        for box in self.boxes:
            box.valueChanged.connect(self.edited)
        return [row(*self.boxes), self.tile_size]

    def _read_counts(self) -> list[int]:
        return [round(box.value()) for box in self.boxes[-(len(self.grid) or 2) :]]

    def read(self) -> Any:
        counts = self._read_counts()
        return counts[0] if len(set(counts)) == 1 else counts

    def display(self, value: Any) -> None:
        counts = [value] * 3 if isinstance(value, int) else value
        for box, count in zip(reversed(self.boxes), reversed(counts), strict=False):
            box.setValue(count)
        self.boxes[0].setVisible(len(self.grid) == 3)
        self.tile_size.say(self._describe_tile() if self.grid else "")

    def _describe_tile(self) -> str:
        lengths, sizes, units = zip(*self.grid, strict=True)
        pixels = np.maximum(np.divide(lengths, self._read_counts()[-len(lengths) :]), 1)
        sides = [f"{side:.4g}" for side in pixels * sizes]
        if len(set(units)) == 1:
            text = f"{' × '.join(sides)} {units[0]}"
        else:
            text = " × ".join(f"{side} {unit}" for side, unit in zip(sides, units, strict=True))
        if set(units) != {PIXELS} or not np.allclose(sizes, 1):
            text += f" ({' × '.join(f'{side:.0f}' for side in pixels)} pixels)"
        return f"A tile is {text}"


class SizeField(GridField):
    """A length that is typed in pixels or in the layer's unit. Its value is in pixels."""

    parameter: Size

    def build(self) -> list[QWidget]:
        self._pixels: Any = USUAL_SIZE
        self.unset = QCheckBox(self.parameter.unset)
        self.box = make_spin_box(0, self.parameter.at_most)
        self.box.setStepType(QDoubleSpinBox.StepType.AdaptiveDecimalStepType)
        self.unit = make_combo_box({PIXELS: PIXELS})
        self.unit.setMinimumContentsLength(3)
        self.unit.setToolTip("The unit of the size.")
        self.in_pixels = Text()
        self._numbers = row(self.box, self.unit)
        self.unset.toggled.connect(self.edited)
        self.box.valueChanged.connect(self._size_typed)
        self.unit.currentIndexChanged.connect(self._unit_chosen)
        if self.parameter.default is None:
            return [self.unset, self._numbers, self.in_pixels]
        return [self._numbers, self.in_pixels]

    def _list_pixel_sizes(self) -> list[float]:
        """List the size of a pixel along each axis, in the unit that is chosen."""
        if self.unit.currentText() == PIXELS:
            return [1.0]
        return [size for _, size, _ in self.grid]

    def _size_typed(self, length: float) -> None:
        if not self._is_displaying:
            pixels = [max(round(length / size), 1) for size in self._list_pixel_sizes()]
            self._pixels = pixels[0] if len(set(pixels)) == 1 else pixels
            self.edited()

    def _unit_chosen(self) -> None:
        if not self._is_displaying:
            self.redisplay()

    def read(self) -> Any:
        return None if self.unset.isChecked() else self._pixels

    def display(self, value: Any) -> None:
        if value is not None:
            self._pixels = value
        self.unset.setChecked(value is None)
        self._numbers.setHidden(value is None)
        self._offer_units()
        is_in_pixels, size = self.unit.currentText() == PIXELS, self._list_pixel_sizes()[-1]
        self.box.setDecimals(0 if is_in_pixels else 3)
        self.box.setMaximum(self.parameter.at_most * size)
        # Leave a typed length that gives these pixels, or the arrows could never get past it.
        if round(self.box.value() / size) != (pixels := np.ravel(self._pixels)[-1]):
            self.box.setValue(pixels * size)
        if value is None or (is_in_pixels and isinstance(value, int)):
            self.in_pixels.say("")
        else:
            self.in_pixels.say(f"{' × '.join(map(str, np.ravel(value)))} pixels")

    def _offer_units(self) -> None:
        units, offered = {unit for _, _, unit in self.grid}, [PIXELS]
        if len(units) == 1:
            offered += units - {PIXELS, ""}
        if offered != [self.unit.itemText(index) for index in range(self.unit.count())]:
            self.unit.clear()
            self.unit.addItems(offered)
