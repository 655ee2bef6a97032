"""A record as a sentence for the methods section of a paper."""

from collections.abc import Mapping
from typing import Any

from napari_histeq.core import METHODS
from napari_histeq.recipes.recipe import recipe_from_record

_LINEAR = ("stretch", "window")


def sentence_of(record: Mapping[str, Any]) -> str:
    recipe = recipe_from_record(record)
    method, arguments = METHODS[recipe.method], recipe.arguments
    settings = [
        f"{name} = {_text(arguments[name])}" for name in method.parameters if name in arguments
    ]
    kind = (
        "linear"
        if method.name in _LINEAR
        else "non-linear"
        if method.is_curve
        else "local, non-linear"
    )
    called = "; ".join(filter(None, [method.name, ", ".join(settings), f"source: {method.source}"]))
    clauses = [
        f"Contrast was adjusted in napari-histeq {record['version']} with a {kind} method, "
        f"{method.title} ({called})",
        _range(record, arguments),
        *_pixels(record, arguments, recipe.needs),
    ]
    return ", ".join(clauses) + "."


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"({', '.join(map(_text, value))})"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _between(ends: Any) -> str:
    return " to ".join(map(_text, ends))


def _range(record: Mapping[str, Any], arguments: Mapping[str, Any]) -> str:
    ranges = [_between(channel["working_range"]) for channel in record.get("channels", [record])]
    text = f"over the values {' and '.join(ranges)}" + " of each channel in turn" * (
        len(ranges) > 1
    )
    if percentiles := arguments.get("percentiles"):
        return f"{text} (percentiles {_between(percentiles)}; values beyond were clipped)"
    return text + " (values beyond were clipped)" * ("value_range" in arguments)


def _pixels(record: Mapping[str, Any], arguments: Mapping[str, Any], needs: Any) -> list[str]:
    ignore, in_view = arguments.get("ignore"), "fitted_on" in record.get("layer", {})
    ignored = f"values {_between(ignore)}" if isinstance(ignore, list) else f"value {_text(ignore)}"
    is_kept = arguments.get("outside") == "keep"
    clauses = {
        f"ignoring the {ignored}": ignore is not None,
        "fitted to the pixels that carry structure": arguments.get("mask"),
        "fitted to a chosen region": "mask" in needs or in_view,
        "applied only there": is_kept and ("mask" in needs or arguments.get("mask")),
        "with a fit for each slice": arguments.get("independent_axes"),
        "with a reference image": "reference" in needs,
        "for each colour channel alone": arguments.get("color") == "channels",
        f"and scaled to the range of {arguments.get('dtype')}": arguments.get("dtype"),
    }
    return [clause for clause, holds in clauses.items() if holds]
