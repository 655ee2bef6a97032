"""magicgui widgets for parameters whose value is one of the viewer's layers."""

from collections.abc import Mapping
from typing import Any

from napari import Viewer
from napari.layers import Layer
from qtpy.QtWidgets import QWidget

from napari_histeq.core.spec.parameters import Parameter, is_number
from napari_histeq.viewer.base import layers
from napari_histeq.widgets.common.parts import row
from napari_histeq.widgets.forms.fields import Field, make_combo_box, make_spin_box


class LayerField(Field):
    """A choice of an image layer, or of a word that stands in for one, such as "first".

    Its value is the layer. It stores only the layer's id, so that a deleted layer can be freed.
    """

    accepts = "an image layer"

    def __init__(
        self, parameter: Parameter, viewer: Viewer, words: Mapping[Any, str], **settings: Any
    ) -> None:
        """Offer the viewer's layers after `words`, which maps the other values to their labels."""
        self._viewer, self._words = viewer, words
        self._offered: dict[Any, str] = {}
        super().__init__(parameter, **settings)

    @property
    def choices(self) -> tuple[Any, ...]:
        """The values that can be chosen, as in magicgui's own combo box."""
        return (*(word for word in self._words if word is not None), *self.list_layers())

    def list_layers(self) -> list[Any]:
        """List the layers that can be chosen."""
        return layers.images(self._viewer)

    def build(self) -> list[QWidget]:
        self.box = make_combo_box({})
        self.box.currentIndexChanged.connect(self.edited)
        return [self.box]

    def check(self, value: Any) -> Any:
        value = layers.unproxied(value)
        key = layers.id_of(value) if isinstance(value, Layer) else value
        if isinstance(key, str | None) and key in self._list_labels():
            return key
        accepted = [f"{self.accepts} of this viewer", *map(repr, self._words)]
        raise ValueError(f"{self.name} must be {', or '.join(accepted)}; got {value!r:.60}")

    def get_value(self) -> Any:
        for layer in self.list_layers():
            if layers.id_of(layer) == self._value:
                return layer
        if isinstance(self._value, str) and self._value not in self._words:
            return None  # its layer was deleted
        return self._value

    def read(self) -> Any:
        return list(self._offered)[self.box.currentIndex()]

    def display(self, value: Any) -> None:
        if (labels := self._list_labels()) != self._offered or not self.box.count():
            self._offered = labels
            self.box.clear()
            self.box.addItems(labels.values())
        self.box.setCurrentIndex(list(labels).index(value) if value in labels else 0)

    def reset_choices(self, *_: Any) -> None:
        """Offer the layers that the viewer has now. napari calls this when they change."""
        self.redisplay()

    def _list_labels(self) -> dict[Any, str]:
        return {**self._words, **{layers.id_of(layer): layer.name for layer in self.list_layers()}}


class MaskField(LayerField):
    """A choice of a Labels or Shapes layer, or of a word that stands in for one."""

    accepts = "a Labels or Shapes layer"

    def list_layers(self) -> list[Any]:
        return layers.mask_layers(self._viewer)


class DarkField(LayerField):
    """A camera's dark signal: an image layer, or one number for all pixels."""

    accepts = "a number, or an image layer"

    def build(self) -> list[QWidget]:
        self.offset = make_spin_box(-1e9, 1e9)
        self.offset.setDecimals(2)
        self.offset.valueChanged.connect(self.edited)
        return [row(*super().build(), self.offset)]

    def check(self, value: Any) -> Any:
        if is_number(value):
            return self.parameter.check(value)
        return super().check(value) or 0.0

    def read(self) -> Any:
        return super().read() or self.offset.value()

    def display(self, value: Any) -> None:
        super().display(value)
        self.offset.setEnabled(is_number(value))
        if is_number(value):
            self.offset.setValue(value)
