"""Writing a treatment as a JSON document, and reading it back.

A recipe, a record and a curve are the same document. A record adds what each fit found, and a
curve adds its lookup tables (see `curve_documents`).
"""

import difflib
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from napari_histeq._version import __version__
from napari_histeq.core.methods import find_method
from napari_histeq.core.pipeline.splitting import naming
from napari_histeq.core.pipeline.treatment import (
    ARRAY_NAMES,
    CHANNELS,
    MAX_NESTING,
    MAX_REQUESTS,
    MAX_STEPS,
    STEPS,
    ByChannel,
    Chain,
    Request,
    Treatment,
    chained,
    check_limit,
)
from napari_histeq.core.spec.options import OPTION_NAMES, Options
from napari_histeq.core.spec.parameters import is_number, is_whole

Document = dict[str, Any]

NEWEST_FORMAT = 3
"""A document is written in the oldest format that holds it, so that old versions can read it."""
_FORMAT_1_METHODS = {
    *("he", "stretch", "match", "window", "bbhe", "dsihe", "rmshe", "rsihe", "mphe", "bhepl"),
    *("esihe", "mmsiche", "qhecl", "wthe", "gamma", "agcwd", "log", "asinh"),
    *("clahe", "swahe", "gbhe", "mpghe", "flatten"),
}
_FORMAT_2_METHODS = {*_FORMAT_1_METHODS, "nahe", "flatfield"}
_FORMAT_2_VALUES = [("saturated", None), ("landmarks", "all")]
_OWN_KEYS = {STEPS: ("steps",), CHANNELS: ("channels", "channel_axis", "channel_names")}
_RANGE_KEYS = ("working_range", "result_range")
_OUTCOME_KEYS = ("fit", *_RANGE_KEYS, "channels", "parameters_per_slice", "measured")
# These keys of a record have no bearing on running it again.
_RECORD_KEYS = (*_OUTCOME_KEYS, "version", "source", "reasons", "layer", "batch")


def write_recipe(
    treatment: Treatment, more_keys: Callable[[Request], Document] = lambda _: {}
) -> Document:
    """Return a treatment as the dictionary that a recipe file holds.

    `more_keys` is called with each request, and returns further keys for that request's entry.
    """
    return {"format": _oldest_format(treatment), **_write(treatment, False, more_keys)}


def write_record(fitted: Treatment, source: str) -> Document:
    """Return the record of how a result was made, as a dictionary for JSON.

    `fitted` comes from `Fit.describe`, and `source` is the name of the input.
    """
    header = {"format": _oldest_format(fitted), "version": __version__, "source": source}
    return header | _write(fitted, True, lambda request: dict(request.outcome))


def _write(
    treatment: Treatment, is_record: bool, more_keys: Callable[[Request], Document]
) -> Document:
    def write_request(request: Request) -> Document:
        return {
            "method": request.name,
            "parameters": request.set_parameters,
            "options": request.options.plain() if is_record else request.options.changed(),
            "needs": request.needs,
            **more_keys(request),
        }

    def write_chain(chain: Chain, steps: list[Document]) -> Document:
        document: Document = {"method": STEPS, "steps": steps, "needs": chain.needs}
        if is_record:
            document["working_range"] = steps[0].get("working_range")
            document["result_range"] = steps[-1].get("result_range")
        return document

    def write_channels(by_channel: ByChannel, channels: list[Document | None]) -> Document:
        document = {"method": CHANNELS, "channels": channels, "channel_axis": by_channel.axis}
        if by_channel.channel_names:
            document["channel_names"] = list(by_channel.channel_names)
        document["needs"] = by_channel.needs
        if is_record:
            document |= by_channel.outcome
        return document

    return treatment.fold(write_request, write_chain, write_channels)


def _oldest_format(treatment: Treatment) -> int:
    def for_request(request: Request) -> int:
        methods = {request.name, request.parameters.get("inner", "he")}
        if methods - _FORMAT_2_METHODS:
            return 3
        has_newer_value = any(pair in _FORMAT_2_VALUES for pair in request.set_parameters.items())
        if methods - _FORMAT_1_METHODS or has_newer_value or request.options.amount != 1:
            return 2
        return 1

    def for_channels(by_channel: ByChannel, formats: list[int | None]) -> int:
        return 3 if by_channel.channel_names or 3 in formats else 2

    return treatment.fold(for_request, lambda _, formats: max(2, *formats), for_channels)


