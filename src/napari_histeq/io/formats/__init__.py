"""Finding, opening and saving images, alike for every format.

Each format's module has `read`. If it can be written, it has `write`, which returns notes of what
was left out, and `read_record`. If a file may hold several images, it has `labels`, with one for
each; if an image may also fill several files, it has `find`.
A module is imported when it is first needed, since its library may be slow to load, or an extra.
"""

import json
import re
import textwrap
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from napari_histeq.core.util.progress import Cancelled
from napari_histeq.io import json_files
from napari_histeq.io.failures import cause_of
from napari_histeq.io.formats.catalogue import (
    DICOM,
    FORMATS,
    NIFTI,
    PAIR_SUFFIX,
    READABLE,
    STACK,
    TIFF,
    ZARR,
    Format,
    format_of,
    format_of_name,
    is_compressed,
    is_store,
)
from napari_histeq.io.formats.checks import checked
from napari_histeq.io.formats.sharing import opening
from napari_histeq.io.formats.unsupported import unsupported_format
from napari_histeq.io.picture import Picture, printable
from napari_histeq.io.source import Source
from napari_histeq.io.staging import publish, publish_with_record, staged

__all__ = [
    "DICOM",
    "FORMATS",
    "NIFTI",
    "READABLE",
    "TIFF",
    "ZARR",
    "Format",
    "as_stacks",
    "check_writable",
    "drafted",
    "files_of",
    "format_of",
    "format_of_name",
    "is_store",
    "labelled",
    "opened",
    "output_name",
    "read_record",
    "save",
    "sources_in",
    "split_name",
    "stem_of",
]

# How the libraries word it when a sound file has something that they lack.
_LACKS_FEATURE = re.compile(
    r"unsupported|not (yet )?(supported|implemented)|is not a known|requires the", re.I
)


def sources_in(paths: Iterable[Path]) -> list[Source]:
    """The images in these files. One that cannot be read says why when it is opened."""
    by_format: dict[Format | None, list[Path]] = {}
    for path in paths:
        by_format.setdefault(format_of(path), []).append(path)
    found: list[Source] = []
    for kind, own in by_format.items():
        try:
            module = kind.module if kind else None
        except ImportError:
            module = None
        if find := getattr(module, "find", None):
            found += find(own)
        else:
            found += [source for path in own for source in _sources_of(path, module)]
    return sorted(dict.fromkeys(found), key=lambda source: (source[0], source.part))


def _sources_of(path: Path, module: ModuleType | None) -> list[Source]:
    labels = []
    if module and hasattr(module, "labels"):
        with suppress(Exception):  # it will say what is wrong with it when it is read
            labels = module.labels(path)
    if len(labels) < 2:
        return [Source((path,))]
    return [Source((path,), part, label) for part, label in enumerate(labels)]


def as_stacks(sources: Iterable[Source]) -> list[Source]:
    """Files whose names differ only in their numbers become one source; the others stay."""
    return list(STACK.module.stacked(sources))


def stem_of(source: Source) -> str:
    """What to call an image, after its files."""
    return str(STACK.module.stem_of(source)) if source.is_stack else split_name(source[0].name)[0]


def output_name(source: Source) -> str:
    if source.is_stack:
        return f"{stem_of(source)}.ome.tif"
    path, kind = source[0], format_of(source[0])
    if PAIR_SUFFIX.search(path.name) and kind is NIFTI:
        name = PAIR_SUFFIX.sub(".nii", path.name)
    elif kind and kind is format_of_name(path):
        name = split_name(path.name)[0] + kind.written_as if kind.written_as else path.name
    else:
        name = path.name + ((kind.written_as or kind.suffixes[0]) if kind else ".tif")
    return labelled(name, source.label)


def split_name(name: str) -> tuple[str, str]:
    """The stem and the suffix, which may be a double one."""
    match = re.search(r"(\.ome\.\w+|\.\w+\.(?:gz|bz2)|\.\w+)$", name, re.I)
    return (name[: match.start()], match[0]) if match else (name, "")


def labelled(name: str, label: str) -> str:
    stem, suffix = split_name(name)
    return f"{stem}_{label}{suffix}" if label else name


def check_writable(path: Path) -> Format:
    kind = format_of_name(path)
    if kind is None or kind.written_as:
        suffixes = ", ".join(kind.suffixes[0] for kind in FORMATS if not kind.written_as)
        raise ValueError(f"{path.name} is not in a format that can be written; use {suffixes}")
    return kind


