"""The Enhance panel's list of methods, Auto's two controls, and the channels' buttons."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QComboBox, QInputDialog, QLabel, QPushButton, QSlider, QWidget
from superqt import QFlowLayout

from napari_histeq.core import KIND, KINDS, METHODS, STRENGTH
from napari_histeq.core.spec.catalogue import Family
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.base.file_facts import file_channels
from napari_histeq.viewer.results.naming import channel_name, rename_channel
from napari_histeq.viewer.session import Session
from napari_histeq.viewer.state.pictures import pictures_in
from napari_histeq.viewer.state.settings import AUTO, AUTO_DEFAULTS, FROM_FILE
from napari_histeq.widgets.common.manifest import method_label
from napari_histeq.widgets.common.parts import Form, row, toggle
from napari_histeq.widgets.forms.fields import ChoiceField, make_combo_box

EVERYDAY = ("stretch", "clahe", "detail", "he", "flatten", "bleach")
STRENGTH_STEPS = 20
"""Slider positions for one unit of strength."""


def make_method_list() -> QComboBox:
    """Create the list of methods: Auto, the everyday ones, and then the others by family."""
    box = make_combo_box({AUTO: "Auto", None: "None: black and white only"})
    box.setToolTip("The method. Not sure? Press Auto, or see them all in Compare.")
    box.setMaxVisibleItems(36)
    groups = {"Everyday": list(EVERYDAY)}
    for family in Family:
        others = (name for name in METHODS if name not in EVERYDAY)
        groups[family.label] = [name for name in others if METHODS[name].family is family]
    model: Any = box.model()
    for heading, names in groups.items():
        box.addItem(f"— {heading} —", heading)
        model.item(box.count() - 1).setEnabled(False)
        for name in names:
            box.addItem(method_label(name), name)
            box.setItemData(box.count() - 1, METHODS[name].use, Qt.ItemDataRole.ToolTipRole)
    return box


class AutoForm(Form):
    """Kind and Strength."""

    def __init__(self, on_change: Callable[[str, Any], None]) -> None:
        """Call `on_change` with the name and value of each edit."""
        self.kind = ChoiceField(KIND, {FROM_FILE: ""}, value=FROM_FILE)
        self.strength = QSlider(Qt.Orientation.Horizontal)
        self.strength.setRange(*(round(end * STRENGTH_STEPS) for end in STRENGTH.usual))
        self.strength.setPageStep(STRENGTH_STEPS // 4)
        self._number = QLabel()
        self._number.setFixedWidth(36)
        slider = row(QLabel("less"), self.strength, QLabel("more"), self._number)
        slider.setToolTip(STRENGTH.help)
        super().__init__(("Kind", self.kind), ("Strength", slider))
        self.kind.changed.connect(lambda kind: on_change("kind", kind))
        self.strength.valueChanged.connect(lambda at: on_change("strength", at / STRENGTH_STEPS))

    def show_values(self, parameters: Mapping[str, Any], images: list[Image]) -> None:
        """Show Auto's parameters, and the kind that the images' files give."""
        values: dict[str, Any] = {**AUTO_DEFAULTS, **parameters}
        told = {x.kind for layer in images for x in file_channels(layer)} - {"", None}
        captions = {FROM_FILE: "Not known: be cautious"}
        if told:
            title = KINDS[told.pop()].title if len(told) == 1 else "Each channel's own"
            captions = {FROM_FILE: f"{title}, from file"}
        captions |= {name: kind.title for name, kind in KINDS.items()}
        self.kind.offer(captions, values["kind"])
        self.strength.blockSignals(True)
        self.strength.setValue(round(values["strength"] * STRENGTH_STEPS))
        self.strength.blockSignals(False)
        self._number.setText(f"{values['strength']:.2f}")


class ChannelBar(QWidget):
    """A button for each channel of the selected picture, which selects that channel alone."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._layout = QFlowLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setHorizontalSpacing(3)
        self._layout.setVerticalSpacing(3)
        self.all_button = toggle("All", "Tune all channels together.", self._select_all)
        self._layout.addWidget(self.all_button)
        self.buttons: list[QPushButton] = []

    def _list_channels(self) -> list[Image]:
        pictures = pictures_in(self._session.state, self._session.selection.images)
        return list(filter(None, pictures[0])) if len(pictures) == 1 else []

    def refresh(self) -> None:
        """Show the channels of the selected picture, if it has several."""
        channels, selected = self._list_channels(), self._session.selection.images
        self.setVisible(len(channels) > 1)
        while len(self.buttons) < len(channels):
            self._add_button(len(self.buttons))
        is_all = len(selected) == len(channels)
        self.all_button.setChecked(is_all)
        for at, each in enumerate(self.buttons):
            each.setVisible(at < len(channels))
        for each, channel in zip(self.buttons, channels, strict=False):
            swatch = QPixmap(10, 10)
            swatch.fill(QColor(layers.color_of(self._session.state.front_of(channel))))
            each.setIcon(QIcon(swatch))
            name = self.fontMetrics().elidedText(
                channel_name(channel), Qt.TextElideMode.ElideLeft, 90
            )
            each.setText(name.replace("&", "&&"))
            each.setChecked(channel in selected and not is_all)

    def _add_button(self, at: int) -> None:
        tip = "Tune this channel alone. Double-click to rename it."
        made: Any = toggle("", tip, partial(self._select_one, at))
        made.mouseDoubleClickEvent = lambda _: self._ask_for_name(at)
        self.buttons.append(made)
        self._layout.addWidget(made)

    def _select_all(self) -> None:
        self._select(self._list_channels())

    def _select_one(self, at: int) -> None:
        self._select([self._list_channels()[at]])

    def _select(self, channels: list[Image]) -> None:
        state = self._session.state
        with state.rearranging():
            layers.select(state.viewer, list(map(state.front_of, channels)))

    def _ask_for_name(self, at: int) -> None:
        channel = self._list_channels()[at]
        name, is_given = QInputDialog.getText(self, "Channel", "Name", text=channel_name(channel))
        if is_given and name.strip():
            rename_channel(self._session.state, channel, name.strip())
