"""The fields for a method's parameters, generated from its entry in the catalogue."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from napari import Viewer
from napari.layers import Layer

from napari_histeq.core.spec import parameters as kinds
from napari_histeq.core.spec.catalogue import Method
from napari_histeq.viewer.base.layers import id_of
from napari_histeq.widgets.common.parts import Form
from napari_histeq.widgets.forms.fields import (
    ChoiceField,
    Field,
    FlagField,
    KernelField,
    NumberField,
)
from napari_histeq.widgets.forms.layer_fields import DarkField, LayerField, MaskField
from napari_histeq.widgets.forms.size_fields import GridField, PixelGrid, SizeField, TilesField

_PLAIN_FIELDS: dict[type, type[Field]] = {
    kinds.Flag: FlagField,
    kinds.Choice: ChoiceField,
    kinds.Number: NumberField,
    kinds.KernelChoice: KernelField,
    kinds.Tiles: TilesField,
    kinds.Size: SizeField,
}


def make_field(parameter: kinds.Parameter, viewer: Viewer) -> Field:
    """Create the magicgui widget that suits a parameter's type."""
    if isinstance(parameter, kinds.Reference):
        words = {None: "Choose…", parameter.FIRST: "The first slice", "all": "All images together"}
        return LayerField(parameter, viewer, words)
    if isinstance(parameter, kinds.Flat):
        words = {None: "Choose…", parameter.ALL: "Estimate from all slices"}
        return LayerField(parameter, viewer, words)
    if isinstance(parameter, kinds.Dark):
        return DarkField(parameter, viewer, {None: "One value"})
    if isinstance(parameter, kinds.ImageParameter):
        return MaskField(parameter, viewer, {None: "All pixels"})
    return _PLAIN_FIELDS[type(parameter)](parameter)


def replace_layer_by_id(value: Any) -> Any:
    """Return a field's value as a step stores it: a layer becomes its id."""
    return id_of(value) if isinstance(value, Layer) else value


class MethodForm(Form):
    """A labelled row for each parameter of one method."""

    def __init__(
        self, method: Method, viewer: Viewer, on_change: Callable[[str, Any], None]
    ) -> None:
        """Call `on_change` with the name and value of each edit. A layer is given as its id."""
        super().__init__()
        self._on_change = on_change
        self.fields = {name: make_field(kind, viewer) for name, kind in method.parameters.items()}
        for name, field in self.fields.items():
            self.add(field.label, field)
            field.changed.connect(partial(self._report_edit, name))

    def _report_edit(self, name: str, value: Any) -> None:
        self._on_change(name, replace_layer_by_id(value))

    def show_values(self, parameters: Mapping[str, Any], grid: PixelGrid = ()) -> None:
        """Show a step's parameters, and defaults for the rest, without calling `on_change`."""
        for name, field in self.fields.items():
            field.reset_choices()
            if isinstance(field, GridField):
                field.show_grid(grid)
            field.show_value(parameters.get(name, field.parameter.default))
        if "tiles" in self.fields:  # a tile size overrides the number of tiles
            self.show_row(self.fields["tiles"], parameters.get("tile_size") is None)

    def show_found(self, name: str, number: float) -> None:
        """Show the number that the method chose for an automatic parameter."""
        if isinstance(field := self.fields[name], NumberField):
            field.show_found(number)
