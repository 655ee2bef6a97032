"""The folded list of steps, with what Auto chose and why."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from napari.layers import Image
from qtpy.QtWidgets import QListWidget

from napari_histeq.core import METHODS
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.base.runner import INPUT_ERRORS
from napari_histeq.viewer.results.naming import channel_name
from napari_histeq.viewer.state.auto_steps import Resolved, resolve
from napari_histeq.viewer.state.editing import edit_each
from napari_histeq.viewer.state.settings import AUTO, Settings, Step
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import SELECTED_COLOR, Fold, Text, button, column, row


class StepList(Fold):
    """Lists the selected image's steps. A click on one opens it in the controls above."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._state = panel, panel.state
        self.list, self.reasons = QListWidget(), Text(style="font-size: 8pt")
        self.list.setStyleSheet(f"::item:selected {{ background: {SELECTED_COLOR}; color: white }}")
        self.list.currentRowChanged.connect(self._open)
        self.add_button = button("Add a step", "Add a step after the last one.", self.add)
        self.remove_button = button("Remove", "Take the highlighted step out.", self.remove)
        self.spell_button = button(
            "Edit Auto's steps", "Replace Auto by the steps that it chose.", self.spell_out
        )
        buttons = row(self.add_button, self.remove_button, self.spell_button)
        content = column(self.list, buttons, self.reasons)
        super().__init__("Steps", "What is done, in order, and why Auto chose it.", content)
        self.heading.toggled.connect(lambda _: panel.refresh())

    def show_settings(self, settings: Settings) -> None:
        """Show the steps of the first selected image."""
        steps = settings.steps
        self.setEnabled(bool(self._panel.selection.images))
        self.summarize(f"tuning step {settings.at + 1} of {len(steps)}" if len(steps) > 1 else "")
        if not self.heading.isChecked():
            return
        self.list.blockSignals(True)
        self.list.clear()
        self.list.addItems([f"{at}. {_describe(step)}" for at, step in enumerate(steps, 1)])
        self.list.setCurrentRow(settings.at)
        self.list.blockSignals(False)
        self.list.setFixedHeight(self.list.sizeHintForRow(0) * len(steps) + 6)
        self.add_button.enabled = not steps[-1].is_empty
        self.remove_button.enabled = len(steps) > 1 or not settings.is_untouched
        self.spell_button.native.setVisible(any(step.method == AUTO for step in steps))
        self.reasons.say(self._explain_auto())

    def _explain_auto(self) -> str:
        """List Auto's steps and reasons, with the channels' names unless they hold for all."""
        each = {}
        for layer in self._panel.selection.images:
            with suppress(*INPUT_ERRORS):  # Auto is still looking, or the message says why not
                each[layer] = _list_reasons(
                    resolve(self._state, layer, self._state.settings_of(layer))
                )
        lines = []
        for reason in dict.fromkeys(x for own in each.values() for x in own):
            names = [channel_name(layer) for layer, own in each.items() if reason in own]
            lines.append(reason if len(names) == len(each) else f"{', '.join(names)}: {reason}")
        return "\n".join(lines)

    def _edit(self, change: Callable[[Image, Settings], Settings]) -> None:
        edit_each(self._state, self._panel.selection.images, change)

    def _open(self, at: int) -> None:
        self._edit(lambda _, settings: replace(settings, at=min(at, len(settings.steps) - 1)))

    def add(self) -> None:
        """Add an empty step.

        After a result that was edited by hand, it starts from those pixels.
        """
        state, selection = self._state, self._panel.selection
        edited = list(filter(state.is_edited, selection.results))
        for result in edited:
            result.metadata[layers.RECORD_KEY]["layer"]["edited"] = True
            state.detach(result)
        others = [layer for layer in selection.images if layer not in edited]
        edit_each(state, others, lambda _, settings: settings.with_new_step())

    def remove(self) -> None:
        """Remove the open step."""
        self._edit(lambda _, settings: settings.without_step())

    def spell_out(self) -> None:
        """Replace Auto by the steps that it chose, so that each can be tuned."""
        self._panel.when_ready(
            lambda: self._edit(lambda layer, own: resolve(self._state, layer, own).settings)
        )


def _list_reasons(resolved: Resolved) -> list[str]:
    if resolved.suggestion is None:
        return []
    names = dict.fromkeys(request.name for request in resolved.suggestion.request.requests)
    return [f"Auto chose {' → '.join(names)}.", *resolved.suggestion.reasons]


def _describe(step: Step) -> str:
    if step.is_empty:
        return "Choose a method above"
    method = step.with_explicit_method().method or ""
    words = ["Auto" if method == AUTO else METHODS[method].title]
    if step.channel is not None:
        words.append(f"channel {step.channel}")
    if step.value_range:
        words.append("{:g} to {:g}".format(*step.value_range))
    elif step.percentiles:
        words.append("{:g}% to {:g}%".format(*step.percentiles))
    return ", ".join(words)
