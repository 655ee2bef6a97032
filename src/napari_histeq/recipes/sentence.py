"""Writing a record as a sentence for the methods section of a paper."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from napari_histeq.core import ByChannel, Chain, Request, Treatment, read_treatment

_LINEAR = ("stretch", "window")

Key = TypeVar("Key")


def write_sentence(record: Mapping[str, Any]) -> str:
    """Turn a result's record into one sentence for a paper's methods section."""
    return _write(read_treatment(record), record)


def write_sentences(records: Mapping[Key, Mapping[str, Any]]) -> dict[tuple[Key, ...], str]:
    """Turn the records of several channels into sentences for a paper's methods section.

    Channels that were treated alike, except for their ranges of values, share one sentence. Return
    each sentence under the keys of its channels.
    """
    groups: dict[str, list[Key]] = {}
    for key, record in records.items():
        without_ranges = re.sub(r"over the values \S+ to [^\s,;]+", "", write_sentence(record))
        groups.setdefault(without_ranges, []).append(key)
    sentences = {}
    for keys in groups.values():
        treatments = [read_treatment(records[key]) for key in keys]
        each = zip(*(treatment.requests for treatment in treatments), strict=True)
        merged = treatments[0].with_requests(map(_list_all_ranges, each))
        sentences[tuple(keys)] = _write(merged, records[keys[0]])
    return sentences


def _list_all_ranges(requests: Sequence[Request]) -> Request:
    """Merge the requests of channels that were treated alike, so that one sentence covers them.

    They differ only in the ranges of values that they recorded. Return the first, with every
    channel's ranges added to its `outcome`.
    """
    outcome = {"channels": [request.outcome for request in requests], **requests[0].outcome}
    return replace(requests[0], outcome=outcome)


def _write(treatment: Treatment, record: Mapping[str, Any]) -> str:
    in_napari = record.get("layer", {})

    def describe_request(request: Request) -> str:
        clauses = _describe_pixels(request, is_fitted_to_view="fitted_on" in in_napari)
        return ", ".join([_describe_method(request), _describe_range(request), *clauses])

    def describe_chain(chain: Chain, steps: list[str]) -> str:
        rounding = "with no rounding between them"
        if in_napari.get("rounded"):
            rounding = "with an intermediate result that was rounded"
        return f"in {len(steps)} steps, {rounding}: first {'; then '.join(steps)}"

    def describe_channels(by_channel: ByChannel, channels: list[str | None]) -> str:
        each = []
        for index, how in enumerate(channels):
            name = by_channel.channel_names[index] if by_channel.channel_names else ""
            each.append(f"channel {name or index + 1} {how or 'not at all'}")
        return f"for each channel alone [{'; '.join(each)}]"

    how = treatment.fold(describe_request, describe_chain, describe_channels)
    return f"Contrast was adjusted in napari-histeq {record['version']} {how}."


def _describe_method(request: Request) -> str:
    method = request.method
    if method.name in _LINEAR:
        kind = "linear"
    elif method.is_calibration:
        kind = "pixel-wise linear"
    elif method.is_curve:
        kind = "non-linear"
    else:
        kind = "local, non-linear"
    settings = ", ".join(f"{name} = {_format(x)}" for name, x in request.set_parameters.items())
    details = "; ".join(filter(None, [method.name, settings, f"source: {method.source}"]))
    return f"with a {kind} method, {method.title} ({details})"


def _format(value: Any) -> str:
    if isinstance(value, list):
        return f"({', '.join(map(_format, value))})"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _format_range(ends: Any) -> str:
    return " to ".join(map(_format, ends))


def _describe_range(request: Request) -> str:
    channels = request.outcome.get("channels", [request.outcome])
    *others, last = (_format_range(channel["working_range"]) for channel in channels)
    text = f"over the values {last}"
    if others:
        text = f"over the values {', '.join(others)} and {last} of each channel in turn"
    if percentiles := request.options.percentiles:
        return f"{text} (percentiles {_format_range(percentiles)}; values beyond were clipped)"
    if request.options.value_range:
        return f"{text} (values beyond were clipped)"
    return text


def _describe_pixels(request: Request, is_fitted_to_view: bool) -> list[str]:
    """List a clause for each option that says which pixels were counted, or how they were used."""
    options, needs, clauses = request.options, request.needs, []
    if options.ignore and options.ignore[0] == options.ignore[1]:
        clauses.append(f"ignoring the value {_format(options.ignore[0])}")
    elif options.ignore:
        clauses.append(f"ignoring the values {_format_range(options.ignore)}")
    if options.mask:
        clauses.append("fitted to the pixels that carry structure")
    if "mask" in needs or is_fitted_to_view:
        clauses.append("fitted to a chosen region")
    if options.outside == "keep" and ("mask" in needs or options.mask):
        clauses.append("applied only there")
    if options.independent_axes and not request.method.along_series:
        clauses.append("with a fit for each slice")
    images = {"reference": "reference image", "flat": "flat-field image", "dark": "dark frame"}
    clauses += [f"with a {title}" for name, title in images.items() if name in needs]
    if options.color == "channels":
        clauses.append("for each colour channel alone")
    if options.amount != 1:
        clauses.append(f"at {_format(100 * options.amount)}% strength")
    if options.dtype:
        clauses.append(f"and scaled to the range of {options.dtype}")
    return clauses
