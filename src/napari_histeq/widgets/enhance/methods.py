"""A magicgui `FunctionGui` for each method, under the method's name, for the manifest to name."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import napari
from magicgui.widgets import FunctionGui, PushButton
from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QCheckBox

from napari_histeq.core import METHODS, Fit
from napari_histeq.core.spec.parameters import ImageParameter
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.results import results
from napari_histeq.viewer.state import editing, options
from napari_histeq.viewer.state.plans import Plan, plan_of
from napari_histeq.viewer.state.settings import Settings, Step
from napari_histeq.widgets.common.panel import Panel, scrolling
from napari_histeq.widgets.common.parts import Fold, Form, Text, column, row
from napari_histeq.widgets.common.status import Hint
from napari_histeq.widgets.enhance.result_actions import describe_added
from napari_histeq.widgets.enhance.search_view import SearchView
from napari_histeq.widgets.forms.layer_fields import LayerField
from napari_histeq.widgets.forms.method_form import MethodForm
from napari_histeq.widgets.forms.options_form import OptionsForm

_IMAGE = ImageParameter("image", None, "The layer to enhance. It follows the selected layer.")
# These describe one image, so they are taken anew from each image that is chosen.
_IMAGE_OPTIONS = ("value_range", "percentiles", "ignore", "channels", "axes", "spatial", "scope")


class MethodWidget(Panel, FunctionGui[Any, Image]):
    """One method as a magicgui function, with a field for the image, each parameter and option.

    Calling it waits for the result, adds that as a layer, and returns the layer. Its button does
    the same in the background. Changing a field previews the result.
    """

    shows_previews = True

    def __init__(self, napari_viewer: Viewer | None, method: str) -> None:
        viewer = napari_viewer or napari.current_viewer()
        if viewer is None:
            raise ValueError("a method's widget needs a napari viewer; open one, or pass it")

        def enhance(*arguments: Any) -> Any:
            # magicgui passes a value for each field in order, also where the caller named it.
            values = dict(zip(self._fields, arguments, strict=False))
            return self._keep([results.compute(self._make_plan(values))])

        # The fields are added below, since magicgui has none that suit these parameters.
        enhance.__signature__ = inspect.Signature()  # type: ignore[attr-defined]
        super().__init__(viewer, method, function=enhance, call_button="Apply", name=method)
        self.method, self._followed = method, ""
        self._selected: list[str] = []
        self._wants_preview = True
        """False once the user has unticked Preview, so that a change no longer starts one."""
        self.parameters = MethodForm(METHODS[method], self.viewer, lambda *_: None)
        self.options_form = OptionsForm(self.viewer, lambda *_: None)
        image = LayerField(_IMAGE, self.viewer, {None: "Choose…"})
        self._fields = {"image": image, **self.parameters.fields, **self.options_form.fields}
        for field in self._fields.values():
            self.insert(len(self) - 1, field)
        self.parameters.reclaim()
        self.options_form.reclaim()

        self.apply_button = cast(PushButton, self.call_button)
        self.apply_button.changed.disconnect()
        self.apply_button.changed.connect(self.apply)
        self.preview = QCheckBox("Preview")
        self.preview.setToolTip("Show the visible slice as Apply would make it.")
        self.preview.clicked.connect(self._preview_ticked)
        self.search = SearchView(self.viewer)
        self.option_fold = Fold("Options", "Range, padding, a mask and more.", self.options_form)
        self.changed.connect(self._field_changed)
        self.runner.busy_changed.connect(lambda _: self.refresh())
        self.status.watch(self.session.previews.runner, at_once=False)
        title = Text(METHODS[method].title, style="font-weight: bold")
        body = column(title, Form(("Image", image)), self.parameters, self.option_fold, self.search)
        self.arrange(scrolling(body), self.status, row(self.preview, self.apply_button))

    @property
    def _layer(self) -> Image | None:
        layer: Image | None = self._fields["image"].value
        return layer

    @property
    def _is_previewed(self) -> bool:
        """Whether the image's pending settings are this widget's."""
        layer = self._layer
        pending = None if layer is None else self.state.pending.get(layers.id_of(layer))
        if pending is None or self.state.tuner is not self:
            return False
        return [step.method for step in pending.steps] == [self.method]

    def _make_step(self, values: Mapping[str, Any]) -> Step:
        checked = {name: self._fields[name].check(value) for name, value in values.items()}
        parameters = {name: checked[name] for name in self.parameters.fields}
        return Step(self.method, parameters, **{x: checked[x] for x in self.options_form.fields})

    def _read_step(self) -> Step:
        return self._make_step({name: field.value for name, field in self._fields.items()})

    def _make_plan(self, values: Mapping[str, Any]) -> Plan:
        for field in self._fields.values():
            if field.problem:
                raise ValueError(field.problem)
        layer = layers.image_with_id(self.viewer, self._fields["image"].check(values["image"]))
        if layer is None:
            raise ValueError(self.selection.prompt)
        return plan_of(self.state, layer, Settings((self._make_step(values),)))

    def apply(self) -> None:
        """Make the result in the background, add it as a layer, and emit `called`."""
        with self.reporting():
            plan = self._make_plan({name: field.value for name, field in self._fields.items()})
            self.status.say("")
            work = partial(results.compute_all, [plan])
            self.runner.start(work, lambda made: self.called.emit(self._keep(made)))

    def _keep(self, made: list[results.Result]) -> Image:
        added = self.session.keep(made)
        self.status.say(describe_added(added))
        return added[0]

    def _field_changed(self) -> None:
        self.status.say("")
        self._follow_image()
        if self._wants_preview:
            self._show_preview()
        self.refresh()

    def _preview_ticked(self, is_ticked: bool) -> None:
        self._wants_preview = is_ticked
        if is_ticked:
            self.session.previews.is_live = True
            self._show_preview()
        elif self._layer is not None and self._is_previewed:
            self.state.discard(self._layer)
        self.refresh()

    def _show_preview(self) -> None:
        if (layer := self._layer) is not None:
            self.state.tuner = self
            self.state.edit({layer: Settings((self._read_step(),))}, self.method)

    def _follow_image(self) -> None:
        """When the image is another one, drop the values that suited only the last."""
        layer = self._layer
        if layer is None or layers.id_of(layer) == self._followed:
            return
        self._followed, own = layers.id_of(layer), self.state.settings_of(layer).steps[0]
        own = own if own.method is None else self.state.settings_of(layer).reset().step
        step = replace(self._read_step(), **{name: getattr(own, name) for name in _IMAGE_OPTIONS})
        self._show_step(editing.fit_sizes(self.state, layer, step))

    def _show_step(self, step: Step) -> None:
        layer = self._layer
        grid = () if layer is None else options.spatial_grid(self.viewer, layer, step)
        self.parameters.show_values(step.parameters, grid)
        self.options_form.show_step(layer, step)
        self.option_fold.summarize(", ".join(self.options_form.list_in_use(step)))

    def subscribe(self) -> None:
        self.subscriptions.add(self.search.recolor, self.viewer.events.theme)

    def refresh(self) -> None:
        image, selected = self._fields["image"], list(map(layers.id_of, self.selection.images))
        image.reset_choices()
        if selected and (selected != self._selected or self._layer is None):
            image.show_value(selected[0])
        self._selected = selected
        self._follow_image()
        layer, step = self._layer, self._read_step()
        if layer is not None and (pending := self.state.pending.get(layers.id_of(layer))):
            if self._is_previewed:  # the histogram's handles, or undo, may have changed it
                step = pending.step
            elif (first := pending.steps[0]).method is None:  # only black and white are set
                step = replace(step, value_range=first.value_range, percentiles=first.percentiles)
        self._show_step(step)
        self.preview.setChecked(self._is_previewed and self.session.previews.is_live)
        self.apply_button.enabled = layer is not None and not self.runner.is_busy

    def recompute(self) -> None:
        layer, hint = self._layer, Hint(METHODS[self.method].use)
        origin = layer and self.state.origin_of(self.state.front_of(layer))
        fit = origin.fit if origin and origin.plan.settings.step == self._read_step() else None
        search = fit.search if isinstance(fit, Fit) else None
        self.search.show_search(search)
        if search:
            self.parameters.show_found(search.parameter, search.best)
        if layer is None:
            hint = Hint(self.selection.prompt)
        elif self._is_previewed and (problem := self.session.find_problem([layer])):
            hint = Hint(problem, is_error=True)
        elif self._is_previewed and (note := self.session.previews.get_note([layer])):
            hint = Hint(note)
        self.status.show_hint(hint)

    def destroy_plots(self) -> None:
        self.search.destroy_plot()


def _make_widget_class(name: str) -> type[MethodWidget]:
    class OneMethod(MethodWidget):
        """The widget of one method."""

        def __init__(self, napari_viewer: Viewer | None = None) -> None:
            super().__init__(napari_viewer, name)

    OneMethod.__name__ = OneMethod.__qualname__ = name
    return OneMethod


globals().update({name: _make_widget_class(name) for name in METHODS})
