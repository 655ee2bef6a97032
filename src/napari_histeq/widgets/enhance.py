"""The widget of one method, and Enhance, which adds a choice of method."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox

from napari_histeq.core import METHODS, Fit, Request, Search
from napari_histeq.core.spec.catalogue import Family
from napari_histeq.viewer import results, tasks
from napari_histeq.viewer.jobs import Runner
from napari_histeq.viewer.preview import Preview, dismissed
from napari_histeq.widgets.manifest import method_label
from napari_histeq.widgets.options_form import OptionsForm
from napari_histeq.widgets.panel import Panel, scrolling
from napari_histeq.widgets.parameter_form import ParameterForm
from napari_histeq.widgets.parts import Progress, Text, button, column, row
from napari_histeq.widgets.recipe_menu import RecipeMenu


class MethodWidget(Panel):
    """The panel of one method: its controls, a preview and Apply."""

    def __init__(self, napari_viewer: Any, method: str, tab: str = "", chooser: Any = None) -> None:
        super().__init__(napari_viewer, tab or method)
        self.method = method
        self.heading, self.use, self.found = Text(style="font-weight: bold"), Text(), Text()
        self._forms: dict[str, ParameterForm] = {}
        self._form_holder, self._plot_holder = column(), column(self.found)
        self._search_plot: Any = None
        self.options_form = OptionsForm(self.viewer)
        self.live = CheckBox(
            text="Live preview", tooltip="Show the visible slice as Apply would make it."
        )
        self.display_only = CheckBox(
            text="Display only",
            tooltip="Apply the curve as a palette: nothing is copied, and hovering still reads "
            "the true values.",
        )
        self.apply_button = button("Apply", "Add the result as a new layer.", self.apply)
        self.recipes = RecipeMenu(self)
        self.progress = Progress(self.runner, self.cancel)
        self.preview = Preview(self.viewer, self._previewed)
        self.own(self.preview.runner).failed.connect(lambda _: self.preview.overlay.remove())
        self._compiler, self._compiled = Runner(), set[tuple[Any, ...]]()
        self._applying: tasks.Task | None = None
        self._shown_layer: Any = None
        self._is_dismissing = False

        self.live.changed.connect(self._toggle_preview)
        self.runner.busy_changed.connect(lambda _: self.refresh())
        self._show_method()
        top = [self.heading] if chooser is None else [self.heading, chooser]
        body = column(*top, self.use, self._form_holder, self.options_form, self._plot_holder)
        self.arrange(
            scrolling(body),
            self.status,
            self.progress,
            row(self.live, self.display_only),
            row(self.recipes.button, self.apply_button),
        )

    @property
    def parameters(self) -> ParameterForm:
        return self._forms[self.method]

    def set_method(self, method: str) -> None:
        if method != self.method:
            raise ValueError(f"these settings are for {method}; use them in the Enhance widget")

    def source(self) -> Any:
        if self.follower.layer is None:
            raise ValueError(self.follower.need)
        return self.follower.layer

    def job(self) -> tuple[tasks.Task, Request]:
        task = tasks.prepare(self.viewer, self.source())
        return task, task.request(self.method, **self.parameters.values())

    def apply(self) -> None:
        with self.reporting():
            task, request = self.job()
            self.live.value = False
            names, visible = self.parameters.layer_names(), task.visible(self.viewer)
            as_palette = self.display_only.value and self.display_only.enabled
            self.status.say("")
            self._applying = task
            self.runner.start(
                lambda: results.compute(task, request, visible, as_palette),
                lambda result: self._applied(result, names),
            )

    def cancel(self) -> None:
        self.runner.cancel()
        self.status.say("Cancelled.")

    def _applied(self, result: results.Result, names: dict[str, str]) -> None:
        layer = results.add_result(self.viewer, result, **names)
        basis = result.fit.basis
        note = f" The fit is {basis}." if tasks.is_lazy_layer(result.task.layer) else ""
        self.status.say(f"Added {layer.name}.{note}")
        self._show_search(result.fit)

    def _show_method(self) -> None:
        if self.method not in self._forms:
            self._forms[self.method] = ParameterForm(METHODS[self.method], self.schedule)
            self._form_holder.layout().addWidget(self.parameters)  # type: ignore[union-attr]
        for name, form in self._forms.items():
            form.setVisible(name == self.method)
        self.use.say(METHODS[self.method].use)
        self._show_search(None)

    def _show_search(self, fit: Fit | None) -> None:
        search: Search | None = fit.search if fit else None
        if search and self._search_plot is None:
            self._search_plot = self._plots().SearchPlot()
            self._plot_holder.layout().addWidget(self._search_plot)  # type: ignore[union-attr]
        self._plot_holder.setVisible(search is not None)
        if search and fit:
            chosen = search.best
            where = " for one of the slices" if len(fit.parts) > 1 else ""
            self.found.say(f"Automatic {search.parameter}{where}: {chosen:g}")
            self._search_plot.show_search(search, chosen)
            self._recolor()

    @staticmethod
    def _plots() -> Any:
        from napari_histeq.widgets import plots  # pyqtgraph is slow to import

        return plots

    def _recolor(self) -> None:
        if self._search_plot is not None:
            self._plots().follow_theme(self.viewer, self._search_plot, self._search_plot.plotItem)

    def subscribe(self) -> None:
        self.subscriptions.add(self._recolor, self.viewer.events.theme)
        self.subscriptions.add(self._dismissed, dismissed)

    def refresh(self) -> None:
        if not self.is_attached:
            return
        layer, entry = self.follower.layer, METHODS[self.method]
        if layer is not self._shown_layer:
            self._shown_layer = layer
            self.status.say("")
            self._show_search(None)
        self.heading.say(self.follower.need if layer is None else f"Image: {layer.name}")
        self.options_form.show_layer(self.follower.latest, not entry.is_curve)
        self.parameters.show_layer(self.viewer, self.follower.latest)
        self.apply_button.enabled = layer is not None and not self.runner.is_busy
        self.display_only.enabled = entry.is_curve and not (layer is not None and layer.rgb)
        if not self.runner.is_busy:
            self._applying = None
        elif self._applying and not self._applying.is_current(self.viewer):
            self.runner.cancel()
            self.status.say("The source layer was changed or removed, so its result was dropped.")
        shown = self.preview.overlay.layer
        if shown is not None and shown not in self.viewer.layers:  # the user deleted it
            self.live.value = False

    def edited(self) -> None:
        self.preview.forget()

    def recompute(self) -> None:
        layer = self.follower.layer
        if layer is not None and not self.live.value:
            self._compile_for(layer)
        if layer is None or not self.live.value:
            self.preview.clear()
            return
        try:
            self.preview.update(layer, self.method, self.parameters.values())
        except Exception:
            self.preview.clear()
            raise

    def _compile_for(self, layer: Any) -> None:
        """So that the first Apply finds its loops compiled."""
        wanted = (np.dtype(layer.dtype), layer.rgb, self.method)
        if wanted not in self._compiled and wanted[0].kind in "iuf":
            self._compiler.start(
                lambda: results.warm_up(*wanted), lambda _: self._compiled.add(wanted)
            )

    def _toggle_preview(self, is_on: bool) -> None:
        self.status.say("")
        if is_on:  # another tab's preview would cover this one
            self._is_dismissing = True
            dismissed.emit()
            self._is_dismissing = False
        else:
            self.preview.clear()
        self.schedule()

    def _dismissed(self) -> None:
        if not self._is_dismissing:
            self.put_away()

    def _previewed(self, fit: Fit, is_estimate: bool) -> None:
        estimate = "The preview is an estimate, from the visible slice alone."
        self.status.say(estimate if is_estimate else "")
        self._show_search(fit)

    def release(self) -> None:
        if self._search_plot is not None:
            self._plots().destroy(self._search_plot)
            self._search_plot = None

    def put_away(self) -> None:
        self.live.value = False


class EnhanceWidget(MethodWidget):
    """The panel in which any method can be chosen."""

    def __init__(self, napari_viewer: Any) -> None:
        chooser = method_chooser()
        super().__init__(napari_viewer, chooser.currentData(), "Enhance", chooser)
        self.chooser = chooser
        chooser.currentIndexChanged.connect(self._method_chosen)

    def set_method(self, method: str) -> None:
        self.chooser.setCurrentIndex(self.chooser.findData(method))

    def _method_chosen(self) -> None:
        if self.chooser.currentData():
            self.method = self.chooser.currentData()
            self.status.say("")
            self._show_method()
            self.refresh()
            self.schedule()


def method_chooser() -> QComboBox:
    """The methods, under a heading for each family."""
    chooser = QComboBox()
    chooser.setToolTip("The method. Not sure? Compare shows them all side by side.")
    chooser.setMaxVisibleItems(30)
    chooser.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    model: Any = chooser.model()
    for family in Family:
        chooser.addItem(f"— {family.value} —")
        model.item(chooser.count() - 1).setEnabled(False)
        for name, method in METHODS.items():
            if method.family is family:
                chooser.addItem(method_label(name), name)
                chooser.setItemData(chooser.count() - 1, method.use, Qt.ItemDataRole.ToolTipRole)
    chooser.setCurrentIndex(chooser.findData("he"))
    return chooser
