"""The Compare panel: many methods on one image, or a study of several images."""

from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image, Labels

from napari_histeq.core import AIMS, METRICS, Aim, aim_at_objects
from napari_histeq.core.util.arrays import Array
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.runner import Runner
from napari_histeq.viewer.display.stage import Pane
from napari_histeq.viewer.display.trials import Trial, TrialRun
from napari_histeq.viewer.results import results
from napari_histeq.viewer.results.description import ShownChannel
from napari_histeq.viewer.results.figure import Subject
from napari_histeq.viewer.state import tasks
from napari_histeq.viewer.state.auto_steps import read_auto_settings
from napari_histeq.viewer.state.automatic import OpenStep, settings_up_to
from napari_histeq.viewer.state.editing import with_method
from napari_histeq.viewer.state.plans import Plan, plan_of
from napari_histeq.viewer.state.settings import AUTO, Settings, Step
from napari_histeq.widgets.common.docks import open_panel
from napari_histeq.widgets.common.figure_dialog import open_figure
from napari_histeq.widgets.common.file_dialogs import ask_for_recipe, ask_save_path
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import (
    Chooser,
    Text,
    button,
    column,
    count_text,
    menu_button,
    row,
)
from napari_histeq.widgets.common.status import Hint
from napari_histeq.widgets.compare import exports
from napari_histeq.widgets.compare.gallery import Gallery
from napari_histeq.widgets.compare.trial_chooser import TrialChooser
from napari_histeq.widgets.forms.options_form import OUTPUT_OPTIONS, RANGE_OPTIONS
from napari_histeq.widgets.forms.selection_options import SelectionOptions

GALLERY_HINT = "Click to see one, Ctrl-click for more. Add as layers keeps them, for Metrics too."