def read_treatment(
    document: Any, read_entry: Callable[[Any, bool], Request] | None = None
) -> Treatment:
    """Read a recipe or a record, or raise a `ValueError` that says what is wrong with it.

    `read_entry` replaces the reader of a single method's entry. It is also told whether other
    steps come before that one.
    """
    count = 0

    def read(entry: Any, depth: int, is_later_step: bool) -> Treatment:
        nonlocal count
        _check_format(entry)
        name = _composite_name(entry.get("method"))
        if name is None:
            count += 1
            check_limit(count, MAX_REQUESTS, "methods in all")
            return read_entry(entry, is_later_step) if read_entry else read_request(entry)
        if depth >= MAX_NESTING:
            raise ValueError(f"a recipe can have at most {MAX_NESTING} levels of nested {name}")
        _check_recipe_keys(entry, _OWN_KEYS[name])
        entries = entry.get(name)
        if not isinstance(entries, list | tuple) or not entries:
            raise ValueError(f"{name} must be a list of one or more recipes; got {entries!r:.60}")
        if name == STEPS:
            check_limit(len(entries), MAX_STEPS, "steps")
            steps = []
            for index, step in enumerate(entries):
                with naming(f"step {index + 1}"):
                    steps.append(read(step, depth + 1, is_later_step or index > 0))
            treatment = chained(*steps)
        else:
            check_limit(len(entries), MAX_REQUESTS, "methods in all")
            channels: list[Treatment | None] = []
            for index, own in enumerate(entries):
                with naming(f"channel {index}"):
                    channels.append(None if own is None else read(own, depth + 1, is_later_step))
            treatment = _read_by_channel(entry, channels)
        _read_needs(entry, treatment.needs)
        return treatment

    return read(document, 0, False)


def _read_by_channel(document: Any, channels: list[Treatment | None]) -> ByChannel:
    axis = as_whole(document.get("channel_axis"))
    if not is_whole(axis):
        raise ValueError(f"channel_axis must be one axis number, such as 0; got {axis!r:.60}")
    names = read_channel_names(document, len(channels))
    outcome = {key: document[key] for key in _RANGE_KEYS if key in document}
    return ByChannel(tuple(channels), int(axis), names, outcome)


def read_channel_names(document: Any, count: int) -> tuple[str, ...]:
    """Read the optional key "channel_names", which needs a name for each of `count` channels."""
    if "channel_names" not in document:
        return ()
    names = document["channel_names"]
    is_list = isinstance(names, list | tuple) and len(names) == count
    if not (is_list and all(isinstance(name, str) for name in names)):
        raise ValueError(f"channel_names must be a list of {count} texts; got {names!r:.60}")
    return tuple(names)


def read_request(document: Any) -> Request:
    """Turn one method's dictionary in a recipe file into a checked `Request`.

    Raise `ValueError` if a key or a value is wrong.
    """
    if "curve" in document:
        raise ValueError("this is a fitted curve, not a recipe; use Curve.load or --curve")
    if "method" not in document:
        every_key = ("parameters", "options", *_OWN_KEYS[STEPS], *_OWN_KEYS[CHANNELS])
        _check_recipe_keys(document, every_key)  # it may be misspelt
        raise ValueError('the key "method" is missing')
    try:
        method = find_method(document["method"])
        _check_recipe_keys(document, ("parameters", "options"))
        parameters, options = document.get("parameters", {}), document.get("options", {})
        own = [name for name in method.parameters if name != "reference_mask"]
        check_keys(parameters, own, f"the parameters of {method.name}")
        check_keys(options, OPTION_NAMES, "the options")
        _refuse_arrays({**parameters, "mask": options.get("mask") or ""})
        axes = {key: x for key, x in options.items() if key.endswith(("_axes", "_axis"))}
        whole = {key: as_whole(x) for key, x in {**parameters, **axes}.items()}
        request = Request.checked(method.name, **{**options, **whole})
    except (TypeError, OverflowError) as error:
        raise ValueError(str(error)) from None
    # A word such as "first" or "auto" stands in an array's place, so that array is not needed.
    in_words = [name for name in ARRAY_NAMES if isinstance(request.parameters.get(name), str)]
    if request.matches_first:
        in_words.append("reference_mask")
    possible = [name for name in ARRAY_NAMES if request.takes(name) and name not in in_words]
    expects = frozenset(name for name in _read_needs(document, possible) if not options.get(name))
    return replace(
        request,
        parameters={name: x for name, x in request.parameters.items() if name not in expects},
        expects=expects,
        outcome={key: document[key] for key in _OUTCOME_KEYS if key in document},
    )