def files_of(destination: Path) -> list[Path]:
    """An output, and the record beside it if its format has no room for one."""
    if not check_writable(destination).has_sidecar:
        return [destination]
    return [destination, destination.with_name(f"{destination.name}.histeq.json")]


@contextmanager
def opened(files: Sequence[Path]) -> Iterator[Picture]:
    """The image of a `Source`, or the only one in some files. Lazy data is valid until exit."""
    is_empty = files[0].stat().st_size == 0 and files[0].is_file()
    kind = format_of(files[0])
    if is_empty:
        raise ValueError("the file is empty")
    if kind is None:
        if is_compressed(files[0]):
            unknown = "it is a compressed file; unpack it first"
        else:
            unknown = f"it is not an image of a known format; {READABLE}"
        raise ValueError(unsupported_format(files[0]) or unknown)
    source = files if isinstance(files, Source) else _only_source(files)
    kind = STACK if source.is_stack else kind
    read = kind.module.read
    with ExitStack() as stack:
        try:
            with opening(read, source):
                picture = checked(read(source, stack))
        except (Cancelled, ImportError):
            raise
        except Exception as error:
            raise ValueError(f"it cannot be read as {kind.title}: {_reason(error)}") from error
        yield picture


def _reason(error: Exception) -> str:
    """The cause of a failed read. A library's message is obscure, so it only follows ours."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    is_ours = isinstance(error, ValueError) and frame.f_globals["__name__"].startswith(__name__)
    if is_ours or isinstance(error, MemoryError) or getattr(error, "strerror", None):
        return cause_of(error)
    detail = textwrap.shorten(cause_of(error), 100)
    if isinstance(error, NotImplementedError) or _LACKS_FEATURE.search(str(error)):
        return f"it uses a feature of its format that is not read ({detail})"
    return f"it may be damaged or cut short ({detail})"


def _only_source(files: Sequence[Path]) -> Source:
    found = sources_in(files)
    if len(found) > 1:
        raise ValueError(f"it holds {len(found)} separate images, and one is needed")
    return found[0] if found else Source(tuple(files))


class Draft(NamedTuple):
    """An output that is written, but still hidden."""

    notes: list[str]
    """What had to be left out."""
    publish: Callable[[bool], None]
    """Puts it in place. It is told whether to overwrite."""


def save(
    destination: Path, picture: Picture, record: dict[str, Any] | None, overwrite: bool
) -> list[str]:
    """Write an output with its record, whole or not at all. Returns what had to be left out."""
    with ExitStack() as stack:
        draft = drafted(destination, picture, record, stack)
        draft.publish(overwrite)
    return draft.notes


def drafted(
    destination: Path, picture: Picture, record: dict[str, Any] | None, stack: ExitStack
) -> Draft:
    """The first half of `save`. Closing the stack removes a draft that was not published."""
    kind, sidecars = check_writable(destination), files_of(destination)[1:]
    write = kind.module.write
    channels = [replace(channel, name=printable(channel.name)) for channel in picture.channels]
    picture = replace(picture, channels=channels)
    with _naming_output(destination):
        destination.parent.mkdir(parents=True, exist_ok=True)
        draft = stack.enter_context(staged(destination))
        losses = write(draft, picture, json.dumps(record) if record else "")
        for sidecar in sidecars:
            draft.with_name(sidecar.name).write_bytes(json_files.encode(record or {}))

    def put_in_place(overwrite: bool) -> None:
        with _naming_output(destination):
            if sidecars:
                publish_with_record(draft, destination, sidecars[0], overwrite)
            else:
                publish(draft, destination, overwrite)

    return Draft([*picture.notes, *losses], put_in_place)


@contextmanager
def _naming_output(destination: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # With no strerror, it is our own refusal or a failed read of lazy input; no write failed.
        if not error.strerror:
            raise
        raise OSError(f"{destination} cannot be written: {error.strerror}") from error


def read_record(path: Path) -> Any:
    """The record of an output."""
    kind = check_writable(path)
    path.stat()
    try:
        text = files_of(path)[1].read_bytes() if kind.has_sidecar else kind.module.read_record(path)
    except ImportError:
        raise
    except Exception as error:
        raise ValueError(f"its record cannot be read: {cause_of(error)}") from error
    if not text:
        raise ValueError("this image holds no record of napari-histeq")
    return json_files.decode(text)
