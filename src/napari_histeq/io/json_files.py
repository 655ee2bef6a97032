"""The JSON files (recipes, curves, records): written to be read, and read as editors leave them."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

Loaded = TypeVar("Loaded")


def encode(document: Mapping[str, Any]) -> bytes:
    return f"{_indented(document)}\n".encode()


def _indented(value: Any, margin: str = "") -> str:
    """A line for each key, but not for each number of a list."""
    if not (isinstance(value, Mapping) and value):
        return json.dumps(value, allow_nan=False)
    inner = f"{margin}  "
    lines = (f"{inner}{json.dumps(key)}: {_indented(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{margin}}}"


def decode(content: bytes | str) -> Any:
    try:  # given bytes, json finds the byte-order mark and tells UTF-8, -16 and -32 apart
        return json.loads(content, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError:
        raise ValueError("it is not text in UTF-8 or UTF-16; save it as UTF-8") from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise ValueError(f"it is not valid JSON at {place}: {error.msg}") from None
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} is given twice")
        found[key] = value
    return found


def load(
    path: str | os.PathLike[str],
    build: Callable[[Any], Loaded],
    read: Callable[[Path], Any] = lambda path: decode(path.read_bytes()),
) -> Loaded:
    """What `build` makes of a file's document. Complaints name the file."""
    try:
        return build(read(Path(path)))
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
