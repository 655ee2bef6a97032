"""Examining layers for Auto in the background, whenever their pixels or options have changed."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from napari.layers import Image

from napari_histeq.core import (
    Examination,
    Request,
    Treatment,
    chained,
    examine_image,
    fit_image,
    pool_examinations,
)
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.base.runner import INPUT_ERRORS, Runner, plain_message
from napari_histeq.viewer.state.auto_steps import find_auto_step, make_keys, resolve
from napari_histeq.viewer.state.pictures import channels_of
from napari_histeq.viewer.state.plans import Plan, plan_for
from napari_histeq.viewer.state.settings import Settings
from napari_histeq.viewer.state.store import ViewerState
from napari_histeq.viewer.state.tasks import Task, task_of


@dataclass(frozen=True, eq=False)
class OpenStep:
    """A task whose last step has no method yet, and the plan for the steps before it."""

    task: Task
    earlier: Plan | None
    others: Sequence["OpenStep"]
    """What to fit to instead of the task: the region in view, or all layers sharing a curve."""
    is_merged: bool
    """Whether the layer is shown added to others, so that together they could burn white."""

    @classmethod
    def of(cls, state: ViewerState, task: Task) -> "OpenStep":
        """Prepare a task that was made from `settings_up_to`."""
        count, layer = len(task.settings.steps) - 1, task.layer
        earlier = plan_for(state, task.first_steps(count)) if count else None
        is_merged = len(channels_of(state, layer)) > 1
        return cls(task, earlier, [cls.of(state, x) for x in task.fitted_on], is_merged)

    def request(self, method: str = "window", **parameters: Any) -> Request:
        """Make a request with the open step's options and mask."""
        return self.task.request(method, len(self.task.settings.steps) - 1, **parameters)

    def after_earlier(self, treatment: Treatment) -> Treatment:
        """Put the earlier steps before a treatment."""
        return chained(self.earlier.treatment, treatment) if self.earlier else treatment

    def examine(self) -> Examination:
        """Measure the step's input for Auto. This may be slow."""
        each = []
        for member in self.others or [self]:
            image = member.task.image
            if member.earlier:
                image = fit_image(image, member.earlier.treatment).result()
            each.append(examine_image(image, member.request(dtype=None), keeps_dtype=False))
        found = pool_examinations(each) if len(each) > 1 else each[0]
        curves_only = found.curves_only or bool(self.others)
        return replace(found, curves_only=curves_only, is_merged=found.is_merged or self.is_merged)


def settings_up_to(state: ViewerState, layer: Image, settings: Settings, at: int) -> Settings:
    """Return the steps before index `at`, spelled out, and then that step with no method."""
    before = Settings(settings.steps[:at])
    earlier = () if before.is_untouched else resolve(state, layer, before).settings.steps
    return Settings((*earlier, settings.steps[at].without_method()), len(earlier))


class Examiner:
    """Keeps the examination up to date for each layer whose pending settings have an Auto step."""

    def __init__(self, state: ViewerState) -> None:
        self._state, self.runner = state, Runner()
        self.errors: dict[str, tuple[Hashable, str]] = {}
        """Why a layer cannot be examined under the settings with this key, by its id."""
        self._waiting: list[Callable[[], object]] = []

    def update(self, only_new: bool = False) -> None:
        """Start examining the layers that need it. A running examination is left to finish.

        With `only_new`, an examination under slightly different settings will do for now.
        """
        if self.runner.is_busy:
            return
        state, wanted = self._state, {}
        for layer in layers.images(state.viewer):
            key, settings = layers.id_of(layer), state.pending.get(layers.id_of(layer))
            if settings is None and self._waiting and not state.origin_of(layer):
                settings = state.settings_of(layer)  # those of a kept result, to apply once more
            if settings is None or (at := find_auto_step(settings)) is None:
                continue
            keys: tuple[Hashable, Hashable] = None, None
            try:
                keys = make_keys(state, layer, settings)
                count = 1 if only_new and not self._waiting else 2
                is_current = state.examinations.get(key, ())[:count] == keys[:count]
                if not (is_current or self.errors.get(key, ())[:1] == (keys,)):
                    task = task_of(state, layer, settings_up_to(state, layer, settings, at))
                    wanted[key] = keys, OpenStep.of(state, task)
            except INPUT_ERRORS as error:
                self.errors[key] = keys, plain_message(error)
        if wanted:
            self.runner.start(
                lambda: {key: (keys, _try(step)) for key, (keys, step) in wanted.items()},
                self._store,
            )
            return
        while self._waiting:
            self._waiting.pop(0)()

    def find_error(self, images: Sequence[Image]) -> str:
        """Say why Auto cannot examine one of these images; or return ""."""
        for layer in images:
            has_auto = find_auto_step(self._state.settings_of(layer)) is not None
            if has_auto and layers.id_of(layer) in self.errors:
                return self.errors[layers.id_of(layer)][1]
        return ""

    def when_done(self, action: Callable[[], object]) -> None:
        """Call `action` once all examinations are up to date, which may be at once."""
        self._waiting.append(action)
        self.update()

    def cancel(self) -> None:
        """Stop examining, and drop the actions that waited for it."""
        self._waiting.clear()
        self.runner.cancel()

    def _store(self, found: dict[str, tuple[tuple[Hashable, Hashable], Examination | str]]) -> None:
        for key, (keys, answer) in found.items():
            self.errors.pop(key, None)
            if isinstance(answer, str):
                self.errors[key] = keys, answer
                self._state.examinations.pop(key, None)
            else:
                self._state.examinations[key] = (*keys, answer)
        self._state.changed.emit()
        self.update(only_new=True)


def _try(step: OpenStep) -> Examination | str:
    """Examine, or return the error's message, so that the other layers are still done."""
    try:
        return step.examine()
    except INPUT_ERRORS as error:
        return plain_message(error)
