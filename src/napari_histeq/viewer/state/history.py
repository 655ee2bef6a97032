"""Undo and redo for the layers' settings, and for results that were opened for editing."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from napari_histeq.viewer.state.settings import Settings

# Edits from one control within this interval, as in a slider drag, merge into one undo step.
GESTURE_SECONDS = 0.8
MAX_EDITS = 200


class Edit(NamedTuple):
    """What one action changed: the settings being tuned, by layer id, or None for none."""

    before: Mapping[str, Settings | None]
    after: Mapping[str, Settings | None]
    reopened: Sequence[tuple[Any, Any]] = ()
    """The result layers that the action took out of the viewer, each with its origin."""


class History:
    """The undo and redo stacks of one viewer."""

    def __init__(self) -> None:
        self._done: list[Edit] = []
        self._undone: list[Edit] = []
        self._control, self._edited_at = "", 0.0

    @property
    def can_undo(self) -> bool:
        return bool(self._done)

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def add(self, edit: Edit, control: str = "") -> None:
        """Remember an edit. It is merged with the last if one `control` has just made both."""
        now = time.monotonic()
        is_same_gesture = control == self._control and now - self._edited_at < GESTURE_SECONDS
        if control and is_same_gesture and self._done[-1].after.keys() == edit.after.keys():
            edit = edit._replace(before=self._done.pop().before)
        self._done, self._undone = [*self._done, edit][-MAX_EDITS:], []
        self._control, self._edited_at = control, now

    def undo(self) -> Edit:
        """Step back, and return the edit that is to be reverted."""
        self._undone.append(self._done.pop())
        self._control = ""
        return self._undone[-1]

    def redo(self) -> Edit:
        """Step forward, and return the edit that is to be made again."""
        self._done.append(self._undone.pop())
        return self._done[-1]

    def keep_only(self, is_listed: Callable[[str], bool]) -> None:
        """Forget the edits whose layers are all gone, so that their results can be freed."""
        for edits in (self._done, self._undone):
            edits[:] = [edit for edit in edits if any(map(is_listed, edit.after))]
        if not self._done:
            self._control = ""
