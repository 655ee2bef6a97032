"""The folded options of Enhance and Compare, which edit the selected images' settings."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from qtpy.QtWidgets import QCheckBox

from napari_histeq.viewer.base import layers
from napari_histeq.viewer.state import regions
from napari_histeq.viewer.state.editing import set_options, share_curve
from napari_histeq.viewer.state.pictures import pictures_in
from napari_histeq.viewer.state.settings import Step
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import AnyWidget, Fold, column, menu_button
from napari_histeq.widgets.forms.options_form import OptionsForm


class SelectionOptions(Fold):
    """The options form, and the button for a region of interest."""

    def __init__(
        self, panel: Panel, method: str | None, without: Collection[str], *more: AnyWidget
    ) -> None:
        """Build the fold. Setting an option of an untouched image also gives it `method`."""
        self._panel, self._method = panel, method
        self.form = OptionsForm(panel.viewer, self._edit, without)
        draw = partial(self._set_region, regions.start_drawing)
        actions = {
            "Draw: fit here, enhance everything": partial(draw, outside="map"),
            "Draw: enhance only here": partial(draw, outside="keep"),
        }
        if method:
            actions["Fit to what is in view"] = partial(self._set_region, regions.fit_to_view)
        actions["Whole image"] = partial(self._set_region, regions.clear)
        tip = "Let one part of the image decide the contrast."
        self.region_button = menu_button("Region", tip, actions)
        content = column(self.form, self.region_button, *more)
        super().__init__("Options", "Padding, a mask, slices, channels and the type.", content)

    def show_step(self, step: Step) -> None:
        """Show the options of the first selected image's open step."""
        self.form.show_step(self._panel.selection.first, step)
        self.summarize(", ".join(self.form.list_in_use(step)))

    def _edit(self, name: str, value: Any) -> None:
        changes = {name: value}
        if name == "mask":
            regions.make_transparent(layers.mask_with_id(self._panel.viewer, value))
            changes["needs_mask"] = False
        set_options(self._panel.state, self._panel.selection.images, self._method, **changes)

    def _set_region(self, action: Callable[..., None], **arguments: str) -> None:
        with self._panel.reporting():
            action(self._panel.state, self._panel.selection.required(), self._method, **arguments)


class ComparableBox(QCheckBox):
    """The tick that gives several selected pictures one curve. It is hidden for a single one."""

    def __init__(self, panel: Panel, method: str) -> None:
        super().__init__("Keep comparable: one curve for all")
        self._panel, self._method = panel, method
        self.setToolTip(
            "Fit one curve to the selected images together, for each channel, so that equal "
            "values look equal in a control and in its treatment."
        )
        self.clicked.connect(self._ticked)

    def show_step(self, step: Step) -> None:
        """Show whether a step shares its curve."""
        pictures = pictures_in(self._panel.state, self._panel.selection.images)
        self.setChecked(bool(step.shared_with))
        self.setVisible(len(pictures) > 1 or self.isChecked())

    def _ticked(self, is_ticked: bool) -> None:
        state, images = self._panel.state, self._panel.selection.images
        if is_ticked:
            share_curve(state, images, self._method)
        else:
            set_options(state, images, shared_with=())
