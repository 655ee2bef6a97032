"""The fields for the options that all methods share."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QCheckBox, QWidget

from napari_histeq.core import METHODS
from napari_histeq.core.spec.options import AMOUNT, AUTO, COLOR, DTYPE, OUTSIDE
from napari_histeq.core.spec.parameters import Choice, Flag
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.state import options
from napari_histeq.viewer.state.settings import FROM_FILE, NO_CHANNELS, Scope, Step
from napari_histeq.widgets.common.parts import Form, row
from napari_histeq.widgets.forms.fields import (
    ChoiceField,
    Field,
    FlagField,
    NumberField,
    RangeField,
)
from napari_histeq.widgets.forms.layer_fields import MaskField
from napari_histeq.widgets.forms.method_form import replace_layer_by_id

RANGE_OPTIONS = ("value_range", "percentiles")
OUTPUT_OPTIONS = ("amount", "dtype", "quick", "display_only")
_NEIGHBOURS: dict[Any, str] = {2: "In each slice (2D)", 3: "In the volume (3D)"}
_LABELS = {
    "value_range": "Black, white",
    "spatial": "Neighbours",
    "quick": "Fit",
    "color": "Colour",
    "dtype": "Output",
}
_HELP = {
    "channels": "Each channel is enhanced alone, over its own range.",
    "scope": "One fit keeps the slices comparable, and free of flicker. "
    "A fit for each slice gives each the most contrast.",
    "axes": "Each index along these axes gets a fit of its own.",
    "spatial": "Whether a pixel's surroundings reach into other slices.",
    "quick": "A quick fit is an estimate, and clips values outside the range that it saw. "
    f"It is the default above {options.QUICK_ABOVE_PIXELS / 1e6:.0f} million pixels.",
    "value_range": "The two values that become black and white, such as 0, 4095.",
    "percentiles": "The two percentiles that become black and white, such as 1, 99.",
    "ignore": "Padding or background: a value such as -2000, or a range such as 0, 20. "
    "These pixels are not counted, and stay as they are.",
    "mask": "The pixels that are counted: all, those with structure (and so no empty "
    "background), or those under a Labels or Shapes layer.",
    "display_only": "Apply the curve as a colormap: nothing is copied, and hovering still reads "
    "the true values.",
}


class AxesField(Field):
    """A checkbox for each axis of a layer. Its value is the ticked axes."""

    def build(self) -> list[QWidget]:
        self.boxes: list[QCheckBox] = []
        self._row = row()
        return [self._row]

    def show_axes(self, names: list[str]) -> None:
        """Offer the axes that have these names."""
        while len(self.boxes) < len(names):
            self.boxes.append(box := QCheckBox())
            box.toggled.connect(self.edited)
            self._row.layout().addWidget(box)  # type: ignore[union-attr]
        for axis, box in enumerate(self.boxes):
            box.setVisible(axis < len(names))
            if axis < len(names):
                box.setText(names[axis].replace("&", "&&"))

    def check(self, value: Any) -> Any:
        return tuple(value)

    def read(self) -> tuple[int, ...]:
        return tuple(axis for axis, box in enumerate(self.boxes) if box.isChecked())

    def display(self, value: Any) -> None:
        for axis, box in enumerate(self.boxes):
            box.setChecked(axis in value)


def _describe(name: str) -> Choice:
    """Give a field the name, the default and the tooltip of one of a step's options."""
    return Choice(name, getattr(Step, name), _HELP[name], ())


def _make_fields(viewer: Viewer) -> list[Field]:
    outputs = {None: "Same type and range"} | {x: f"Fill {x}" for x in DTYPE.choices}
    fits = {None: "By the layer's size", False: "Exact: reads all pixels", True: "Quick: a sample"}
    return [
        NumberField(AMOUNT),
        ChoiceField(_describe("channels"), {FROM_FILE: "As the file says"}),
        ChoiceField(_describe("scope"), {scope: scope.value for scope in Scope}),
        AxesField(_describe("axes")),
        ChoiceField(_describe("spatial"), _NEIGHBOURS),
        ChoiceField(_describe("quick"), fits),
        RangeField(_describe("value_range")),
        RangeField(_describe("percentiles")),
        RangeField(_describe("ignore")),
        MaskField(_describe("mask"), viewer, {None: "All pixels", AUTO: "Only structure"}),
        ChoiceField(OUTSIDE, {"map": "Enhance too", "keep": "Keep as is"}),
        ChoiceField(COLOR, {"luminance": "Keep hue", "channels": "Each channel"}),
        ChoiceField(DTYPE, outputs),
        FlagField(Flag("display_only", False, _HELP["display_only"])),
    ]