class CompareWidget(Panel):
    """Tries many methods on the active layer, and ranks them."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Compare", status_lines=2)
        self.trials: list[Trial] = []
        self._task: tasks.Task | None = None
        self._inputs: object = None
        self._aims: list[Aim] = list(AIMS)
        self._is_on_other_layer = False
        self.stage, self._slice_runner = self.session.stage, self.own(Runner())

        self.heading = Text(style="font-weight: bold")
        self.trial_chooser = TrialChooser()
        self.option_fold = SelectionOptions(self, None, (*OUTPUT_OPTIONS, *RANGE_OPTIONS))
        self.compare_button = button("Compare", "Try them all on this image.", self.compare)
        tip = "Try them all on every selected image, and save the tables, graphs and pictures."
        self.study_button = button("Study…", tip, self._ask_for_study)
        self.trial_chooser.recipe_entry.triggered.connect(self._ask_for_recipe)
        graphs = {x.title: partial(self._ask_for_graph, [key]) for key, x in METRICS.items()}
        graphs["All metrics"] = partial(self._ask_for_graph, list(METRICS))
        self.graph_button = menu_button("Graph", "Save a metric against the parameter.", graphs)
        self.aim = Chooser(tooltip="What you want from the result.")
        self.gallery = Gallery()
        self.grid = CheckBox(
            text="Grid",
            tooltip="Show the selected results beside the original; with none selected, all. "
            "Up to five zoom together.",
        )
        self.add_button = button("Add as layers", "Add the selected results.", self.add_layers)
        self.open_button = button(
            "Tune", "Go on with this method in Enhance.", self.open_in_enhance
        )
        self.figure_button = button(
            "Figure…", "The selected results beside the original, for print.", self._figure
        )
        self._setup = column(
            self.trial_chooser, self.option_fold, row(self.compare_button, self.study_button)
        )
        self._setup_button = button(
            "Settings…", "Show what is tried, and how.", partial(self._show_setup, True)
        )
        self._ranking = row(
            Text("Rank by", wraps=False), self.aim, self._setup_button, self.graph_button
        )
        self._actions = row(self.grid, self.open_button, self.add_button, self.figure_button)

        self.trial_chooser.kind.changed.connect(
            lambda _: self._clear_trials("Press Compare to try these.")
        )
        self.aim.changed.connect(self._fill)
        self.gallery.itemSelectionChanged.connect(self._update_canvas)
        self.gallery.itemDoubleClicked.connect(lambda _: self.open_in_enhance())
        self.grid.changed.connect(self._update_canvas)
        self.runner.busy_changed.connect(lambda _: self.refresh())
        self._show_setup(True)
        self.arrange(
            self.heading, self._setup, self._ranking, self.gallery, self.status, self._actions
        )
        self.native.layout().setStretchFactor(self.gallery, 1)
        self._offer_aims([])

    def _show_setup(self, is_shown: bool) -> None:
        """Show or hide the settings, which give way to the results on a small screen."""
        self._setup.setVisible(is_shown)
        self._setup_button.native.setVisible(not is_shown)

    def _settings_of(self, layer: Image) -> Settings:
        """Return what every trial starts from: the steps before the open one, and its options."""
        settings = self.state.settings_of(layer)
        steps = (*settings.steps[: settings.at], settings.step.without_method())
        return Settings(tuple(replace(step, shared_with=()) for step in steps), settings.at)

    def _inputs_of(self, layer: Image) -> object:
        """Return all that a comparison depends on, to detect when it is stale."""
        *earlier, step = self._settings_of(layer).steps
        mask = layers.mask_with_id(self.viewer, step.mask)
        step = replace(step, dtype=None, quick=None, display_only=False)
        return earlier, step, mask is not None and self.state.version_of(mask)

    def refresh(self) -> None:
        if self._task and not self._task.is_current(self.viewer):
            self._clear_trials()
        elif self._task and self._inputs != self._inputs_of(self._task.layer):
            self._clear_trials("The options have changed; compare again.")
        layer = self.selection.first
        is_on_other_layer = self._task is not None and layer is not self._task.layer
        if is_on_other_layer != self._is_on_other_layer:  # results show only for their own layer
            self._is_on_other_layer = is_on_other_layer
            self.clear_canvas()
            self._show_setup(is_on_other_layer or not self.trials)
            self._fill()
        settings = Settings((Step(),)) if layer is None else self._settings_of(layer)
        heading = "" if layer is None else f"Image: {layer.name}"
        if earlier := [step.method for step in settings.steps[:-1] if step.method]:
            heading += f", after {', '.join(earlier)}"
        if len(self.selection.images) > 1:  # a study may be wanted
            heading += " (a study takes all)"
            self._show_setup(True)
        self.heading.say(heading)
        self.option_fold.show_step(settings.step)
        self.compare_button.enabled = layer is not None and not self.runner.is_busy
        self.study_button.enabled = self.compare_button.enabled
        self.study_button.text = f"Study of {count_text(len(self.selection.images), 'image')}…"
        self.graph_button.setVisible(self.trial_chooser.is_sweep and bool(self.trials))
        self.graph_button.setEnabled(not self.runner.is_busy)
        has_method = any(trial.fit for trial in self.gallery.selected())
        self.add_button.enabled = self.figure_button.enabled = (
            has_method and not self.runner.is_busy
        )
        self.open_button.enabled = has_method
        if layer is None:
            self.status.show_hint(Hint(self.selection.prompt))
        elif self.stage.owner is self:
            self.status.show_hint(Hint(GALLERY_HINT, "Leave", self.clear_canvas))
        else:
            self.status.show_hint(Hint())

    def compare(self) -> None:
        """Try the chosen methods or values on the first selected image, in the background."""
        self.when_ready(self._start_trials)

    def _start_trials(self) -> None:
        viewer, state, layer = self.viewer, self.state, self.selection.required()[0]
        settings, is_lazy = self._settings_of(layer), layers.is_lazy_layer(layer)
        spelled_out = settings_up_to(state, layer, settings, settings.at)
        if is_lazy:
            task = tasks.slice_task(state, layer, spelled_out)
        else:
            scope = tasks.task_of(state, layer, spelled_out).region
            scope = tasks.in_visible_channel(viewer, layer, settings.step, scope)
            task = tasks.region_task(state, layer, spelled_out, scope)
        candidates = {
            label: settings.with_step(replace(settings.step, method=name, parameters=values))
            for label, name, values in self.trial_chooser.chosen()
        }
        auto = None
        if self.trial_chooser.has_auto:
            step = with_method(state, layer, settings.step, AUTO)
            auto = settings.with_step(step), read_auto_settings(layer, step)
        visible = geometry.visible_region(viewer, layer)
        outlines = [x for x in viewer.layers if isinstance(x, Labels)]
        trials = TrialRun(
            OpenStep.of(state, task),
            candidates,
            auto,
            task.index_of(visible) or (),
            geometry.displayed_axes(viewer, layer),
            {layers.id_of(x): tasks.covered_by(viewer, x, task, visible) for x in outlines},
        )
        self._clear_trials()
        self._task, self._inputs = task, self._inputs_of(layer)
        self._offer_aims(outlines)

        def work() -> None:
            for trial in trials.run():
                self.runner.post(partial(self._add_trial, trial))

        note = "The figures are estimates, from the visible slice alone. " if is_lazy else ""
        self.runner.start(work, lambda _: self.status.say(note + self._instructions()))

    def _ask_for_recipe(self) -> None:
        if path := ask_for_recipe(self):
            with self.reporting():
                self.trial_chooser.add_recipe(path)

    def _ask_for_study(self) -> None:
        if path := ask_save_path(self, "Save the study", "study", exports.STUDY_KINDS):
            with self.reporting():
                exports.write_study(self, self.trial_chooser, path)

    def _ask_for_graph(self, keys: list[str]) -> None:
        if path := ask_save_path(self, "Save the graph", "graph", exports.GRAPH_KINDS):
            with self.reporting():
                exports.write_graph(self, self.trials, self.trial_chooser.kind.value, keys, path)

    def _instructions(self) -> str:
        image = self.trials[0].image if self.trials else None
        if image is None or image.unjudged is None:
            return GALLERY_HINT
        return f"{image.unjudged[0]:g} is padding, and is not judged. {GALLERY_HINT}"

    def _offer_aims(self, outlines: list[Labels]) -> None:
        self._aims = [*AIMS, *(aim_at_objects(layers.id_of(x), f"“{x.name}”") for x in outlines)]
        self.aim.offer([(aim.title, index) for index, aim in enumerate(self._aims)])
        self._fill()

    def _add_trial(self, trial: Trial) -> None:
        if not self.trials:
            self._show_setup(False)
        self.trials.append(trial)
        self._fill()

    def _clear_trials(self, reason: str = "") -> None:
        self._task, self.trials = None, []
        self.runner.cancel()
        self.clear_canvas()
        self.status.say(reason)
        self._show_setup(True)
        self._fill()

    def _fill(self, *_: Any) -> None:
        aim, colormap, aspect = self._aims[self.aim.value or 0], None, 1.0
        if self._task:
            layer = self._task.layer
            down, across = geometry.displayed_axes(self.viewer, layer)[-2:]
            colormap, aspect = layer.colormap, abs(layer.scale[down] / layer.scale[across])
        self.aim.tooltip = aim.meaning
        trials = [] if self._is_on_other_layer else self.trials
        self.gallery.fill(trials, aim, colormap, aspect)
        for part in (self._ranking, self._actions):
            part.setVisible(bool(trials))

    def _trials_to_show(self) -> list[Trial]:
        selected, current = self.gallery.selected(), self.gallery.current()
        if not self.grid.value:
            return [current] if current in selected else selected[:1]
        chosen = selected if any(trial.fit for trial in selected) else self.gallery.trials
        return [self.trials[0], *(trial for trial in chosen if trial.fit)]

    def _update_canvas(self, *_: Any) -> None:
        if self._task and (self.grid.value or self.gallery.selected()):
            with self.reporting():
                self._stage_slice(self._task)
        else:
            self._slice_runner.cancel()
            self.stage.leave(self)
        self.refresh()

    def _stage_slice(self, task: tasks.Task) -> None:
        if not task.visible_index(self.viewer):
            geometry.go_to(self.viewer, task.layer, task.region)
        local = task.visible_index(self.viewer)
        if local is None:
            raise ValueError("the results are of another view of this image; compare again")
        wanted, region = self._trials_to_show(), geometry.visible_region(self.viewer, task.layer)
        if len(wanted) > 1:  # building a grid blocks the main thread, so no progress bar
            self.status.say(f"Laying out {len(wanted)} pictures…")
            self.status.repaint()

        def show(slices: list[Array]) -> None:
            pairs = zip(wanted, slices, strict=True)
            self.session.comparison.set_mode(None)
            self.stage.show(
                [Pane(x.title, data, x.limits, task, region) for x, data in pairs], self
            )
            if len(wanted) > 1:
                self.status.say("")
            self.refresh()

        self._slice_runner.start(lambda: [trial.slice(local) for trial in wanted], show)

    def subscribe(self) -> None:
        self.subscriptions.add(self._moved, self.state.moved)

    def _moved(self) -> None:
        if self.stage.owner is self and self._task:
            if self._task.visible_index(self.viewer):
                self._update_canvas()
            else:  # only one slice, or one channel, was compared
                self.clear_canvas()

    def add_layers(self) -> None:
        """Add the selected results as full layers, even if only one slice was compared."""
        if not self._task:
            return
        layer, chosen = self._task.layer, self.gallery.selected()[::-1]
        self.clear_canvas()

        def add(made: list[results.Result]) -> None:
            self.status.say(f"Added {count_text(len(self.session.keep(made)), 'layer')}.")

        with self.reporting():
            plans = [self._plan_trial(layer, trial) for trial in chosen if trial.settings]
            self.runner.start(partial(results.compute_all, plans), add)

    def _plan_trial(self, layer: Image, trial: Trial) -> Plan:
        """Plan a trial for the whole layer. Auto keeps to what it chose in the comparison."""
        return plan_of(self.state, layer, trial.settings, trial.examination)

    def _figure(self) -> None:
        def subjects() -> list[Subject]:
            assert self._task is not None
            layer, picks = self._task.layer, [x for x in self.gallery.selected() if x.settings]
            if self.grid.value:  # in grid mode the camera frames the cells, not the image
                self.clear_canvas()
            return [
                Subject(x.title, [ShownChannel(layer, self._plan_trial(layer, x), None)])
                for x in picks
            ]

        open_figure(self, subjects)

    def open_in_enhance(self) -> None:
        """Give the image the selected trial's settings, and go to the Enhance panel."""
        settings = next((x.settings for x in self.gallery.selected() if x.settings), None)
        if settings and self._task:
            layer = self._task.layer
            self.clear_canvas()
            current = self.state.settings_of(layer)
            steps = (*settings.steps, *current.steps[current.at + 1 :])
            sharing = tuple(replace(step, shared_with=current.step.shared_with) for step in steps)
            self.session.previews.is_live = True
            self.state.edit({layer: replace(settings, steps=sharing)})
            open_panel(self.viewer, "enhance")

    def clear_canvas(self) -> None:
        self._slice_runner.cancel()
        with self.grid.changed.blocked():
            self.grid.value = False
        self.gallery.clearSelection()
        self.stage.leave(self)
        self.refresh()

    def covered(self) -> None:
        self.clear_canvas()
