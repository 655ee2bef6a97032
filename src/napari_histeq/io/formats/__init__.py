"""The file formats. Each module has `read`; if it can be written, `write` and `read_record` too.

A module is imported when it is first needed, since its library may be an extra.
"""

import importlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_histeq.core.util.progress import Cancelled
from napari_histeq.io import json_files
from napari_histeq.io.failures import cause_of
from napari_histeq.io.picture import Picture
from napari_histeq.io.staging import publish, staged


@dataclass(frozen=True)
class Format:
    """A kind of image file, and the module that reads and writes it."""

    title: str
    module_name: str
    suffixes: tuple[str, ...]
    extra: str = ""
    written_as: str = ""
    """The suffix that outputs get, if this format is only read."""
    keeps_polarity: bool = False
    has_sidecar: bool = False

    @property
    def module(self) -> Any:
        try:
            return importlib.import_module(f"{__name__}.{self.module_name}")
        except ModuleNotFoundError as error:
            raise missing_extra(self.title, self.extra, error) from error


DICOM = Format("DICOM", "dicom", (".dcm", ".dicom", ".ima"), "dicom", written_as=".tif")
ZARR = Format("OME-Zarr", "ome_zarr", (".zarr",), "zarr")
FORMATS = (
    Format("TIFF", "tiff", (".tif", ".tiff", ".btf", ".tf8"), keeps_polarity=True),
    Format("PNG", "png", (".png",)),
    Format("JPEG", "jpeg", (".jpg", ".jpeg"), written_as=".png"),
    Format("NumPy", "npy", (".npy",), has_sidecar=True),
    ZARR,
    Format("NIfTI", "nifti", (".nii", ".nii.gz"), "nifti"),
    DICOM,
)
READABLE = f"these can be read: {', '.join(kind.title for kind in FORMATS)}"


def missing_extra(purpose: str, extra: str, error: ModuleNotFoundError) -> ImportError:
    package = f'"napari-histeq[{extra}]"' if extra else "napari-histeq"
    return ImportError(f"{purpose} needs {error.name}; install it with: pip install {package}")


def format_of_name(path: Path) -> Format | None:
    return next((kind for kind in FORMATS if path.name.lower().endswith(kind.suffixes)), None)


def format_of(path: Path) -> Format | None:
    """By name; failing that by content, since scanners often name DICOM files with numbers."""
    if kind := format_of_name(path):
        return kind
    if is_store(path):
        return ZARR
    try:
        if not path.is_file() or path.name.upper() == "DICOMDIR":
            return None
        with path.open("rb") as stream:
            return DICOM if stream.read(132)[128:] == b"DICM" else None
    except OSError:
        return None


def is_store(path: Path) -> bool:
    return any(os.path.lexists(path / name) for name in ("zarr.json", ".zgroup", ".zarray"))


def output_name(source: Path) -> str:
    kind = format_of(source)
    if kind is None or not format_of_name(source):
        return source.name + ((kind.written_as or kind.suffixes[0]) if kind else ".tif")
    return source.stem + kind.written_as if kind.written_as else source.name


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


def dicom_series(files: Sequence[Path]) -> list[tuple[Path, ...]]:
    try:
        return list(DICOM.module.group_series(files)) if files else []
    except ImportError:  # each will say so when it is read
        return [(file,) for file in files]


@contextmanager
def opened(files: Sequence[Path]) -> Iterator[Picture]:
    """The image in a file, or in the files of a DICOM series. Lazy data is valid until exit."""
    is_empty = files[0].stat().st_size == 0 and files[0].is_file()
    kind = format_of(files[0])
    if kind is None or is_empty:
        raise ValueError("the file is empty" if is_empty else f"it is not an image; {READABLE}")
    read = kind.module.read
    with ExitStack() as stack:
        try:
            picture = read(files if kind is DICOM else files[0], stack)
        except (Cancelled, ImportError):
            raise
        except Exception as error:
            raise ValueError(f"it cannot be read as {kind.title}: {cause_of(error)}") from error
        yield picture


def save(destination: Path, picture: Picture, record: dict[str, Any], overwrite: bool) -> list[str]:
    """Write an output with its record, whole or not at all. Returns what had to be left out."""
    kind, sidecars = check_writable(destination), files_of(destination)[1:]
    write = kind.module.write
    if destination.is_dir() and not (kind is ZARR and is_store(destination)):
        raise ValueError(f"{destination} is a folder that holds no image, so it is not replaced")
    try:
        destination.parent.mkdir(parents=True, exist_ok=True)
        with staged(destination) as draft:
            write(draft, picture, json.dumps(record))
            for sidecar in sidecars:
                draft.with_name(sidecar.name).write_bytes(json_files.encode(record))
            is_new = not os.path.lexists(destination)
            if not (is_new or overwrite):
                raise ValueError(f"{destination} has appeared in the meantime, and is kept")
            # At no moment may an image lie beside the record of another.
            for sidecar in sidecars:
                sidecar.unlink(missing_ok=True)
            for path in [*sidecars, destination] if is_new else [destination, *sidecars]:
                publish(draft.with_name(path.name), path)
    except OSError as error:
        if not error.strerror:  # a chunk of the input, not the system
            raise
        raise OSError(f"{destination} cannot be written: {error.strerror}") from error
    notes = list(picture.notes)
    if picture.coarser and kind is not ZARR:
        notes.append("only the finest level is written")
    if picture.is_inverted and not kind.keeps_polarity:
        notes.append(f"{kind.title} cannot say that low values are white")
    return notes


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
