"""The standing message of the Enhance panel: the one thing that the user most needs to know."""

from contextlib import suppress
from functools import partial

from napari.layers import Image

from napari_histeq.core import METHODS, Suggestion, read_treatment
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.base.file_facts import facts_of
from napari_histeq.viewer.base.runner import INPUT_ERRORS
from napari_histeq.viewer.display.windowing import find_unit
from napari_histeq.viewer.session import Session
from napari_histeq.viewer.state.auto_steps import resolve
from napari_histeq.viewer.state.editing import correct_fading_first
from napari_histeq.viewer.state.pictures import pictures_in
from napari_histeq.viewer.state.settings import AUTO
from napari_histeq.widgets.common.status import Hint

UNTOUCHED = "This is the image as it is. Press Auto, or drag black and white in the histogram."
PLAIN = "Drag black, white or gamma in the histogram, or Shift+drag on the image."
CHOSEN = "Auto has chosen, and Steps says what and why. Drag Strength for more or less."
NOT_COMPARABLE = (
    "Each image has its own black and white, so their brightness says nothing. "
    "To compare it, tick Keep comparable."
)
WITHIN = "Auto works within this window; for a straight one, set Method to None."
NOT_HU = "To read HU under the pointer, select the original."
KEPT = "This result is kept. A change starts another."
FADES = "The series grows steadily dimmer."


def choose_hint(session: Session) -> Hint:
    """Choose the message for the selected images. Problems come first, and then advice."""
    state, selection, visibility = session.state, session.selection, session.visibility
    if not (images := selection.images):
        return Hint(selection.prompt)
    if problem := session.find_problem(images):
        return Hint(problem, is_error=True)
    if why := visibility.explain_unseen(selection.layers):
        return Hint(why, "Show it", lambda: visibility.uncover(selection.layers))
    if len(selection.results) > len(images):
        return Hint("Compare these with the buttons below.")
    each = [state.settings_of(layer) for layer in images]
    if len(pictures_in(state, images)) > 1 and not each[0].step.shared_with:
        return Hint(NOT_COMPARABLE)
    if state.picked:
        return Hint(KEPT, "Edit this one", lambda: _reopen_picked(session))
    if all(settings.is_untouched for settings in each):
        return Hint(_describe_untouched(images[0]))
    if not session.previews.is_live:
        return Hint("Live preview is off, under Options. Apply shows the result.")
    suggestion = _find_suggestion(session, images[0])
    if suggestion and suggestion.fades and all(x.method != "bleach" for x in each[0].steps):
        return Hint(FADES, "Correct it", partial(correct_fading_first, state, images))
    if note := session.previews.get_note(images):
        return Hint(note)
    if len({repr([(x.method, x.parameters) for x in own.steps]) for own in each}) > 1:
        return Hint("The selected layers have different settings. A change goes to all of them.")
    if each[0].step.method == AUTO:
        if suggestion is None:
            return Hint("Auto is looking…")
        if each[0].step.value_range:
            return Hint(f"{WITHIN} {NOT_HU}" if find_unit(images[0]) else WITHIN)
        return Hint(suggestion.reasons[0] if len(images) == 1 and suggestion.reasons else CHOSEN)
    return Hint(METHODS[each[0].step.method].use if each[0].step.method else PLAIN)


def _reopen_picked(session: Session) -> None:
    """Open the selected results for editing. One that was edited by hand stays as well."""
    state, picked = session.state, list(session.state.picked.values())
    edited = list(filter(state.is_edited, picked))
    if sources := list(map(state.source_of, edited)):
        state.edit({source: state.settings_of(source) for source in sources})
    if others := [result for result in picked if result not in edited]:
        state.reopen(others)


def _find_suggestion(session: Session, layer: Image) -> Suggestion | None:
    with suppress(*INPUT_ERRORS):
        return resolve(session.state, layer, session.state.settings_of(layer)).suggestion
    return None


def _describe_untouched(layer: Image) -> str:
    if not (record := layers.record_of(layer) or facts_of(layer).get("record")):
        return UNTOUCHED
    methods = " → ".join(dict.fromkeys(x.name for x in read_treatment(record).requests))
    source = record.get("source") or "another image"
    return f"This was made from {source} by {methods}. What you choose here comes after that."
