"""A fitted curve as a JSON document, and back."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from napari_histeq.core import (
    CurveMapping,
    FittedCurve,
    LevelRange,
    Part,
    PerChannel,
    PixelMapping,
    Request,
    Transfer,
    Treatment,
    Unchanged,
    list_parts,
)
from napari_histeq.core.spec.parameters import is_number, is_whole
from napari_histeq.core.util.arrays import Array, DType, full_region
from napari_histeq.recipes import documents
from napari_histeq.recipes.recipe_format import (
    document_of_treatment,
    parse_recipe_request,
    parse_treatment,
)

_RANGE_KEYS = ("working_range", "result_scale")
_NO_CURVE = "this is not a fitted curve; for a recipe, use Recipe.load or --recipe"
_KEYS = ("source_dtype", "result_dtype", "axes", "parts")


def curve_document(treatment: Treatment) -> dict[str, Any]:
    """The document of its recipe, with the key "curve" in each request."""
    document = document_of_treatment(treatment)
    for written, request in zip(_requests_in(document), treatment.requests, strict=True):
        if request.curve:
            written["curve"] = _body(request.curve, request.options.by_channel)
            if any(
                isinstance(x, CurveMapping) and x.overshoots
                for x in request.curve.mappings.values()
            ):
                document["format"] = 2
    return document


def _requests_in(document: Any) -> list[Any]:
    if "parameters" in document:
        return [document]
    parts = filter(None, document[document["method"]])
    return [request for part in parts for request in _requests_in(part)]


def _body(fitted: FittedCurve, by_channel: bool) -> dict[str, Any]:
    parts = _parts(fitted.fitted_lengths, by_channel)
    ranges = [
        dict(zip(_RANGE_KEYS, (list(working.ends), list(output.ends)), strict=True))
        for working, output in zip(fitted.level_ranges.each, fitted.output_ranges.each, strict=True)
    ]
    axis = fitted.level_ranges.axis
    return {
        **(ranges[0] if axis is None else {"channel_axis": axis, "channels": ranges}),
        "source_dtype": fitted.source_dtype.name,
        "result_dtype": None if fitted.result_dtype is None else fitted.result_dtype.name,
        "axes": sorted(map(list, fitted.fitted_lengths.items())),
        "parts": [_part_document(fitted.mappings[part]) for part in parts],
    }


def _parts(lengths: dict[int, int], by_channel: bool) -> list[Part]:
    shape = tuple(lengths.get(axis, 1) for axis in range(max(lengths, default=0) + 1))
    return list_parts(full_region(shape), sorted(lengths), by_channel)


def _part_document(mapping: PixelMapping) -> Any:
    if isinstance(mapping, Unchanged):
        return "empty" if mapping.is_empty else "flat"
    assert isinstance(mapping, CurveMapping)
    return {
        "pieces": [[float(start), int(number)] for start, number in mapping.level_range.pieces],
        "levels": mapping.transfer.levels.tolist(),
        "counts": mapping.counts.tolist(),
    }


def parse_curve(document: Any) -> Treatment:
    """Compiled loops will trust it, so all is checked."""
    treatment = parse_treatment(document, _parse_request)
    if not any(request.curve for request in treatment.requests):
        raise ValueError(_NO_CURVE)
    return treatment


def _parse_request(document: Any) -> Request:
    if "curve" not in document:
        if not (request := parse_recipe_request(document)).method.needs_flat:
            raise ValueError(_NO_CURVE)
        return request
    request = parse_recipe_request({key: x for key, x in document.items() if key != "curve"})
    if not request.method.is_curve:
        raise ValueError(f"{request.name} is not a curve method")
    has_channels = request.options.channel_axis is not None
    range_keys = ("channel_axis", "channels") if has_channels else _RANGE_KEYS
    body = _complete(document["curve"], range_keys + _KEYS, "the curve")
    lengths, parts, by_channel = _lengths(body["axes"]), body["parts"], request.options.by_channel
    channels = _channels(body, lengths) if has_channels else PerChannel([body])
    level_ranges = channels.map(lambda channel: _level_range(channel, "working_range"))
    output_ranges = channels.map(lambda channel: _level_range(channel, "result_scale"))
    count = math.prod(lengths.values()) * (3 if by_channel else 1)
    if not isinstance(parts, list) or len(parts) != count:
        raise ValueError(f"parts must be a list of {count}, one for each slice and channel")
    may_overshoot = bool(request.parameters.get("landmarks"))
    mappings = {
        part: _mapping(entry, level_ranges.of(part), output_ranges.of(part).top, may_overshoot)
        for part, entry in zip(_parts(lengths, by_channel), parts, strict=True)
    }
    source_dtype = _dtype(body, "source_dtype")
    result_dtype = None if body["result_dtype"] is None else _dtype(body, "result_dtype")
    fitted = FittedCurve(mappings, lengths, level_ranges, output_ranges, source_dtype, result_dtype)
    return replace(request, curve=fitted)


def _channels(body: Any, lengths: dict[int, int]) -> PerChannel[Any]:
    axis, channels = body["channel_axis"], body["channels"]
    if not is_whole(axis) or axis not in lengths:
        raise ValueError(f"channel_axis must be one of the axes {list(lengths)}; got {axis!r:.60}")
    if not isinstance(channels, list) or len(channels) != lengths[axis]:
        raise ValueError(f"channels must be a list of {lengths[axis]}, one for each channel")
    return PerChannel([_complete(x, _RANGE_KEYS, "a channel of the curve") for x in channels], axis)


def _complete(section: Any, keys: tuple[str, ...], name: str) -> Any:
    documents.check_keys(section, keys, name)
    for key in keys:
        if key not in section:
            raise ValueError(f"the key {key!r} is missing from {name}")
    return section


def _is_pair(value: Any) -> bool:
    return (
        isinstance(value, list)
        and len(value) == 2
        and all(is_number(x) and abs(x) <= np.finfo(float).max.item() for x in value)
    )


def _level_range(body: Any, key: str) -> LevelRange:
    ends = body[key]
    if not _is_pair(ends) or ends[0] > ends[1]:
        raise ValueError(f"{key} must be [low, high]; got {ends!r:.60}")
    return (
        LevelRange(*ends)
        if all(map(is_whole, ends))
        else LevelRange(float(ends[0]), float(ends[1]))
    )


def _dtype(body: Any, key: str) -> DType:
    names = {np.dtype(code).name for code in np.typecodes["AllInteger"] + np.typecodes["Float"]}
    if not isinstance(body[key], str) or body[key] not in names:
        raise ValueError(f"{key} must name a type such as 'uint16'; got {body[key]!r:.60}")
    return np.dtype(str(body[key]))


def _lengths(axes: Any) -> dict[int, int]:
    if not isinstance(axes, list) or not all(
        _is_pair(pair) and all(map(is_whole, pair)) and 0 <= pair[0] < 64 and pair[1] > 0
        for pair in axes
    ):
        raise ValueError(f"axes must be a list of [axis, length]; got {axes!r:.60}")
    return dict(sorted(axes))


def _mapping(entry: Any, level_range: LevelRange, top: int, may_overshoot: bool) -> PixelMapping:
    if entry in ("empty", "flat"):
        return Unchanged(level_range, is_empty=entry == "empty")
    pieces = _complete(entry, ("pieces", "levels", "counts"), "a part of the curve")["pieces"]
    if not (
        isinstance(pieces, list)
        and all(_is_pair(piece) and is_whole(piece[1]) for piece in pieces)
        and all(a[0] < b[0] and a[1] < b[1] for a, b in itertools.pairwise(pieces))
        and (not pieces or (len(pieces) > 1 and pieces[0][1] == 0))
    ):
        raise ValueError(f"pieces must be a rising list of [value, bin]; got {pieces!r:.60}")
    level_range = LevelRange(
        level_range.low, level_range.high, tuple((float(start), n) for start, n in pieces)
    )
    levels, counts = (_numbers(entry, key, level_range.bins) for key in ("levels", "counts"))
    if counts.min() < 0:
        raise ValueError(f"counts must be a list of {len(counts)} finite numbers ≥ 0")
    if (np.diff(levels) < 0).any() or not (may_overshoot or 0 <= levels[0] <= levels[-1] <= top):
        raise ValueError(f"levels must never fall, and must lie between 0 and {top}")
    is_whole_counts = (counts == np.floor(counts)).all() and counts.max() < 2**63
    return CurveMapping(
        level_range, Transfer(levels), top, counts.astype(np.int64) if is_whole_counts else counts
    )


def _numbers(entry: Any, key: str, length: int) -> Array:
    error_message = ValueError(f"{key} must be a list of {length} finite numbers")
    try:
        numbers = np.array(entry[key], np.float64)
    except (TypeError, ValueError, OverflowError):
        raise error_message from None
    if numbers.shape != (length,) or not (np.abs(numbers) < 1e100).all():
        raise error_message
    return numbers
