"""Apply, Save and Figure."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from napari.layers import Image

from napari_histeq.viewer.base import layers
from napari_histeq.viewer.files import writer
from napari_histeq.viewer.files.open_files import check_not_open
from napari_histeq.viewer.results import results
from napari_histeq.viewer.results.description import describe
from napari_histeq.viewer.results.figure import selected_subjects
from napari_histeq.viewer.state.editing import use_auto, with_partners
from napari_histeq.viewer.state.plans import Plan, plan_of
from napari_histeq.widgets.common.figure_dialog import open_figure
from napari_histeq.widgets.common.file_dialogs import ask_where_to_save
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import button

DROPPED = "The source layer was changed or removed, so its result was dropped."


def describe_added(added: Sequence[Image]) -> str:
    """Say which results were added, and for a lazy one what its fit is based on."""
    text = f"Added {added[0].name}." if len(added) == 1 else f"Added {len(added)} layers."
    record = added[0].metadata[layers.RECORD_KEY]
    basis = record.get("steps", [record])[0].get("fit")
    if basis and layers.is_lazy_layer(added[0]):
        text += f" The fit is {basis}."
    return text


class ResultActions:
    """Buttons that act on all selected images, each with its own settings and fit."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._state = panel, panel.state
        self._running: list[Plan] = []
        tip = "Keep the result as a layer. If nothing is chosen yet, Auto is used."
        self.apply_button = button("Apply", tip, self.apply)
        tip = "Write what is shown to a file, with all its channels."
        self.save_button = button("Save…", tip, lambda: panel.when_ready(self._ask_save))
        tip = "Before and after for print, of the slice and region in view."
        subjects = partial(selected_subjects, panel.state, panel.selection)
        self.figure_button = button("Figure…", tip, lambda: open_figure(panel, subjects))
        tip = "Add it as a layer, to look at, or to save and use as a flat another day."
        self.flat_button = button("Show the estimated lighting", tip, self._show_flat)

    def refresh(self) -> None:
        """Enable the buttons that can act, and stop work whose source layer has changed."""
        panel, layer = self._panel, self._panel.selection.first
        for each in (self.apply_button, self.save_button, self.figure_button):
            each.enabled = layer is not None and not panel.runner.is_busy
        has_flat = layer is not None and self._state.settings_of(layer).step.estimates_flat
        self.flat_button.native.setVisible(has_flat)
        if not panel.runner.is_busy:
            self._running = []
        elif not all(plan.task.is_current(panel.viewer) for plan in self._running):
            panel.runner.cancel()
            panel.status.say(DROPPED)

    def apply(self) -> None:
        """Keep the result of each selected image as a layer."""
        panel, state = self._panel, self._state

        def report(added: list[Image]) -> None:
            panel.status.say(describe_added(added))

        with panel.reporting():
            sources = with_partners(state, panel.selection.required())
            if all(state.settings_of(source).is_untouched for source in sources):
                use_auto(state, sources)
            changed = [source for source in sources if not state.settings_of(source).is_untouched]
            panel.when_ready(partial(self._make, changed, report))

    def _make(self, sources: Sequence[Image], then: Callable[[list[Image]], None]) -> None:
        panel, state = self._panel, self._state
        if not all(source in panel.viewer.layers for source in sources):
            raise ValueError(DROPPED)
        if problem := panel.session.examiner.find_error(sources):
            raise ValueError(problem)
        self._running = [plan_of(state, source) for source in sources]
        panel.status.say("")
        work = partial(results.compute_all, self._running)
        panel.runner.start(work, lambda made: then(panel.session.keep(made)))

    def _show_flat(self) -> None:
        def start() -> None:
            source = self._panel.selection.required()[0]
            add = partial(results.add_flat, self._state, source)
            self._panel.runner.start(plan_of(self._state, source).estimated_flat, add)

        self._panel.when_ready(start)

    def _ask_save(self) -> None:
        channels = self._panel.session.describe(checks_pixels=False).channels
        sources, is_enhanced = [x.source for x in channels], any(x.plan for x in channels)
        if path := ask_where_to_save(self._panel, sources, is_enhanced):
            self.save(path)

    def save(self, path: Path) -> None:
        """Save what is shown. Previews are applied first; untouched channels are saved as is."""

        def start() -> None:
            check_not_open(path)
            channels = self._panel.session.describe().channels
            missing = [channel.source for channel in channels if not channel.has_full_layer]
            # The selection may change meanwhile, so keep hold of the images.
            write = partial(self._write, path, self._panel.selection.required())
            if missing:
                self._make(missing, lambda _: write())
            else:
                write()

        self._panel.when_ready(start)

    def _write(self, path: Path, images: list[Image]) -> None:
        self._panel.session.comparison.set_mode(None)
        description = describe(self._state, images)
        if not all(channel.has_full_layer for channel in description.channels):
            raise ValueError("the settings were changed meanwhile, so nothing is saved")
        saved = [channel.shown or channel.source for channel in description.channels]
        for layer in description.edited:
            layer.metadata[layers.RECORD_KEY]["layer"]["edited"] = True
        states = [layer.as_layer_data_tuple() for layer in saved]
        text = f"Saved {path.name}"
        if len(saved) > 1:
            text += f", with {len(saved)} channels"
        if not any(map(layers.record_of, saved)):
            text += ", not enhanced"
        edits = [f"{x.name} was edited by hand, as its record says." for x in description.edited]

        def done(notes: list[str]) -> None:
            self._panel.status.tell(f"{'; '.join([text, *notes])}.", [*description.remarks, *edits])

        self._panel.runner.start(lambda: writer.save(path, states), done)
