"""The panel of one method: its controls, a preview and Apply."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image, Shapes

from napari_histeq.core import METHODS, Fit
from napari_histeq.core.spec.options import AMOUNT
from napari_histeq.viewer.base import geometry
from napari_histeq.viewer.base.layers import id_of
from napari_histeq.viewer.base.runner import Runner
from napari_histeq.viewer.results.results import warm_up
from napari_histeq.viewer.state import editing, regions
from napari_histeq.viewer.state.settings import Step
from napari_histeq.widgets.common.panel import Panel, scrolling
from napari_histeq.widgets.common.parts import (
    AnyWidget,
    Form,
    Text,
    button,
    column,
    narrow,
    order_tab_stops,
    row,
)
from napari_histeq.widgets.common.unseen_notice import UnseenNotice
from napari_histeq.widgets.enhance.recipe_menu import RecipeMenu
from napari_histeq.widgets.enhance.result_actions import ResultActions
from napari_histeq.widgets.enhance.search_view import SearchView
from napari_histeq.widgets.enhance.step_bar import StepBar
from napari_histeq.widgets.forms.controls import NumberControl
from napari_histeq.widgets.forms.options_form import OptionsForm
from napari_histeq.widgets.forms.parameter_form import ParameterForm


class MethodWidget(Panel):
    """Shows the first selected layer's settings. A change applies to all selected layers."""

    shows_previews = True

    def __init__(self, napari_viewer: Viewer, method: str, tab: str = "") -> None:
        super().__init__(napari_viewer, tab or method)
        self.method = method
        self._forms: dict[str, ParameterForm] = {}
        self.use_text, self._form_holder = Text(), column()
        self.unseen = UnseenNotice(self.session)
        self.steps, self.amount = StepBar(self), NumberControl(AMOUNT, self._amount_changed)
        self._amount_row, self._is_showing_amount = Form(("Amount", self.amount.widget)), False
        self.options_form, self.search = OptionsForm(self), SearchView(self.viewer)
        self.live = CheckBox(
            text="Live preview", tooltip="Show the visible slice as Apply would make it."
        )
        self.undo_button = narrow(button("↶", "Undo a change of settings.", self.state.undo), 30)
        self.redo_button = narrow(button("↷", "Redo it.", self.state.redo), 30)
        self.recipes, self.results = RecipeMenu(self), ResultActions(self, self.use_shown_method)
        self.apply_button, self.apply = self.results.apply_button, self.results.apply
        self._compiler, self._compiled = Runner(), set[tuple[Any, ...]]()
        self._shown: object = None
        self._preview_message = "", False
        self._was_just_raised = True

        self.live.changed.connect(self._live_ticked)
        self.runner.busy_changed.connect(lambda _: self.refresh())
        self.progress.watch(self.session.previews.runner, at_once=False)
        self.session.previews.runner.failed.connect(self.status.complain)
        body = column(
            *self._top(),
            self.use_text,
            self._form_holder,
            self.results.flat_button,
            self.options_form,
            self.search,
        )
        self.arrange(
            scrolling(body),
            self.status,
            self.progress,
            self.results.for_selected,  # rows that can hide go above, so the rest never move
            self.live,
            self._amount_row,
            self.flip_bar,
            row(
                self.undo_button, self.redo_button, self.recipes.button, self.results.figure_button
            ),
            row(self.apply_button, self.results.save_button),
        )

    def _top(self) -> list[AnyWidget]:
        """The widgets above the method's own controls."""
        return [self.heading, self.unseen, self.steps]

    def _method_to_show(self, step: Step) -> str:
        return self.method

    @property
    def parameters(self) -> ParameterForm:
        return self._forms[self.method]

    def set_method(self, method: str, **parameters: Any) -> None:
        editing.set_method(self.state, self.selection.images, method, parameters)

    def use_shown_method(self) -> None:
        """Set the panel's method on selected layers. In Enhance, only on those with no method."""
        steps = {layer: self.state.settings_of(layer).step for layer in self.selection.images}
        others = [x for x, step in steps.items() if step.method != self._method_to_show(step)]
        editing.set_method(self.state, others, self._method_to_show(Step()))

    def _parameter_changed(self, name: str) -> None:
        with self.reporting():
            value = self.parameters.controls[name].get()
            last = self.state.last_parameters
            last[self.method] = {**last.get(self.method, {}), name: value}
            self.set_method(self.method, **{name: value})

    def _amount_changed(self) -> None:
        if not self._is_showing_amount:
            amount = self.amount.get()
            editing.set_options(self.state, self.selection.images, self.method, amount=amount)

    def subscribe(self) -> None:
        self.subscriptions.add(self.search.recolor, self.viewer.events.theme)
        self.subscriptions.add(self._layer_added, self.viewer.layers.events.inserted)

    def _layer_added(self) -> None:
        newest = self.viewer.layers[-1]
        if self.selection.images and isinstance(newest, Shapes) and not len(newest.data):
            regions.make_transparent(newest)

    def refresh(self) -> None:
        state, selection, layer = self.state, self.selection, self.selection.first
        shown = [(id_of(x), state.settings_of(x)) for x in selection.images], selection.results[:1]
        if shown != self._shown:  # the status message is stale
            self._shown, self._preview_message = shown, ("", False)
            self.status.say("")
        settings = None if layer is None else state.settings_of(layer)
        step = settings.step if settings else Step()
        self.method = self._method_to_show(step)
        if layer is not None:
            step = editing.with_method(state, layer, step, self.method)
        self._show_form()
        self.say_subject(selection.images, "Source" if selection.results else "Image")
        if any(state.settings_of(other) != settings for other in selection.images):
            self.heading.say(f"{self.heading.text()}, with different settings")
        self.steps.show_settings(settings)
        self._show_amount(step.amount)
        self.use_text.say(METHODS[self.method].use)
        self.parameters.show_step(self.viewer, layer, step)
        self.options_form.show_step(layer, step)
        self.results.refresh()
        self.undo_button.enabled = state.history.can_undo
        self.redo_button.native.setVisible(state.history.can_redo)
        with self.live.changed.blocked():
            self.live.value = self.session.previews.is_on(layer)
        self.live.native.setVisible(self.options_form.is_expanded or not self.live.value)

    def _show_amount(self, amount: float) -> None:
        self._amount_row.setEnabled(bool(self.selection.images))
        self._is_showing_amount = True
        if self.amount.get() != amount:
            self.amount.set(amount)
        self._is_showing_amount = False

    def _show_form(self) -> None:
        if self.method not in self._forms:
            self._forms[self.method] = ParameterForm(METHODS[self.method], self._parameter_changed)
            self._form_holder.layout().addWidget(self.parameters)  # type: ignore[union-attr]
            order_tab_stops(self.native)
        for name, form in self._forms.items():
            form.setVisible(name == self.method)
        self._form_holder.setEnabled(bool(self.selection.images))

    def uncovered(self) -> None:
        self._was_just_raised = True

    def recompute(self) -> None:
        self.unseen.refresh()
        # Opening a single method's panel, or switching to its tab, selects that method.
        if self._was_just_raised and self.is_showing and self.tab == self.method:
            self.use_shown_method()
        self._was_just_raised, layer, previews = False, self.selection.first, self.session.previews
        if (message := previews.message_for(self.selection.images)) != self._preview_message:
            self._preview_message = message
            self.status.say(*message)
        origin = layer and self.state.origin_of(self.session.visibility.front_of(layer))
        fit = origin.fit if origin else None
        search = fit.search if isinstance(fit, Fit) and fit.request.name == self.method else None
        self.search.show_search(search)
        if search:
            self.parameters.show_in_use(search.parameter, search.best)
        if layer is not None and not origin and not previews.runner.is_busy:
            self._compile_for(layer)

    def _compile_for(self, layer: Image) -> None:
        """JIT-compile the method in the background, so that the first Apply is fast."""
        plane = geometry.resolution_shapes(layer)[0][-2:]
        wanted = np.dtype(layer.dtype), layer.rgb, plane, self.method
        if wanted not in self._compiled and wanted[0].kind in "iuf":
            self._compiled.add(wanted)
            self._compiler.start(lambda: warm_up(*wanted), lambda _: None)

    def _live_ticked(self, is_on: bool) -> None:
        self.session.previews.is_live = is_on
        if is_on:
            self.use_shown_method()
        self.state.changed.emit()

    def destroy_plots(self) -> None:
        self.search.destroy_plot()
