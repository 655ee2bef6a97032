"""A record as a sentence for the methods section of a paper."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from napari_histeq.core import ByChannel, Chain, Request
from napari_histeq.recipes.recipe_format import parse_recipe_request, parse_treatment

_LINEAR = ("stretch", "window")

Key = TypeVar("Key")


def write_sentences(records: Mapping[Key, Mapping[str, Any]]) -> dict[tuple[Key, ...], str]:
    """One for each group of channels whose records differ only in their ranges."""
    groups: dict[str, list[Key]] = {}
    for key, record in records.items():
        groups.setdefault(
            re.sub(r"over the values \S+ to [^\s,;]+", "", write_sentence(record)), []
        ).append(key)
    return {tuple(x): _sentence(_merged([records[key] for key in x])) for x in groups.values()}


def _merged(records: Sequence[Mapping[str, Any]]) -> Mapping[str, Any]:
    first = records[0]
    if first["method"] == Chain.name:
        each = zip(*(record["steps"] for record in records), strict=True)
        return {**first, "steps": list(map(_merged, each))}
    return first if "channels" in first else {**first, "channels": records}


def write_sentence(record: Mapping[str, Any]) -> str:
    parse_treatment(record)  # all that is quoted below has been checked
    return _sentence(record)


def _sentence(record: Mapping[str, Any]) -> str:
    in_view = "fitted_on" in record.get("layer", {})
    return f"Contrast was adjusted in napari-histeq {record['version']} {_how(record, in_view)}."


def _how(record: Mapping[str, Any] | None, in_view: bool) -> str:
    if record is None:
        return "not at all"
    if record["method"] == Chain.name:
        first, *others = (_how(step, in_view) for step in record["steps"])
        count = f"in {len(record['steps'])} steps, with no rounding between them"
        return f"{count}: first {'; then '.join([first, *others])}"
    if record["method"] == ByChannel.name:
        each = (f"channel {at} {_how(x, in_view)}" for at, x in enumerate(record["channels"], 1))
        return f"for each channel alone [{'; '.join(each)}]"
    request = parse_recipe_request(record)
    arguments = {**request.set_parameters, **request.options.changed()}
    clauses = _method(request), _range(record, arguments), *_pixels(arguments, request, in_view)
    return ", ".join(clauses)


def _method(request: Request) -> str:
    method = request.method
    settings = ", ".join(f"{name} = {_text(x)}" for name, x in request.set_parameters.items())
    kind = "non-linear" if method.is_curve else "local, non-linear"
    kind = "pixel-wise linear" if method.needs_flat else kind
    called = "; ".join(filter(None, [method.name, settings, f"source: {method.source}"]))
    return (
        f"with a {'linear' if method.name in _LINEAR else kind} method, {method.title} ({called})"
    )


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"({', '.join(map(_text, value))})"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _between(ends: Any) -> str:
    return " to ".join(map(_text, ends))


def _range(record: Mapping[str, Any], arguments: Mapping[str, Any]) -> str:
    ranges = [_between(channel["working_range"]) for channel in record.get("channels", [record])]
    text = f"over the values {' and '.join(filter(None, [', '.join(ranges[:-1]), ranges[-1]]))}"
    if len(ranges) > 1:
        text += " of each channel in turn"
    if percentiles := arguments.get("percentiles"):
        return f"{text} (percentiles {_between(percentiles)}; values beyond were clipped)"
    return text + " (values beyond were clipped)" * ("value_range" in arguments)


def _pixels(arguments: Mapping[str, Any], request: Request, in_view: bool) -> list[str]:
    ignore, needs = arguments.get("ignore"), request.needs
    ignored = f"values {_between(ignore)}" if isinstance(ignore, list) else f"value {_text(ignore)}"
    is_kept = arguments.get("outside") == "keep"
    clauses = {
        f"ignoring the {ignored}": ignore is not None,
        "fitted to the pixels that carry structure": arguments.get("mask"),
        "fitted to a chosen region": "mask" in needs or in_view,
        "applied only there": is_kept and ("mask" in needs or arguments.get("mask")),
        "with a fit for each slice": arguments.get("independent_axes"),
        "with a reference image": "reference" in needs,
        "with a flat-field image": "flat" in needs,
        "with a dark frame": "dark" in needs,
        "for each colour channel alone": arguments.get("color") == "channels",
        f"at {_text(100 * request.options.amount)}% strength": "amount" in arguments,
        f"and scaled to the range of {arguments.get('dtype')}": arguments.get("dtype"),
    }
    return [clause for clause, holds in clauses.items() if holds]
