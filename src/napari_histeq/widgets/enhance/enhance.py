"""The Enhance panel: Auto or any method on the selected images, and keeping the result."""

from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Shapes
from qtpy.QtWidgets import QCheckBox, QWidget

from napari_histeq.core import METHODS
from napari_histeq.viewer.base import geometry
from napari_histeq.viewer.base.layers import id_of, mask_layers
from napari_histeq.viewer.base.runner import Runner
from napari_histeq.viewer.results.results import warm_up
from napari_histeq.viewer.state import editing, options, regions
from napari_histeq.viewer.state.settings import AUTO, Settings, Step
from napari_histeq.widgets.common.compare_bar import CompareBar
from napari_histeq.widgets.common.panel import Panel, scrolling
from napari_histeq.widgets.common.parts import Form, button, column, narrow, order_tab_stops, row
from napari_histeq.widgets.enhance.choosers import AutoForm, ChannelBar, make_method_list
from napari_histeq.widgets.enhance.hints import choose_hint
from napari_histeq.widgets.enhance.opening import Opener
from napari_histeq.widgets.enhance.recipe_menu import RecipeMenu
from napari_histeq.widgets.enhance.result_actions import ResultActions
from napari_histeq.widgets.enhance.search_view import SearchView
from napari_histeq.widgets.enhance.steps import StepList
from napari_histeq.widgets.forms.method_form import MethodForm
from napari_histeq.widgets.forms.options_form import RANGE_OPTIONS
from napari_histeq.widgets.forms.selection_options import ComparableBox, SelectionOptions


