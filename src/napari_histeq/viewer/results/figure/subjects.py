"""Which images a figure shows, and what they are called."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from napari_histeq.viewer.base import layers
from napari_histeq.viewer.results import naming
from napari_histeq.viewer.results.description import ShownChannel, describe
from napari_histeq.viewer.state.pictures import pictures_in
from napari_histeq.viewer.state.selection import Selection
from napari_histeq.viewer.state.settings import AUTO
from napari_histeq.viewer.state.store import ViewerState


class Subject(NamedTuple):
    """One image's channels with one enhancement: a panel, or a row of panels, in the figure."""

    title: str
    channels: Sequence[ShownChannel]


def selected_subjects(state: ViewerState, selection: Selection) -> list[Subject]:
    """List each selected image as it is shown, or its results if several of them are selected."""
    subjects = []
    for picture in pictures_in(state, selection.required()):
        sources = list(filter(None, picture))
        picked = [layer for layer in selection.results if state.source_of(layer) in sources]
        if len(sources) == 1 and len(picked) > 1:
            subjects += [Subject(x.name, [ShownChannel(sources[0], None, x)]) for x in picked]
            continue
        channels = describe(state, sources).channels
        shown = [x for x in channels if x.shown is None or state.is_visible(x.shown)] or channels
        subjects.append(Subject(_name_result(shown), shown))
    return subjects


def _name_result(channels: Sequence[ShownChannel]) -> str:
    """Return the name of the result's layer, or else the image's name with its methods."""
    first = channels[0]
    if len(channels) == 1 and first.shown and first.has_full_layer:
        return first.shown.name
    steps = [step for x in channels if x.plan for step in x.plan.settings.steps]
    methods = [step.with_explicit_method().method for step in steps if not step.is_empty]
    words = ["Auto" if method == AUTO else method for method in dict.fromkeys(methods)]
    return " ".join(filter(None, [naming.picture_name([x.source for x in channels]), *words]))


def name_channel(channel: ShownChannel) -> str:
    """Return a channel's present name: its result's if the user renamed that, or its source's."""
    result = channel.shown if channel.has_full_layer else None
    if result and result.metadata.get(naming.GIVEN_NAME_KEY) != result.name:
        return naming.channel_name(result)
    return naming.channel_name(channel.source)


def follow_preview(state: ViewerState, channel: ShownChannel) -> ShownChannel:
    """Point a channel to its present preview layer, which a new pixel size makes anew."""
    if channel.shown is None or channel.has_full_layer or channel.shown in state.viewer.layers:
        return channel
    previews = filter(layers.is_temporary, state.versions_of(channel.source))
    return replace(channel, shown=next(previews, None))
