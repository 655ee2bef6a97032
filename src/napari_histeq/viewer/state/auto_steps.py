"""Replacing an Auto step by the steps that Auto chooses, from an examination that is cached."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

from napari.layers import Image

from napari_histeq.core import AutoSettings, Examination, Request, Suggestion, choose
from napari_histeq.core.spec.options import Options
from napari_histeq.recipes.kinds import read_kinds
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.file_facts import file_channels
from napari_histeq.viewer.state.options import channel_axis, options_of
from napari_histeq.viewer.state.settings import AUTO, FROM_FILE, Scope, Settings, Step
from napari_histeq.viewer.state.store import ViewerState
from napari_histeq.viewer.state.translation import requests_in, step_of

# The fields of a `Step` that hold an option which Auto may set, where those are named otherwise.
_FIELDS = {"independent_axes": ("scope", "axes"), "spatial_axes": ("spatial",)}
_AUTO_OPTIONS = ("value_range", "percentiles", "ignore", "mask", "outside", "color", "dtype")


class NotExaminedError(ValueError):
    """Auto has not yet looked at the image, so its steps are not known."""


class Resolved(NamedTuple):
    """Settings in which every step has a method of the catalogue."""

    settings: Settings
    suggestion: Suggestion | None
    """Auto's choice with its reasons, if a step was Auto's."""


def find_auto_step(settings: Settings) -> int | None:
    """Return the index of the step that is Auto's, if there is one."""
    return next((at for at, step in enumerate(settings.steps) if step.method == AUTO), None)


def make_keys(state: ViewerState, layer: Image, settings: Settings) -> tuple[Hashable, Hashable]:
    """Make two cache keys for an examination under these settings.

    While the first is equal, an examination can stand in until a new one is done, so that the
    preview follows a drag. While the second is equal too, it is up to date.
    """
    at = find_auto_step(settings) or 0
    step = replace(settings.steps[at], parameters={}, amount=1, dtype=None, display_only=False)
    viewer, others = state.viewer, [step.mask, *step.shared_with]
    versions = [state.version_of(x) for x in viewer.layers if layers.id_of(x) in others]
    region = geometry.visible_region(viewer, layer) if step.scope is Scope.THIS_SLICE else None
    rough = layers.id_of(layer), channel_axis(layer, step), layer.ndim, bool(step.shared_with)
    inputs = settings.steps[:at], step, versions, region, options_of(viewer, layer, step)
    return (*rough, step.scope is Scope.IN_VIEW), (state.version_of(layer), repr(inputs))


def resolve(
    state: ViewerState, layer: Image, settings: Settings, examination: Examination | None = None
) -> Resolved:
    """Drop the empty steps, and spell out Auto's and the plain ones. This reads no pixels.

    Auto goes by the layer's cached examination, unless another is given.
    """
    steps: list[Step] = []
    suggestion = None
    for step in settings.steps:
        if step.method == AUTO:
            examination = examination or _get_examination(state, layer, settings)
            chosen, suggestion = choose_steps(state, layer, step, examination)
            steps += chosen
        elif not step.is_empty:
            steps.append(step.with_explicit_method())
    return Resolved(Settings(tuple(steps) or (settings.step.with_explicit_method(),)), suggestion)


def _get_examination(state: ViewerState, layer: Image, settings: Settings) -> Examination:
    rough, _, examination = state.examinations.get(layers.id_of(layer), (None, None, None))
    if examination is None or rough != make_keys(state, layer, settings)[0]:
        raise NotExaminedError(f"Auto is still looking at {layer.name}")
    return examination


def choose_steps(
    state: ViewerState, layer: Image, step: Step, examination: Examination
) -> tuple[list[Step], Suggestion]:
    """Let Auto choose for one step, keeping the options that the user has set in it."""
    options = Options.checked(**options_of(state.viewer, layer, step), amount=step.amount)
    asked = replace(examination.asked, options=options)
    examination = replace(
        examination, asked=asked, result_dtype=step.dtype or examination.result_dtype
    )
    suggestion = choose(examination, read_auto_settings(layer, step))
    requests = requests_in(suggestion.request, layer.ndim)
    return [_make_step(step, asked, *each) for each in requests], suggestion


def read_auto_settings(layer: Image, step: Step) -> AutoSettings:
    """Return the kind and the strength of an Auto step, with the file's kind as the default."""
    kind, strength = step.parameters["kind"], step.parameters["strength"]
    if kind != FROM_FILE:
        return AutoSettings(kind, strength)
    channels = file_channels(layer)
    return read_kinds(channels if channel_axis(layer, step) is not None else channels[:1], strength)


def _make_step(given: Step, asked: Request, request: Request, channel: int | None) -> Step:
    """Copy the user's step, with those fields changed in which Auto's request differs."""
    names = {"method", "parameters", "channel", "amount"}
    for option in (*_AUTO_OPTIONS, *_FIELDS):
        if getattr(request.options, option) != getattr(asked.options, option):
            names.update(_FIELDS.get(option, (option,)))
    if request.mask is None and asked.mask is not None:
        names.add("mask")
    chosen = step_of(request, channel)
    return replace(given, **{name: getattr(chosen, name) for name in names})
