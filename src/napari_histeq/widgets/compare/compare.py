"""The compare panel."""

from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image, Labels

from napari_histeq.core import AIMS, Aim, aim_at_objects
from napari_histeq.core.util.arrays import Array
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.runner import Runner
from napari_histeq.viewer.display.comparison import Comparison, Trial
from napari_histeq.viewer.display.stage import Shown
from napari_histeq.viewer.results import results
from napari_histeq.viewer.results.description import ShownChannel
from napari_histeq.viewer.results.figure import Subject
from napari_histeq.viewer.state import tasks
from napari_histeq.viewer.state.automatic import OpenStep
from napari_histeq.viewer.state.plans import plan_of
from napari_histeq.viewer.state.settings import Range, Settings, Step
from napari_histeq.widgets.common.docks import open_panel
from napari_histeq.widgets.common.figure_dialog import open_figure
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import Chooser, Text, button, column, row
from napari_histeq.widgets.common.unseen_notice import UnseenNotice
from napari_histeq.widgets.compare.gallery import Gallery
from napari_histeq.widgets.compare.trial_chooser import TrialChooser
from napari_histeq.widgets.forms.options_form import OptionsForm

GALLERY_HINT = "Click to see one, Ctrl-click for more. Add as layers keeps them, for Metrics too."