def _name_axis(layer: Image, axis: int) -> str:
    label = str(layer.axis_labels[axis])
    return str(axis) if label.lstrip("-").isdecimal() else label


class OptionsForm(Form):
    """A row for each option that applies to the layer. Fields are named as in `Step`."""

    def __init__(
        self, viewer: Viewer, on_change: Callable[[str, Any], None], without: Collection[str] = ()
    ) -> None:
        """Call `on_change` with the name and value of each edit. A layer is given as its id."""
        super().__init__()
        self._viewer, self._on_change, self._without = viewer, on_change, without
        self._all: dict[str, Any] = {field.name: field for field in _make_fields(viewer)}
        self.fields = {name: x for name, x in self._all.items() if name not in without}
        for name, field in self.fields.items():
            field.label = _LABELS.get(name, field.label)
            self.add(field.label, field)
            field.changed.connect(partial(self._report_edit, name))

    def _report_edit(self, name: str, value: Any) -> None:
        self._on_change(name, replace_layer_by_id(value))

    def list_in_use(self, step: Step) -> list[str]:
        """List the labels of the options that are not at their defaults."""
        changed = (name for name in self.fields if getattr(step, name) != getattr(Step, name))
        return [self.fields[name].label.lower() for name in changed if name != "axes"]

    def show_step(self, layer: Image | None, step: Step) -> None:
        """Show a step's options, without calling `on_change`."""
        self.setEnabled(layer is not None)
        self._offer_choices(layer, step)
        for name, field in self.fields.items():
            if name != "axes":
                field.show_value(getattr(step, name))
        if layer is None:
            return
        method = METHODS.get(step.method or "")
        is_curve = method is None or method.is_curve
        is_stack = bool(options.series_axes(self._viewer, layer, step))
        applies = {
            "channels": layer.ndim > 2 and not layer.rgb,
            "scope": is_stack or step.scope is not Scope.WHOLE,
            "axes": step.scope is Scope.AXES,
            "spatial": is_stack and not is_curve,
            "quick": layers.is_lazy_layer(layer),
            "outside": bool(step.mask),
            "color": layer.rgb,
            "display_only": is_curve and not layer.rgb,
        }
        for name, field in self.fields.items():
            self.show_row(field, applies.get(name, True))

    def _offer_choices(self, layer: Image | None, step: Step) -> None:
        fields = self._all
        fields["mask"].reset_choices()
        scopes = {x: x.value for x in Scope if x is not Scope.IN_VIEW or x is step.scope}
        fields["scope"].offer(scopes, step.scope)
        neighbours = dict(_NEIGHBOURS)
        if isinstance(step.spatial, tuple):
            neighbours[step.spatial] = f"Along axes {step.spatial}"
        fields["spatial"].offer(neighbours, step.spatial)
        if layer is None:
            return
        names = [_name_axis(layer, axis) for axis in range(layer.ndim)]
        preset = options.channel_axis(layer, Step())
        said = "none" if preset is None else f"axis {names[preset]}"
        channels: dict[Any, str] = {FROM_FILE: f"From the file: {said}", NO_CHANNELS: "None"}
        channels |= {axis: f"Along axis {name}" for axis, name in enumerate(names)}
        if isinstance(step.channels, int) and step.channels < 0:  # a recipe may count from the end
            channels[step.channels] = f"Along axis {step.channels}"
        fields["channels"].offer(channels, step.channels)
        fields["axes"].show_axes(names)
        fields["axes"].show_value(tuple(axis % (layer.ndim + layer.rgb) for axis in step.axes))
