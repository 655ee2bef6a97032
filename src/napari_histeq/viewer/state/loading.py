"""Giving layers the settings of a saved recipe."""

from collections.abc import Sequence
from dataclasses import replace

from napari.layers import Image

from napari_histeq.core import ByChannel, Treatment, arrange_channels, chained
from napari_histeq.viewer.base import geometry
from napari_histeq.viewer.base.file_axes import in_layer_axes
from napari_histeq.viewer.base.file_facts import file_channel_names
from napari_histeq.viewer.state.pictures import channels_of
from napari_histeq.viewer.state.settings import Settings
from napari_histeq.viewer.state.store import ViewerState, file_padding
from napari_histeq.viewer.state.translation import requests_in, step_of, without_channel_axis


def load_treatment(state: ViewerState, images: Sequence[Image], treatment: Treatment) -> str:
    """Load a recipe as settings. Return a note on how its channels were paired, or ""."""
    first, picture = images[0], channels_of(state, images[0])
    names = file_channel_names([None if layer is None else layer.metadata for layer in picture])
    treatment, note = arrange_channels(treatment, names)
    by_channel = [step for step in treatment.steps if isinstance(step, ByChannel)]
    has_channel_layers = len(picture) > 1 or first.ndim < 3 or bool(by_channel and images[1:])
    if not has_channel_layers:
        state.edit({layer: _settings(state, layer, treatment) for layer in images})
        return note
    targets: Sequence[Image | None] = picture if by_channel and len(picture) > 1 else images
    for step in by_channel:
        _check_count(step, len(targets))
    loaded = {}
    for index, layer in enumerate(targets):
        if layer is not None:
            ndim = layer.ndim + 1
            own = [
                x
                if (axis := x.options.channel_axis) is None
                else without_channel_axis(x, axis, ndim)
                for x, channel in requests_in(treatment, ndim)
                if channel in (None, index)
            ]
            loaded[layer] = _settings(state, layer, chained(*own) if own else None)
    state.edit(loaded)
    return note


def _settings(state: ViewerState, layer: Image, treatment: Treatment | None) -> Settings:
    if treatment is None or not treatment.requests:
        return state.settings_of(layer).reset()
    treatment = in_layer_axes(treatment, layer.metadata)
    for step in treatment.steps:
        if isinstance(step, ByChannel):
            _check_count(step, geometry.resolution_shapes(layer)[0][step.axis % layer.ndim])
    steps = [step_of(*each) for each in requests_in(treatment, layer.ndim)]
    padded = tuple(replace(step, ignore=step.ignore or file_padding(layer)) for step in steps)
    return Settings(padded, len(padded) - 1)


def _check_count(step: ByChannel, count: int) -> None:
    if len(step.channels) != count:
        raise ValueError(
            f"this recipe is for {len(step.channels)} channels, and the selection has {count}"
        )