class CompareWidget(Panel):
    """Tries many methods on the active layer, and ranks them."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Compare")
        self.trials: list[Trial] = []
        self._task: tasks.Task | None = None
        self._inputs: object = None
        self._aims: list[Aim] = list(AIMS)
        self._is_on_other_layer = False
        self.stage, self._slice_runner = self.session.stage, self.own(Runner())

        self.unseen = UnseenNotice(self.session)
        self.meaning = Text(style="font-size: 8pt")
        self.trial_chooser, self.options_form = TrialChooser(), OptionsForm(self, has_output=False)
        self.compare_button = button("Compare", "Try them all on this image.", self.compare)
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
        self.leave_button = button("Leave", "Put the viewer back as it was.", self.clear_canvas)
        self._setup = column(self.trial_chooser, self.options_form, self.compare_button)
        self._setup_button = button(
            "Settings…", "Show what is tried, and how.", partial(self._show_setup, True)
        )
        self._ranking = column(
            row(Text("Rank by", wraps=False), self.aim, self._setup_button), self.meaning
        )
        self._actions = column(
            row(self.grid, self.leave_button),
            row(self.open_button, self.add_button, self.figure_button),
        )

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
            *(self.heading, self.unseen, self._setup, self._ranking, self.gallery),
            *(self.status, self.progress, self.flip_bar, self._actions),
        )
        self.native.layout().setStretchFactor(self.gallery, 1)
        self._offer_aims([])

    def _show_setup(self, is_shown: bool) -> None:
        """Show or hide the settings, which give way to the results on a small screen."""
        self._setup.setVisible(is_shown)
        self._setup_button.native.setVisible(not is_shown)

    def _settings_of(self, layer: Image) -> Settings:
        """What every trial starts from: the user's own options, and any steps before."""
        settings = self.state.settings_of(layer).with_step_cleared()
        steps = [step.edited(shared_with=()) for step in settings.steps[: settings.at + 1]]
        return Settings(tuple(steps), settings.at)

    def _inputs_of(self, layer: Image) -> object:
        """The settings and inputs that a comparison depends on, to detect when it is stale."""
        *earlier, step = self._settings_of(layer).steps
        mask = layers.mask_with_id(self.viewer, step.mask)
        limits = step.range is Range.CONTRAST_LIMITS and list(layer.contrast_limits)
        step = step.edited(dtype=None, quick=None, display_only=False)
        return earlier, step, mask is not None and self.state.version_of(mask), limits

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
        self.say_subject(self.selection.images[:1])
        if layer is not None and (earlier := self._settings_of(layer).steps[:-1]):
            self.heading.say(
                f"{self.heading.text()}, after {', '.join(x.method or '' for x in earlier)}"
            )
        self.options_form.show_step(
            layer, Step() if layer is None else self._settings_of(layer).step
        )
        self.compare_button.enabled = layer is not None and not self.runner.is_busy
        has_method = any(trial.fit for trial in self.gallery.selected())
        self.add_button.enabled = self.figure_button.enabled = (
            has_method and not self.runner.is_busy
        )
        self.open_button.enabled = has_method
        self.leave_button.enabled = self.stage.is_active

    def compare(self) -> None:
        with self.reporting():
            viewer, state, layer = self.viewer, self.state, self.selection.required()[0]
            settings, is_lazy = self._settings_of(layer), layers.is_lazy_layer(layer)
            scope = tasks.task_of(state, layer, settings).region
            scope = tasks.in_visible_channel(viewer, layer, settings.step, scope)
            make_task = tasks.slice_task if is_lazy else partial(tasks.region_task, region=scope)
            task, visible = (
                make_task(state, layer, settings),
                geometry.visible_region(viewer, layer),
            )
            outlines = [x for x in viewer.layers if isinstance(x, Labels)]
            comparison = Comparison(
                OpenStep.of(state, task),
                {
                    label: settings.with_step(settings.step.edited(method=name, parameters=values))
                    for label, name, values in self.trial_chooser.chosen()
                },
                not self.trial_chooser.is_sweep,
                task.index_of(visible) or (),
                geometry.displayed_axes(viewer, layer),
                {layers.id_of(x): tasks.covered_by(viewer, x, task, visible) for x in outlines},
            )
            self._clear_trials()
            self._task, self._inputs = task, self._inputs_of(layer)
            self._offer_aims(outlines)

            def work() -> None:
                for trial in comparison.run():
                    self.runner.post(partial(self._add_trial, trial))

            note = "The figures are estimates, from the visible slice alone. " * is_lazy
            self.runner.start(work, lambda _: self.status.say(note + self._instructions()))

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
        self.meaning.say(aim.meaning)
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
            self.stage.leave()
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
            self.stage.show(
                task, region, [Shown(x.title, data, x.limits, x.fit) for x, data in pairs]
            )
            if len(wanted) > 1:
                self.status.say("")
            self.refresh()

        self._slice_runner.start(lambda: [trial.slice(local) for trial in wanted], show)

    def recompute(self) -> None:
        self.unseen.refresh()

    def subscribe(self) -> None:
        self.subscriptions.add(self._moved, self.state.moved)

    def _moved(self) -> None:
        if self.stage.is_active and self._task:
            if self._task.visible_index(self.viewer):
                self._update_canvas()
            else:  # only one slice, or one channel, was compared
                self.clear_canvas()

    def add_layers(self) -> None:
        """Add the selected results as full layers, even if only one slice was compared."""
        if not self._task:
            return
        with self.reporting():
            layer, chosen = self._task.layer, reversed(self.gallery.selected())
            plans = [plan_of(self.state, layer, x.settings) for x in chosen if x.settings]
            self.clear_canvas()

            def add(made: list[results.Result]) -> None:
                visibility = self.session.visibility
                visibility.choose([results.add_result(self.state, visibility, x) for x in made][-1])
                self.status.say(f"Added {len(made)} layer{'s' * (len(made) > 1)}.")

            self.runner.start(partial(results.compute_all, plans), add)

    def _figure(self) -> None:
        def subjects() -> list[Subject]:
            assert self._task is not None
            layer, picks = self._task.layer, [x for x in self.gallery.selected() if x.settings]
            if self.grid.value:  # in grid mode the camera frames the cells, not the image
                self.clear_canvas()
            return [
                Subject(x.title, [ShownChannel(layer, plan_of(self.state, layer, x.settings), None)])
                for x in picks
            ]

        open_figure(self, subjects)

    def open_in_enhance(self) -> None:
        settings = next((x.settings for x in self.gallery.selected() if x.settings), None)
        if settings and self._task:
            layer = self._task.layer
            self.clear_canvas()
            self.viewer.layers.selection.active = layer
            self.session.previews.is_live = True
            current = self.state.settings_of(layer).with_step_cleared()
            steps = (*settings.steps, *current.steps[current.at + 1 :])
            sharing = tuple(step.edited(shared_with=current.step.shared_with) for step in steps)
            self.state.edit({layer: replace(settings, steps=sharing)})
            open_panel(self.viewer, "enhance")

    def clear_canvas(self) -> None:
        self._slice_runner.cancel()
        with self.grid.changed.blocked():
            self.grid.value = False
        self.gallery.clearSelection()
        self.stage.leave()
        self.refresh()

    def covered(self) -> None:
        self.clear_canvas()