class EnhanceWidget(Panel):
    """Shows the first selected image's settings. A change goes to all selected images."""

    shows_previews = True

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Enhance")
        self.method: str | None = None
        """The method of the open step."""
        self._forms: dict[str, MethodForm] = {}
        self._compiler, self._compiled = Runner(), set[tuple[Any, ...]]()
        self._shown: object = None

        self.opener, self.recipes, self.results = (
            Opener(self),
            RecipeMenu(self),
            ResultActions(self),
        )
        self.apply_button, self.apply = self.results.apply_button, self.results.apply
        tip = "Look at the selected images, and choose what to do to them."
        self.auto_button = button("Auto", tip, self.auto)
        self.auto_button.native.setStyleSheet("font-weight: bold")
        self.undo_button = narrow(button("↶", "Undo the last change.", self.state.undo), 28)
        self.redo_button = narrow(button("↷", "Redo it.", self.state.redo), 28)
        self.reset_button = narrow(button("Reset", "Drop all steps.", self.reset), 52)
        self.chooser = make_method_list()
        self.chooser.activated.connect(lambda _: self.set_method(self.chooser.currentData()))
        self.auto_form = AutoForm(partial(self._parameter_changed, AUTO))
        self._form_holder, self.search = column(self.auto_form), SearchView(self.viewer)
        self.channel_bar, self.comparable = ChannelBar(self.session), ComparableBox(self, "window")
        self.live = QCheckBox("Live preview")
        self.live.setToolTip("Show the visible slice as Apply would make it.")
        self.live.clicked.connect(self._live_ticked)
        self.steps = StepList(self)
        self.option_fold = SelectionOptions(self, AUTO, RANGE_OPTIONS, self.live)
        self.compare_bar = CompareBar(self.session.comparison)

        self.runner.busy_changed.connect(lambda _: self.refresh())
        for runner in (self.session.previews.runner, self.session.examiner.runner):
            self.status.watch(runner, at_once=False)
        self._arrange_controls()

    def _arrange_controls(self) -> None:
        opener, results = self.opener, self.results
        history = self.undo_button, self.redo_button, self.reset_button
        self._tuning = column(
            self.channel_bar,
            self.comparable,
            Form(("Method", self.chooser)),
            self._form_holder,
            results.flat_button,
            self.steps,
            self.option_fold,
            self.search,
        )
        self._area = scrolling(self._tuning)
        for fold in (self.steps, self.option_fold):
            fold.heading.clicked.connect(partial(self._scroll_to, fold))
        self.steps.add_button.native.clicked.connect(partial(self._scroll_to, self.chooser))
        self.arrange(
            row(opener.button, opener.folder_button, self.auto_button, *history),
            self._area,
            self.status,
            self.compare_bar,
            row(self.apply_button, results.save_button, results.figure_button, self.recipes.button),
        )

    def _scroll_to(self, control: QWidget, *_: object) -> None:
        self._tuning.adjustSize()  # so that what was just unfolded has its place
        self._area.ensureWidgetVisible(control, 0, 0)

    @property
    def parameters(self) -> MethodForm:
        """The form of the open step's method."""
        return self._forms[self.method or ""]

    def auto(self) -> None:
        """Let Auto choose what to do to the selected images."""
        with self.reporting():
            editing.use_auto(self.state, self.selection.required())

    def set_method(self, method: str | None, **parameters: Any) -> None:
        """Set the open step's method, and any of its parameters, for the selected images."""
        editing.set_method(self.state, self.selection.images, method, parameters)

    def reset(self) -> None:
        """Drop all steps of the selected images."""
        editing.edit_each(self.state, self.selection.images, lambda _, settings: settings.reset())

    def cancel(self) -> None:
        session = self.session
        if session.previews.runner.is_busy or session.examiner.runner.is_busy:
            session.previews.is_live = False  # or the same work would start again at once
            session.previews.runner.cancel()
            session.examiner.cancel()
            self.refresh()
        super().cancel()

    def _parameter_changed(self, method: str, name: str, value: Any) -> None:
        last = self.state.last_parameters
        last[method] = {**last.get(method, {}), name: value}
        self.set_method(method, **{name: value})

    def _live_ticked(self, is_on: bool) -> None:
        self.session.previews.is_live = is_on
        self.state.changed.emit()

    def subscribe(self) -> None:
        self.subscriptions.add(self.search.recolor, self.viewer.events.theme)
        self.subscriptions.add(self._layer_added, self.viewer.layers.events.inserted)

    def _layer_added(self) -> None:
        newest = self.viewer.layers[-1]
        if self.selection.images and isinstance(newest, Shapes) and not len(newest.data):
            regions.make_transparent(newest)

    def refresh(self) -> None:
        state, images, layer = self.state, self.selection.images, self.selection.first
        shown = [(id_of(image), state.settings_of(image)) for image in images]
        masks = list(map(id_of, mask_layers(self.viewer)))
        if (shown, masks) != self._shown:  # what was last reported is no longer about these
            self._shown = shown, masks
            self.status.say("")
        settings = Settings((Step(),)) if layer is None else state.settings_of(layer)
        self.method = settings.step.method
        self.chooser.setCurrentIndex(self.chooser.findData(self.method) if self.method else 1)
        self._show_parameters(layer, settings.step)
        self.channel_bar.refresh()
        self.comparable.show_step(settings.step)
        self.steps.show_settings(settings)
        self.option_fold.show_step(settings.step)
        self.live.setChecked(self.session.previews.is_live)
        self.results.refresh()
        self._tuning.setEnabled(bool(images))
        self.auto_button.enabled = bool(images)
        self.reset_button.enabled = any(not own.is_untouched for _, own in shown)
        self.undo_button.enabled = state.history.can_undo
        self.redo_button.enabled = state.history.can_redo

    def _show_parameters(self, layer: Image | None, step: Step) -> None:
        method = step.method or ""
        if method in METHODS and method not in self._forms:
            on_change = partial(self._parameter_changed, method)
            self._forms[method] = MethodForm(METHODS[method], self.viewer, on_change)
            self._form_holder.layout().addWidget(self.parameters)  # type: ignore[union-attr]
            order_tab_stops(self.native)
        for name, form in self._forms.items():
            form.setVisible(name == method)
        # With no method, Kind and Strength stay in view, and touching them starts Auto.
        self.auto_form.setVisible(method not in METHODS)
        if method not in METHODS:
            self.auto_form.show_values(step.parameters, self.selection.images)
        elif layer is not None:
            grid = options.spatial_grid(self.viewer, layer, step)
            self.parameters.show_values(step.parameters, grid)

    def recompute(self) -> None:
        self.status.show_hint(choose_hint(self.session))
        self.compare_bar.refresh()
        layer = self.selection.first
        origin = layer and self.state.origin_of(self.state.front_of(layer))
        search = None
        if origin and origin.fit and origin.plan.settings.steps[-1].method == self.method != AUTO:
            search = origin.fit.search
        self.search.show_search(search)
        if search:
            self.parameters.show_found(search.parameter, search.best)
        if layer is not None and not origin and not self.session.previews.runner.is_busy:
            self._compile_for(layer)

    def _compile_for(self, layer: Image) -> None:
        """Compile the method, or else Auto's usual one, in the background for a fast first use."""
        method = METHODS.get(self.method or "")
        name = method.name if method and not (method.needs_image or method.along_series) else "nahe"
        plane = geometry.resolution_shapes(layer)[0][-2:]
        wanted = np.dtype(layer.dtype), layer.rgb, plane, name
        if wanted not in self._compiled and wanted[0].kind in "iuf":
            self._compiled.add(wanted)
            self._compiler.start(lambda: warm_up(*wanted), lambda _: None)

    def destroy_plots(self) -> None:
        self.search.destroy_plot()
