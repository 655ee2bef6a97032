"""Writing a treatment with its fitted curves as a JSON document, and reading it back."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_histeq.core.counting.parts import Part, PerChannel, list_parts
from napari_histeq.core.image.level_range import MAX_LEVELS, LevelRange
from napari_histeq.core.mapping.curves import FittedCurve
from napari_histeq.core.mapping.mappings import CurveMapping, PixelMapping, Unchanged
from napari_histeq.core.mapping.transfer import Transfer
from napari_histeq.core.pipeline.documents import (
    Document,
    as_whole,
    check_keys,
    read_channel_names,
    read_request,
    read_treatment,
    write_recipe,
)
from napari_histeq.core.pipeline.treatment import Request, Treatment
from napari_histeq.core.spec.parameters import is_number, is_whole
from napari_histeq.core.util.arrays import (
    LARGEST_EXACT_INTEGER,
    Array,
    DType,
    full_region,
    is_integer,
)
from napari_histeq.core.util.packing import pack, unpack

# A curve with more bins is packed, which needs format 3. Those of 12-bit data stay readable.
MAX_LISTED_BINS = 4096
_RANGE_KEYS = ("working_range", "result_scale")
_NO_CURVE = "this is not a fitted curve; for a recipe, use Recipe.load or --recipe"
_KEYS = ("source_dtype", "result_dtype", "axes", "parts")


def write_curves(treatment: Treatment, *, is_packed: bool = True) -> Document:
    """Return a fitted treatment as a dictionary for JSON.

    It is the treatment's recipe, with the key "curve" added to each request that has a curve.
    """
    formats = []

    def write_curve(request: Request) -> Document:
        if not request.curve:
            return {}
        curves = [x for x in request.curve.mappings.values() if isinstance(x, CurveMapping)]
        packs = is_packed and any(x.level_range.bins > MAX_LISTED_BINS for x in curves)
        if packs or request.channel_names:
            formats.append(3)
        elif any(curve.overshoots for curve in curves):
            formats.append(2)
        return {"curve": _write_body(request, request.curve, packs)}

    document = write_recipe(treatment, write_curve)
    return document | {"format": max([document["format"], *formats])}


def _write_body(request: Request, curve: FittedCurve, is_packed: bool) -> Document:
    ranges = [
        {"working_range": list(working.ends), "result_scale": list(output.ends)}
        for working, output in zip(curve.level_ranges.each, curve.output_ranges.each, strict=True)
    ]
    body: Document = ranges[0]
    if curve.level_ranges.axis is not None:
        body = {"channel_axis": curve.level_ranges.axis, "channels": ranges}
    if request.channel_names:
        body["channel_names"] = list(request.channel_names)
    parts = _parts(curve.fitted_lengths, request.options.by_channel)
    return body | {
        "source_dtype": curve.source_dtype.name,
        "result_dtype": None if curve.result_dtype is None else curve.result_dtype.name,
        "axes": sorted(map(list, curve.fitted_lengths.items())),
        "parts": [_write_part(curve.mappings[part], is_packed) for part in parts],
    }


def _parts(lengths: dict[int, int], by_channel: bool) -> list[Part]:
    """List the slices and channels of a curve, in the order in which a file has them."""
    shape = tuple(lengths.get(axis, 1) for axis in range(max(lengths, default=0) + 1))
    return list_parts(full_region(shape), sorted(lengths), by_channel)


def _write_part(mapping: PixelMapping, is_packed: bool) -> Any:
    if isinstance(mapping, Unchanged):
        return "empty" if mapping.is_empty else "flat"
    assert isinstance(mapping, CurveMapping)
    levels, counts = mapping.transfer.levels, mapping.counts
    return {
        "pieces": [[float(start), int(number)] for start, number in mapping.level_range.pieces],
        "levels": pack(levels) if is_packed else levels.tolist(),
        "counts": pack(counts) if is_packed else counts.tolist(),
    }


def read_curves(document: Any) -> Treatment:
    """Read a saved curve. Everything is checked, since compiled loops will trust it."""
    treatment = read_treatment(document, _read_entry)
    if not any(request.curve for request in treatment.requests):
        raise ValueError(_NO_CURVE)
    return treatment


def _read_entry(document: Any, is_later_step: bool) -> Request:
    request = read_request({key: x for key, x in document.items() if key != "curve"})
    if "curve" not in document:
        if not request.method.needs_flat:
            raise ValueError(_NO_CURVE)
        return request
    if not request.method.is_curve:
        raise ValueError(f"{request.name} is not a curve method")
    body, has_channels = document["curve"], request.options.channel_axis is not None
    if has_channels:
        _require_keys(body, ("channel_axis", "channels", *_KEYS), "the curve", ("channel_names",))
    else:
        _require_keys(body, _RANGE_KEYS + _KEYS, "the curve")
    lengths, parts, by_channel = _lengths(body["axes"]), body["parts"], request.options.by_channel
    count = math.prod(lengths.values()) * (3 if by_channel else 1)
    if not isinstance(parts, list) or len(parts) != count:
        raise ValueError(f"parts must be a list of {count}, one for each slice and channel")
    source_dtype = _dtype(body, "source_dtype")
    result_dtype = None if body["result_dtype"] is None else _dtype(body, "result_dtype")

    # JSON does not tell 255 from 255.0, so the types say whether a range is one of integers.
    has_integers = is_integer(source_dtype) and not is_later_step
    gives_integers: bool | None = has_integers
    if request.method.needs_reference and not request.matches_first:
        if request.options.amount < 1:
            gives_integers = False
        elif request.options.dtype or result_dtype is None:
            gives_integers = None  # the reference's type was not saved
        else:
            gives_integers = is_integer(result_dtype)
    channels = _channels(body, lengths) if has_channels else PerChannel([body])
    level_ranges = channels.map(lambda own: _read_range(own, "working_range", has_integers))
    output_ranges = channels.map(lambda own: _read_range(own, "result_scale", gives_integers))

    entries = dict(zip(_parts(lengths, by_channel), parts, strict=True))
    mappings = {part: _read_part(entry, level_ranges.of(part)) for part, entry in entries.items()}
    if gives_integers is None:
        output_ranges = _infer_reference_ranges(output_ranges, mappings)
    for part, mapping in mappings.items():
        if isinstance(mapping, CurveMapping):
            top, levels = output_ranges.of(part).top, mapping.transfer.levels
            is_within = request.parameters.get("landmarks") or 0 <= levels[0] <= levels[-1] <= top
            if (np.diff(levels) < 0).any() or not is_within:
                raise ValueError(f"levels must never fall, and must lie between 0 and {top}")
            mappings[part] = replace(mapping, top=top)
    curve = FittedCurve(mappings, lengths, level_ranges, output_ranges, source_dtype, result_dtype)
    return replace(request, curve=curve, channel_names=read_channel_names(body, len(channels.each)))


def _infer_reference_ranges(
    ranges: PerChannel[LevelRange], mappings: Mapping[Part, PixelMapping]
) -> PerChannel[LevelRange]:
    """Return a saved curve's result ranges, as floats if it was matched to an image of floats.

    The file does not always tell, since JSON may spell 1.0 as 1. A curve that rises to level
    65,535, in an integer range with fewer levels than that, shows that this has happened.
    """
    tops = [x.transfer.levels[-1] for x in mappings.values() if isinstance(x, CurveMapping)]
    if MAX_LEVELS - 1 in tops and all(own.top < MAX_LEVELS - 1 for own in ranges.each):
        return ranges.map(lambda own: LevelRange(float(own.low), float(own.high)))
    return ranges


def _channels(body: Any, lengths: dict[int, int]) -> PerChannel[Any]:
    axis, channels = as_whole(body["channel_axis"]), body["channels"]
    if not is_whole(axis) or axis not in lengths:
        raise ValueError(f"channel_axis must be one of the axes {list(lengths)}; got {axis!r:.60}")
    if not isinstance(channels, list) or len(channels) != lengths[axis]:
        raise ValueError(f"channels must be a list of {lengths[axis]}, one for each channel")
    return PerChannel(
        [_require_keys(x, _RANGE_KEYS, "a channel of the curve") for x in channels], axis
    )


def _require_keys(
    section: Any, keys: tuple[str, ...], name: str, optional: tuple[str, ...] = ()
) -> Any:
    """Return a section of a JSON document, or raise an error if a key is missing or unknown."""
    check_keys(section, keys + optional, name)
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


def _read_range(body: Any, key: str, is_of_integers: bool | None) -> LevelRange:
    """Return the `[low, high]` under a key of a JSON object as a `LevelRange`.

    If `is_of_integers` is None, the range is of integers only if both are written as integers.
    """
    ends = body[key]
    if not _is_pair(ends) or ends[0] > ends[1]:
        raise ValueError(f"{key} must be [low, high]; got {ends!r:.60}")
    if is_of_integers:
        ends = as_whole(ends)
    # Integers that floats cannot hold stay integers between steps too.
    is_huge = max(map(abs, ends)) >= LARGEST_EXACT_INTEGER
    if all(map(is_whole, ends)) and (is_of_integers is not False or is_huge):
        return LevelRange(*ends)
    return LevelRange(float(ends[0]), float(ends[1]))


def _dtype(body: Any, key: str) -> DType:
    names = {np.dtype(code).name for code in np.typecodes["AllInteger"] + np.typecodes["Float"]}
    if not isinstance(body[key], str) or body[key] not in names:
        raise ValueError(f"{key} must name a type such as 'uint16'; got {body[key]!r:.60}")
    return np.dtype(str(body[key]))


def _lengths(axes: Any) -> dict[int, int]:
    if not isinstance(axes, list) or not all(
        _is_pair(pair) and all(map(is_whole, as_whole(pair))) and 0 <= pair[0] < 64 and pair[1] > 0
        for pair in axes
    ):
        raise ValueError(f"axes must be a list of [axis, length]; got {axes!r:.60}")
    return dict(sorted(map(as_whole, axes)))


def _read_part(entry: Any, level_range: LevelRange) -> PixelMapping:
    if entry in ("empty", "flat"):
        return Unchanged(level_range, is_empty=entry == "empty")
    pieces = _require_keys(entry, ("pieces", "levels", "counts"), "a part of the curve")["pieces"]
    if not (
        isinstance(pieces, list)
        and all(_is_pair(piece) and is_whole(as_whole(piece[1])) for piece in pieces)
        and all(a[0] < b[0] and a[1] < b[1] for a, b in itertools.pairwise(pieces))
        and (not pieces or (len(pieces) > 1 and pieces[0][1] == 0))
    ):
        raise ValueError(f"pieces must be a rising list of [value, bin]; got {pieces!r:.60}")
    level_range = LevelRange(
        level_range.low, level_range.high, tuple((float(start), int(n)) for start, n in pieces)
    )
    if level_range.bins > 64 * MAX_LEVELS:  # packed lists could be made to fill the memory
        raise ValueError(f"pieces cannot make {level_range.bins:,} bins")
    levels, counts = (_numbers(entry, key, level_range.bins) for key in ("levels", "counts"))
    if counts.min() < 0:
        raise ValueError(f"counts must be a list of {len(counts)} finite numbers ≥ 0")
    is_whole_counts = (counts == np.floor(counts)).all() and counts.max() < 2**63
    if is_whole_counts:
        counts = counts.astype(np.int64)
    return CurveMapping(level_range, Transfer(levels), level_range.top, counts)


def _numbers(entry: Any, key: str, length: int) -> Array:
    error_message = ValueError(f"{key} must be a list of {length} finite numbers")
    try:
        if isinstance(entry[key], Mapping):
            numbers = unpack(entry[key], length)
        else:
            numbers = np.array(entry[key], np.float64)
    except (TypeError, ValueError, OverflowError):
        raise error_message from None
    if numbers.shape != (length,) or not (np.abs(numbers) < 1e100).all():
        raise error_message
    return numbers
