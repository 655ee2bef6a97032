"""The compare panel."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Slider

from napari_histeq.core import AIMS
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, Region
from napari_histeq.viewer import geometry, results, tasks
from napari_histeq.viewer.choices import Range, choices_of
from napari_histeq.viewer.jobs import Runner
from napari_histeq.viewer.stage import FLIP_KEY, Stage, curtain
from napari_histeq.viewer.trials import Trial, run_trials
from napari_histeq.widgets.docks import open_panel
from napari_histeq.widgets.gallery import Gallery
from napari_histeq.widgets.options_form import OptionsForm
from napari_histeq.widgets.panel import Panel
from napari_histeq.widgets.parts import Chooser, Progress, Text, button, column, row
from napari_histeq.widgets.trial_chooser import TrialChooser

CURTAIN_STEPS = 200


def _settings_of(layer: Any) -> Any:
    """All choices that a comparison depends on."""
    choices = replace(choices_of(layer), dtype=None, quick=None)
    return choices, list(layer.contrast_limits) if choices.range is Range.CONTRAST_LIMITS else None


class CompareWidget(Panel):
    """Tries many methods on the active layer, and ranks them."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Compare")
        self.trials: list[Trial] = []
        self._task: tasks.Task | None = None
        self._staged: tuple[Region, dict[Trial, Array]] | None = None
        self._settings: Any = None
        self._is_flipped = self._is_elsewhere = False
        self.stage = Stage(self.viewer, self.flip)
        self._stager = self.own(Runner())

        self.heading, self.formula = Text(style="font-weight: bold"), Text(style="font-size: 8pt")
        self.trial_chooser = TrialChooser()
        self.options_form = OptionsForm(self.viewer, has_output=False)
        self.compare_button = button("Compare", "Try them all on this image.", self.compare)
        self.progress = Progress(self.runner, self.runner.cancel)
        self.aim = Chooser(
            [(x.title, i) for i, x in enumerate(AIMS)], tooltip="What you want from the result."
        )
        self.gallery = Gallery()
        self.grid = CheckBox(
            text="Grid", tooltip="Show the selected results, or all, side by side."
        )
        self.curtain = Slider(
            min=0,
            max=CURTAIN_STEPS,
            readout=False,
            tooltip="The curtain: draw the original over the result, from the left.",
        )
        self.flip_button = button(
            f"Flip ({FLIP_KEY})", "Switch between the result and the original.", self.flip
        )
        self.add_button = button(
            "Add as layers", "Add the selected results as stacked layers.", self.add_layers
        )
        self.open_button = button(
            "Open in Enhance", "Go on with this method, to tune it.", self.open_in_enhance
        )
        self.leave_button = button("Leave", "Put the viewer back as it was.", self.put_away)
        self._setup = column(self.trial_chooser, self.options_form, self.compare_button)
        self._setup_button = button(
            "Settings…", "Show what is tried, and how.", partial(self._show_setup, True)
        )
        self._ranking = column(
            row(Text("Rank by", wraps=False), self.aim, self._setup_button), self.formula
        )
        self._actions = column(
            row(self.grid, self.flip_button, Text("Wipe", wraps=False), self.curtain),
            row(self.add_button, self.open_button, self.leave_button),
        )

        self.trial_chooser.kind.changed.connect(
            lambda _: self._forget("Press Compare to try these.")
        )
        self.aim.changed.connect(self._fill)
        self.gallery.itemSelectionChanged.connect(self._restage)
        self.gallery.itemDoubleClicked.connect(lambda _: self.open_in_enhance())
        self.grid.changed.connect(self._restage)
        self.curtain.changed.connect(self._draw_stage)
        self.runner.busy_changed.connect(lambda _: self.refresh())
        self._show_setup(True)
        self.arrange(
            self.heading,
            self._setup,
            self.progress,
            self._ranking,
            self.gallery,
            self.status,
            self._actions,
        )
        self.native.layout().setStretchFactor(self.gallery, 1)
        self._fill()

    def _show_setup(self, is_shown: bool) -> None:
        """The settings and the results take turns, so that either fits a small screen."""
        self._setup.setVisible(is_shown)
        self._setup_button.native.setVisible(not is_shown)

    def refresh(self) -> None:
        if not self.is_attached:
            return
        if self._task and not self._task.is_current(self.viewer):
            self._forget()
        elif self._task and self._settings != _settings_of(self._task.layer):
            self._forget("The options have changed; compare again.")
        layer = self.follower.layer
        is_elsewhere = self._task is not None and layer is not self._task.layer
        if is_elsewhere != self._is_elsewhere:  # the results wait until their layer is selected
            self._is_elsewhere = is_elsewhere
            self.put_away()
            self._show_setup(is_elsewhere or not self.trials)
            self._fill()
        self.heading.say(self.follower.need if layer is None else f"Image: {layer.name}")
        self.options_form.show_layer(self.follower.latest, is_spatial=True)
        self.compare_button.enabled = layer is not None and not self.runner.is_busy
        has_method = any(trial.fit for trial in self.gallery.selected())
        self.add_button.enabled = has_method and not self.runner.is_busy
        self.open_button.enabled = has_method
        self.flip_button.enabled = self.curtain.enabled = has_method and not self.grid.value
        self.leave_button.enabled = self.stage.is_active

    def compare(self) -> None:
        with self.reporting():
            layer, chosen = self.follower.layer, self.trial_chooser.chosen()
            is_lazy = tasks.is_lazy_layer(layer)
            task = (tasks.glance if is_lazy else tasks.prepare)(self.viewer, layer).with_options(
                dtype=None
            )
            requests = [(label, task.request(name, **values)) for label, name, values in chosen]
            region: Any = task.local(geometry.visible_region(self.viewer, layer))
            screen_axes = geometry.displayed_axes(self.viewer, layer)
            self._forget()
            self._task, self._settings = task, _settings_of(layer)

            def work() -> None:
                for trial in run_trials(task, requests, region, screen_axes):
                    self.runner.post(partial(self._arrived, trial))

            note = "The figures are estimates, from the visible slice alone. " * is_lazy
            self.runner.start(work, lambda _: self.status.say(f"{note}Click a result to see it."))

    def _arrived(self, trial: Trial) -> None:
        if not self.trials:
            self._show_setup(False)
        self.trials.append(trial)
        self._fill()

    def edited(self) -> None:
        if self._task and self._task.mask is not None:
            self._forget("The mask may have changed; compare again.")

    def _forget(self, reason: str = "") -> None:
        self._task, self.trials = None, []
        self.runner.cancel()
        self.put_away()
        self.status.say(reason)
        self._show_setup(True)
        self._fill()

    def _fill(self, *_: Any) -> None:
        aim, colormap, aspect = AIMS[self.aim.value], None, 1.0
        if self._task:
            layer = self._task.layer
            down, across = geometry.displayed_axes(self.viewer, layer)[-2:]
            colormap, aspect = layer.colormap, abs(layer.scale[down] / layer.scale[across])
        self.formula.say(aim.formula)
        trials = [] if self._is_elsewhere else self.trials
        self.gallery.fill(trials, aim, colormap, aspect)
        for part in (self._ranking, self._actions):
            part.setVisible(bool(trials))

    def _on_stage(self) -> list[Trial]:
        """The original, and the results that the viewer is to show."""
        ranked = [trial for trial in self.gallery.trials if trial.fit]
        selected = [trial for trial in self.gallery.selected() if trial.fit]
        if self.grid.value:
            return [self.trials[0], *(selected if len(selected) > 1 else ranked)]
        current = self.gallery.current()
        return [self.trials[0], *([current] if current in selected else selected[:1])]

    def _restage(self, *_: Any) -> None:
        self._is_flipped = False
        if self._task and (self.grid.value or self.gallery.selected()):
            with self.reporting():
                self._stage_slice(self._task)
        else:
            self.stage.leave()
        self.refresh()

    def _stage_slice(self, task: tasks.Task) -> None:
        if not any(trial.fit for trial in self.trials):
            return
        if not task.visible(self.viewer):
            geometry.go_to(self.viewer, task.layer, task.region)
        local = task.visible(self.viewer)
        if local is None:
            raise ValueError("the results are of another view of this image; compare again")
        wanted, region = self._on_stage(), geometry.visible_region(self.viewer, task.layer)

        def staged(pictures: dict[Trial, Array]) -> None:
            self._staged = region, pictures
            self._draw_stage()

        self._stager.start(lambda: {x: x.slice(local) for x in wanted}, staged)

    def _draw_stage(self, *_: Any) -> None:
        if not self._staged or not self._task:
            return
        (region, pictures), layer = self._staged, self._task.layer
        shown = [(trial.label, data, trial.fit) for trial, data in pictures.items()]
        if not self.grid.value:
            original, (label, result, fit) = shown[0][1], shown[-1]
            share = 1.0 if self._is_flipped else self.curtain.value / CURTAIN_STEPS
            name = {0.0: label, 1.0: "original"}.get(share, f"original | {label}")
            shown = [
                (
                    name,
                    curtain(self.viewer, layer, np.asarray(original, result.dtype), result, share),
                    fit,
                )
            ]
        limits = next(trial.fit.working_range for trial in self.trials if trial.fit)
        self.stage.show(self._task, region, limits, shown)
        self.refresh()

    def moved(self) -> None:
        if self.stage.is_active and self._task:
            if self._task.visible(self.viewer):
                self._restage()
            else:  # only one slice was compared
                self.put_away()

    def flip(self) -> None:
        self._is_flipped = not self._is_flipped
        self._draw_stage()

    def _chosen(self) -> list[tuple[str, str, Any]]:
        """(label, method, parameters) of the selected results."""
        requests = [(x.label, x.fit.request) for x in self.gallery.selected() if x.fit]
        return [(label, request.method.name, request.parameters) for label, request in requests]

    def add_layers(self) -> None:
        """Of the whole scope, even where the comparison saw only a slice."""
        if not self._task:
            return
        with self.reporting():
            task, chosen = tasks.prepare(self.viewer, self._task.layer), self._chosen()
            visible = task.visible(self.viewer)
            requests = [task.request(name, **parameters) for _, name, parameters in chosen]
            self.put_away()

            def work() -> list[results.Result]:
                made = []
                with progress.stage("Enhancing", len(requests)) as step:
                    for request in requests:
                        made.append(results.compute(task, request, visible))
                        step(1)
                return made

            def add(made: list[results.Result]) -> None:
                for (label, name, _), result in zip(chosen, made, strict=True):
                    results.add_result(
                        self.viewer, result, name if label == name else f"{name} {label}"
                    )
                self.status.say(f"Added {len(made)} layer{'s' * (len(made) > 1)}.")

            self.runner.start(work, add)

    def open_in_enhance(self) -> None:
        chosen = self._chosen()
        if not chosen or not self._task:
            return
        self.put_away()
        self.viewer.layers.selection.active = self._task.layer
        enhance = open_panel(self.viewer, "enhance")
        enhance.set_method(chosen[0][1])
        enhance.parameters.set_values(chosen[0][2])
        enhance.live.value = True

    def put_away(self) -> None:
        self._stager.cancel()
        self._staged = None
        with self.grid.changed.blocked(), self.curtain.changed.blocked():
            self.grid.value, self.curtain.value = False, 0
        self.gallery.clearSelection()
        self.stage.leave()
        self.refresh()

    def covered(self) -> None:
        self.put_away()
