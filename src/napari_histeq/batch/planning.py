"""From inputs and an output to jobs, with every check that can be made before any work."""

import os
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_histeq.io import formats

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Job:
    """One image to enhance, and where its result goes."""

    source: Path
    """A file, a Zarr store, or the first file of a DICOM series."""
    destination: Path
    series: tuple[Path, ...] = ()
    """All files of a DICOM series."""

    @property
    def files(self) -> tuple[Path, ...]:
        return self.series or (self.source,)

    @property
    def name(self) -> str:
        """What to call the input."""
        more = f" and {len(self.series) - 1} more" if self.series else ""
        return f"{self.source.name}{more}"


def plan(
    inputs: Iterable[PathLike],
    output: PathLike,
    *,
    also_read: Iterable[PathLike] = (),
    also_written: Iterable[PathLike] = (),
) -> list[Job]:
    """A job for each image; `ValueError` if they cannot all be run safely. Nothing is written.

    `inputs` are files or folders. `output` is a folder, or a file name for a single image.
    `also_read` (a mask, a recipe) are guarded like inputs; `also_written` (a table) are checked
    like outputs.
    """
    images = find_images(inputs)
    output = Path(output)
    is_folder = output.is_dir() and not formats.is_store(output)
    if not is_folder and formats.format_of_name(output):
        formats.check_writable(output)
        if len(images) > 1:
            raise ValueError(
                f"the output {output} is a file name, but there are {len(images)} inputs; "
                "give a folder"
            )
        destinations = [output]
    else:
        destinations = [output / name for _, name in images]
    jobs = [
        Job(files[0], destination, files if len(files) > 1 else ())
        for (files, _), destination in zip(images, destinations, strict=True)
    ]
    check_jobs(jobs, also_read, also_written)
    return jobs


def find_images(inputs: Iterable[PathLike]) -> list[tuple[tuple[Path, ...], str]]:
    """The files of each image, with the name that its output gets."""
    images: dict[tuple[Path, ...], str] = {}
    for path in (Path(given).absolute() for given in inputs):
        if path.is_dir() and not formats.is_store(path):
            found = dict(_images_in(path))
            if not found:
                raise ValueError(
                    f"the folder {path} holds no images (subfolders are not searched); "
                    f"{formats.READABLE}"
                )
            images |= found
        else:  # one that is missing or no image fails in its turn, and the others are done
            images[path,] = formats.output_name(path)
    if not images:
        raise ValueError("there are no inputs; give at least one file or folder")
    return list(images.items())


def _images_in(folder: Path) -> Iterator[tuple[tuple[Path, ...], str]]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise ValueError(f"the folder {folder} cannot be read: {error.strerror}") from None
    kinds = {
        path: formats.format_of(path)
        for path in paths
        if not path.is_dir() or formats.is_store(path)
    }
    groups: list[tuple[Path, ...]] = [
        (path,) for path, kind in kinds.items() if kind and kind is not formats.DICOM
    ]
    groups += formats.dicom_series([path for path, kind in kinds.items() if kind is formats.DICOM])
    series = sum(len(files) > 1 for files in groups)
    for files in sorted(groups):
        name = formats.output_name(files[0])
        if len(files) > 1:
            stem = folder.resolve().name
            name = f"{stem}.tif" if series == 1 else f"{stem}_{name}"
        yield files, name


def check_jobs(
    jobs: Sequence[Job], also_read: Iterable[PathLike] = (), also_written: Iterable[PathLike] = ()
) -> None:
    read = [*(file for job in jobs for file in job.files), *map(Path, also_read)]
    written = [
        (path, str(job.source)) for job in jobs for path in formats.files_of(job.destination)
    ]
    check_outputs(read, written + [(Path(path), Path(path).name) for path in also_written])


def check_outputs(read: Iterable[Path], written: Iterable[tuple[Path, str]]) -> None:
    """No output may harm an input or another output. Each comes with what it is made from."""
    inputs = {key: path for path in read if (key := _identity(path))}
    holders = {_identity(folder): path for path in inputs.values() for folder in _above(path)}
    taken: dict[str, str] = {}
    for path, origin in written:
        identity = _identity(path)
        harmed = [inputs.get(key) for key in (identity, *map(_identity, _above(path))) if key]
        if victim := next(filter(None, harmed), holders.get(identity) if identity else None):
            raise ValueError(
                f"writing {path} would overwrite the input {victim}; choose another output"
            )
        nearest = next((folder for folder in path.parents if os.path.lexists(folder)), None)
        if nearest and not os.path.isdir(nearest):  # noqa: PTH112 - this one never raises
            raise ValueError(f"{path} cannot be written, because {nearest} is not a folder")
        # Windows and macOS take names that differ in case or composition for the same.
        name = unicodedata.normalize("NFC", os.path.realpath(path)).casefold()
        if name in taken:
            raise ValueError(
                f"{taken[name]} and {origin} would both be written to {path}; "
                "rename one, or run them into separate folders"
            )
        taken[name] = origin


def _above(path: Path) -> set[Path]:
    return {*Path(os.path.realpath(path)).parents, Path(os.path.realpath(path.parent))}


def _identity(path: Path) -> object:
    """The same for every name and link of a file; None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