def treatment_from_arguments(method: str, /, **arguments: Any) -> Treatment:
    """Make a treatment from the arguments of `enhance`.

    Where `method` is "steps" or "channels", an option that is given goes to every request in it.
    """
    name = _composite_name(method)
    if name is None:
        return Request.checked(method, **arguments)
    document = {key: arguments.pop(key) for key in _OWN_KEYS[name] if key in arguments}
    treatment = read_treatment({"method": name, **document})
    arrays = {key: arguments.pop(key) for key in ARRAY_NAMES if key in arguments}
    for key in arguments:
        if key not in OPTION_NAMES:
            raise TypeError(f"{key!r} is no option; a parameter belongs in one of the {name}")
        if key in ("value_range", "percentiles", "amount"):
            raise TypeError(f"{key} belongs in one of the {name}, since each has its own")
    # Only the last step gets the result's type, since nothing is rounded before it.
    last_requests = treatment.fold(
        lambda request: [request],
        lambda _, steps: steps[-1],
        lambda _, channels: [request for own in channels for request in own or ()],
    )

    def add_options(request: Request) -> Request:
        given = {k: x for k, x in arguments.items() if k != "dtype" or request in last_requests}
        return replace(request, options=Options.checked(**(request.options.changed() | given)))

    return treatment.map(add_options).given(**arrays)


def as_whole(value: Any) -> Any:
    """Turn 2.0 into 2, also in a list. JSON has one kind of number, and tools spell it freely."""
    if isinstance(value, list):
        return [x if isinstance(x, list) else as_whole(x) for x in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def check_keys(section: Any, known: Collection[str], name: str) -> None:
    """Refuse a key that is not `known`, and suggest the nearest. `name` is for the message."""
    if not isinstance(section, Mapping):
        raise ValueError(f"{name} must be an object, in braces; got {section!r:.60}")
    for key in section:
        if key not in known:
            near = difflib.get_close_matches(str(key).strip().lower(), known, 1)
            hint = f"did you mean {near[0]!r}?" if near else f"known: {', '.join(known) or 'none'}"
            raise ValueError(f"unknown key {key!r} in {name}; {hint}")


def _composite_name(method: object) -> str | None:
    """Tell a recipe of several methods from one of a single method, by its "method" entry.

    Return "steps" for a chain, "channels" for a recipe by channel, and None for anything else.
    """
    name = method.strip().lower() if isinstance(method, str) else None
    return name if name in _OWN_KEYS else None


def _check_format(document: Any) -> None:
    if not isinstance(document, Mapping):
        raise ValueError(f'expected an object such as {{"method": "he"}}; got {document!r:.60}')
    version = as_whole(document.get("format", 1))
    if not is_whole(version) or version < 1:
        raise ValueError(f"format must be a whole number ≥ 1; got {version!r}")
    if version > NEWEST_FORMAT:
        raise ValueError(
            f"format {version} is newer than format {NEWEST_FORMAT}, which this napari-histeq "
            "reads; upgrade with: pip install --upgrade napari-histeq"
        )


def _check_recipe_keys(document: Mapping[str, Any], own: tuple[str, ...]) -> None:
    of_record = [key for key in _RECORD_KEYS if key in document and key not in own]
    if "channels" in of_record and "working_range" not in document:
        of_record.remove("channels")  # these are recipes under a wrong method, not ranges
    check_keys(document, ["format", "method", *own, "needs", *of_record], "the recipe")


def _refuse_arrays(arguments: Mapping[str, Any]) -> None:
    for name in arguments.keys() & set(ARRAY_NAMES):
        if not (isinstance(value := arguments[name], str) or is_number(value)):
            raise ValueError(
                f"a stored {name!r} can only be a word or a number; an array is given to the run"
            )


def _read_needs(document: Mapping[str, Any], possible: list[str]) -> list[str]:
    needs = document.get("needs", [])
    if not isinstance(needs, list | tuple) or any(name not in possible for name in needs):
        raise ValueError(f"needs must be a list of some of {possible}; got {needs!r:.60}")
    return list(needs)
