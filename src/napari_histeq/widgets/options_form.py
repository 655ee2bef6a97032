"""The controls for the options that all methods share. They edit the current layer's choices."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox, LineEdit
from qtpy.QtWidgets import QVBoxLayout, QWidget
from superqt import QCollapsible

from napari_histeq.core.spec.options import COLOR, DTYPE, OUTSIDE
from napari_histeq.viewer import layers, tasks
from napari_histeq.viewer.choices import Choices, Range, Scope, choices_of, choose
from napari_histeq.widgets.parts import Chooser, Form, LayerChooser, row


def ignore_field() -> LineEdit:
    field = LineEdit(
        tooltip="Padding or background: a value, or the two ends of an interval. "
        "These pixels are not counted, and stay as they are."
    )
    field.native.setPlaceholderText("none, or e.g. -2000 or 0, 20")
    return field


def show_text(field: LineEdit, text: str) -> None:
    if field.value != text:
        with field.changed.blocked():
            field.value = text


class OptionsForm(QWidget):
    """The controls for the options that all methods share."""

    def __init__(self, viewer: Any, has_output: bool = True) -> None:
        super().__init__()
        self._viewer, self._has_output = viewer, has_output
        self._layer: Any = None
        self._is_showing = False

        self.scope = Chooser(
            [(scope.value, scope) for scope in Scope],
            tooltip="One fit keeps the slices comparable, and free of flicker. "
            "A fit for each slice gives each the most contrast.",
        )
        self.axes: list[CheckBox] = []
        self._axes_row = row()
        self._axes_row.setToolTip("Each index along these axes gets a fit of its own.")
        self.spatial = Chooser(tooltip="Whether a pixel's surroundings reach into other slices.")
        self.ignore = ignore_field()
        self.mask_layer = LayerChooser(
            "None", tooltip="Count only the pixels under a Labels or Shapes layer."
        )
        self.outside = Chooser(
            [("Enhance too", "map"), ("Keep as is", "keep")], tooltip=OUTSIDE.help
        )
        self.range = Chooser(
            [(choice.value, choice) for choice in Range],
            tooltip="The values that are counted and filled. Those beyond go to its ends. "
            "Automatic is 0 to 255 for 8 bits, and else the range of the data.",
        )
        self.percentiles = [
            FloatSpinBox(min=0, max=100, step=0.01, tooltip=f"The {end} percentile.")
            for end in ("lower", "upper")
        ]
        self._percentiles_row = row(*self.percentiles)
        self.typed = LineEdit(tooltip="The two ends of the range.")
        self.typed.native.setPlaceholderText("low, high")
        self.color = Chooser(
            [("Keep hue", "luminance"), ("Each channel", "channels")], tooltip=COLOR.help
        )
        self.dtype = Chooser(
            [("Same type", ""), *((name, name) for name in DTYPE.choices)], tooltip=DTYPE.help
        )
        self.quick = Chooser(
            [("Exact: reads all pixels", False), ("Quick: coarse level or sample", True)],
            tooltip="A quick fit is an estimate, and values outside the range that it saw are "
            f"clipped. The default above {tasks.QUICK_ABOVE_PIXELS / 1e6:.0f} million pixels.",
        )

        self._common = Form(
            ("Scope", self.scope),
            ("Axes", self._axes_row),
            ("Neighbours", self.spatial),
            ("Fit", self.quick),
            ("Ignore", self.ignore),
        )
        self._rare = Form(
            ("Mask", self.mask_layer),
            ("Outside", self.outside),
            ("Range", self.range),
            ("", self._percentiles_row),
            ("", self.typed),
            ("Colour", self.color),
            ("Output", self.dtype),
        )
        self.more = QCollapsible("More options", expandedIcon="▾", collapsedIcon="▸")
        self.more.setToolTip("A mask, the working range, and how colour and type are treated.")
        self.more.addWidget(self._rare)
        self.more.setDuration(0)
        layout = QVBoxLayout(self)
        layouts: Any = (self.more.layout(), self.more.content().layout(), layout)
        for part in layouts:
            part.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._common)
        layout.addWidget(self.more)

        for name in ("scope", "spatial", "ignore", "outside", "range", "typed", "color", "quick"):
            control = getattr(self, name)
            self._bind(control, lambda name=name, control=control: {name: control.value})
        self._bind(self.dtype, lambda: {"dtype": self.dtype.value or None})
        self._bind(self.mask_layer, lambda: {"mask": self.mask_layer.layer, "needs_mask": False})
        for box in self.percentiles:
            self._bind(box, lambda: {"percentiles": tuple(x.value for x in self.percentiles)})

    def _bind(self, control: Any, changes: Callable[..., dict[str, Any]]) -> None:
        def edit(*_: Any) -> None:
            if self._layer is not None and not self._is_showing:
                choose(self._layer, **changes())

        control.changed.connect(edit)

    def show_layer(self, layer: Any, is_spatial: bool) -> None:
        self._layer, self._is_showing = layer, True
        try:
            self._show(layer, Choices() if layer is None else choices_of(layer), is_spatial)
        finally:
            self._is_showing = False

    def _show(self, layer: Any, choices: Choices, is_spatial: bool) -> None:
        self.setEnabled(layer is not None)
        is_stack = layer is not None and layer.ndim > 2
        is_lazy = layer is not None and tasks.is_lazy_layer(layer)
        spatial: list[tuple[str, Any]] = [("In each slice (2D)", 2), ("In the volume (3D)", 3)]
        if isinstance(choices.spatial, tuple):
            spatial.append((f"Along axes {choices.spatial}", choices.spatial))
        self.spatial.offer(spatial)
        self.mask_layer.offer_layers(layers.mask_layers(self._viewer))
        self.mask_layer.show_layer(choices.mask)
        for name in ("scope", "spatial", "outside", "range", "color"):
            getattr(self, name).show_value(getattr(choices, name))
        self.dtype.show_value(choices.dtype)
        self.quick.show_value(is_lazy and tasks.is_quick(layer))
        show_text(self.ignore, choices.ignore)
        show_text(self.typed, choices.typed)
        for box, percentile in zip(self.percentiles, choices.percentiles, strict=True):
            if box.value != percentile:
                box.value = percentile
        self._show_axes(layer, choices)

        self._common.show_row(self.scope, is_stack or choices.scope is not Scope.WHOLE)
        self._common.show_row(self._axes_row, choices.scope is Scope.AXES)
        self._common.show_row(self.spatial, is_stack and is_spatial)
        self._common.show_row(self.quick, is_lazy and self._has_output)
        has_mask = self.mask_layer.layer is not None
        self._rare.show_row(self.outside, has_mask)
        self._rare.show_row(self._percentiles_row, choices.range is Range.PERCENTILES)
        self._rare.show_row(self.typed, choices.range is Range.TYPED)
        self._rare.show_row(self.color, layer is not None and layer.rgb)
        self._rare.show_row(self.dtype, self._has_output)
        # What is folded away still acts, so the heading names it.
        in_use = {
            "mask": has_mask,
            "range": choices.range is not Range.AUTOMATIC,
            "colour": choices.color != "luminance",
            "output": self._has_output and choices.dtype,
        }
        names = ", ".join(name for name, is_used in in_use.items() if is_used)
        self.more.setText(f"More options ({names})" if names else "More options")
        if self.more.isExpanded():  # it has remembered the height that it had when it opened
            self.more.content().setMaximumHeight(2**24 - 1)

    def _show_axes(self, layer: Any, choices: Choices) -> None:
        labels = [] if layer is None else layer.axis_labels
        while len(self.axes) < len(labels):
            box = CheckBox(tooltip=self._axes_row.toolTip())
            self._bind(box, lambda: {"axes": tuple(i for i, x in enumerate(self.axes) if x.value)})
            self.axes.append(box)
            self._axes_row.layout().addWidget(box.native)  # type: ignore[union-attr]
        chosen = {axis % (len(labels) + layer.rgb) for axis in choices.axes} if labels else set()
        for axis, box in enumerate(self.axes):
            box.native.setVisible(axis < len(labels))
            box.value = axis in chosen
            if axis < len(labels):
                is_unnamed = labels[axis].lstrip("-").isdecimal()
                box.text = str(axis) if is_unnamed else labels[axis].replace("&", "&&")
