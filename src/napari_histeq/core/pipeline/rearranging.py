"""Adapting a treatment to an image whose channels or axes lie in another order."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from napari_histeq.core.pipeline.documents import write_recipe
from napari_histeq.core.pipeline.treatment import (
    ByChannel,
    Request,
    Treatment,
    chained,
    rebuild_chain,
    rebuild_channels,
)
from napari_histeq.core.util.arrays import hull

_RANGE_KEYS = ("working_range", "result_range")


def match_channels(wanted: Sequence[str], found: Sequence[str]) -> tuple[list[int], str]:
    """Pair an image's channels with those that a curve, a recipe or a flat was made for.

    The same names in another order are paired by name, and other names by position. A name that
    lies in another place, where the rest do not match, is a `ValueError`.

    Returns
    -------
    order : list of int
        For each channel of the image, the index of its partner in `wanted`.
    note : str
        What the user should know about the pairing, or "".
    """
    old, new = [name.casefold() for name in wanted], [name.casefold() for name in found]
    by_position = list(range(len(found)))
    if old == new or not any(old) or len(old) != len(new):
        return by_position, ""
    was, now = (", ".join(name or "unnamed" for name in names) for names in (wanted, found))
    if sorted(old) == sorted(new) and len(set(old)) == len(old):
        return list(map(old.index, new)), f"the channels {now} are paired by name with {was}"
    for index, name in enumerate(new):
        if name and name in old and old[index] != name:
            raise ValueError(
                f"the channels {now} cannot be paired with {was}: "
                f"{found[index]} is in another place, and the other names differ"
            )
    return by_position, f"the channels {now} are paired by position with {was}"


def name_channels(treatment: Treatment, names: Sequence[str]) -> Treatment:
    """Return a treatment with channel names stored in each step that treats channels differently.

    The names let it be applied later to an image whose channels are in another order.
    """
    if len(names) < 2 or not any(names):
        return treatment
    steps: list[Treatment] = []
    for step in treatment.steps:
        assert isinstance(step, Request | ByChannel)
        if isinstance(step, ByChannel):
            count = len(step.channels)
        else:
            count = len(step.curve.level_ranges.each) if step.curve else 1
        steps.append(replace(step, channel_names=tuple(names)) if count == len(names) else step)
    return chained(*steps)


def arrange_channels(treatment: Treatment, names: Sequence[str]) -> tuple[Treatment, str]:
    """Reorder a treatment's channels to match an image's channel names.

    Return the new treatment, and a note for the user about the pairing, which may be empty.
    """
    steps: list[Treatment] = []
    note = ""
    for step in treatment.steps:
        assert isinstance(step, Request | ByChannel)
        order, own_note = match_channels(step.channel_names, names)
        note = note or own_note
        if order == sorted(order):
            steps.append(step)
            continue
        renamed = replace(step, channel_names=tuple(names))
        if isinstance(renamed, ByChannel):
            steps.append(replace(renamed, channels=tuple(renamed.channels[at] for at in order)))
        elif renamed.curve:
            steps.append(replace(renamed, curve=renamed.curve.reorder_channels(order)))
        else:
            flat = renamed.flat.take(order, renamed.options.channel_axis)
            steps.append(replace(renamed, flat=flat))
    return chained(*steps), note


def combine_channels(
    treatments: Sequence[Treatment | None], axis: int, names: Sequence[str] = ()
) -> Treatment:
    """Join the treatments of single channels into one for the image that has them along `axis`.

    Equal treatments become one with a `channel_axis`, which suits any number of channels.
    """
    present = [treatment for treatment in treatments if treatment]
    if len(present) == len(treatments) and _are_one_recipe(present):
        each = zip(*(treatment.requests for treatment in present), strict=True)
        return present[0].with_requests(
            _merge_channel_requests(requests, axis) for requests in each
        )
    outcome = {}
    if present and all(request.outcome for own in present for request in own.requests):
        firsts = [x.outcome["working_range"] for own in present for x in own.steps[0].requests]
        lasts = [x.outcome["result_range"] for own in present for x in own.steps[-1].requests]
        outcome = {"working_range": list(hull(firsts)), "result_range": list(hull(lasts))}
    return name_channels(ByChannel(tuple(treatments), axis, outcome=outcome), names)


def _are_one_recipe(treatments: Sequence[Treatment]) -> bool:
    """Tell whether the treatments of single channels can be written as one for the whole image.

    They must be equal, and have no fitted curves and no options about axes or colour.
    """
    for step in (step for treatment in treatments for step in treatment.steps):
        if not isinstance(step, Request) or step.curve:
            return False
        options = step.options
        # Axis numbers would shift when the channel axis is added.
        has_axes = options.independent_axes or options.spatial_axes
        if has_axes or options.rgb or options.channel_axis is not None:
            return False
    first, *others = map(write_recipe, treatments)
    return all(other == first for other in others)


def _merge_channel_requests(requests: Sequence[Request], axis: int) -> Request:
    """Merge equal requests, one for each channel, into one request with a `channel_axis`.

    The ranges and measurements that were recorded for each channel are kept in its `outcome`.
    """
    merged = requests[0].with_options(channel_axis=axis)
    if not all(request.outcome for request in requests):
        return replace(merged, outcome={})
    ranges = [{key: request.outcome[key] for key in _RANGE_KEYS} for request in requests]
    outcome = {**merged.outcome, "channels": ranges}
    for key in _RANGE_KEYS:
        outcome[key] = list(hull([own[key] for own in ranges]))
    if "measured" in outcome:
        each = [request.outcome.get("measured", {}) for request in requests]
        outcome["measured"] = {name: [own.get(name) for own in each] for name in each[0]}
    return replace(merged, outcome=outcome)


def renumber_axes(treatment: Treatment, old: str, new: str, plane: str) -> Treatment:
    """Renumber a treatment's axes, for the same image with its axes in another order.

    Parameters
    ----------
    old, new : str
        A letter for each axis, such as "ZYX" and "XYZ".
    plane : str
        The two axes that a spatial method used by default, in their old order.
    """
    if old == new:
        return treatment

    def number(axis: int) -> int:
        return new.index(old[axis]) if -len(old) <= axis < len(old) else axis

    steps: list[Treatment] = []
    for step in treatment.steps:
        if isinstance(step, ByChannel):
            letter = old[step.axis]
            inner = old.replace(letter, ""), new.replace(letter, ""), plane
            channels = tuple(own and renumber_axes(own, *inner) for own in step.channels)
            steps.append(replace(step, channels=channels, axis=number(step.axis)))
        else:
            steps.append(_renumber_request(step.requests[0], number, [old.index(x) for x in plane]))
    return chained(*steps)


def _renumber_request(request: Request, number: Callable[[int], int], plane: list[int]) -> Request:
    options, spatial = request.options, request.options.spatial_axes
    has_sizes_by_axis = any(isinstance(value, list) for value in request.parameters.values())
    if has_sizes_by_axis and not spatial and not request.method.is_curve:
        spatial = tuple(plane)  # the order of the axes matters for those sizes
    renumbered = request.with_options(
        independent_axes=tuple(map(number, options.independent_axes)),
        spatial_axes=tuple(map(number, spatial)) if spatial else None,
        channel_axis=None if options.channel_axis is None else number(options.channel_axis),
    )
    return replace(renumbered, curve=request.curve and request.curve.renumber_axes(number))


def forget_channel_names(treatment: Treatment) -> Treatment:
    """Return the treatment without the names of the channels that it was made for.

    Batch runs compare treatments in this form, so that mere names do not make outputs look stale.
    """
    unnamed: Treatment = treatment.fold(
        lambda request: replace(request, channel_names=()),
        rebuild_chain,
        lambda old, channels: rebuild_channels(replace(old, channel_names=()), channels),
    )
    return unnamed
