"""From inputs and an output to jobs, with every check that can be made before any work."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from napari_histeq.io import formats
from napari_histeq.io.search import folders_under, is_folder, sources_in_folder
from napari_histeq.io.source import Source

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Job:
    """One image to enhance, and where its result goes."""

    files: Source
    destination: Path
    folder: str = ""
    """Where it lies below the folder that was searched."""

    @property
    def name(self) -> str:
        """What to call the input."""
        return f"{self.folder}/{self.files.name}" if self.folder else self.files.name


def plan(
    inputs: Iterable[PathLike],
    output: PathLike,
    *,
    recursive: bool = False,
    also_read: Iterable[PathLike] = (),
    also_written: Iterable[PathLike] = (),
) -> list[Job]:
    """A job for each image; `ValueError` if they cannot all be run safely. Nothing is written.

    `inputs` are files or folders. `output` is a folder, or a file name for a single input.
    `also_read` (a mask, a recipe) are guarded like inputs; `also_written` (a table) are checked
    like outputs.
    """
    output = Path(output)
    jobs = find_images(inputs, output if recursive else None)
    if not is_folder(output) and formats.format_of_name(output):
        formats.check_writable(output)
        if len({job.files.files for job in jobs}) > 1:
            raise ValueError(
                f"the output {output} is a file name, but there are {len(jobs)} inputs; "
                "give a folder"
            )
        names = [formats.labelled(output.name, job.files.label) for job in jobs]
        jobs = [
            replace(job, destination=output.with_name(x))
            for job, x in zip(jobs, names, strict=True)
        ]
    else:
        jobs = [replace(job, destination=output / job.folder / job.destination) for job in jobs]
    check_jobs(jobs, also_read, also_written)
    return jobs


def find_images(inputs: Iterable[PathLike], recursive_into: Path | None = None) -> list[Job]:
    """Each image, with the bare name of its output. Given an output, subfolders are searched."""
    jobs: dict[Source, Job] = {}
    for path in (Path(given).absolute() for given in inputs):
        if is_folder(path):
            found = list(_in_tree(path, recursive_into) if recursive_into else _in_folder(path))
            if not found:
                hint = "" if recursive_into else " (subfolders are searched with --recursive)"
                raise ValueError(f"the folder {path} holds no images{hint}; {formats.READABLE}")
        else:  # one that is missing or no image fails in its turn, and the others are done
            sources = formats.sources_in([path]) or [Source((path,))]
            found = [Job(source, Path(formats.output_name(source))) for source in sources]
        jobs |= {job.files: job for job in found}
    if not jobs:
        raise ValueError("there are no inputs; give at least one file or folder")
    return list(jobs.values())


def only_image(path: Path) -> Source:
    first, *others = find_images([path])
    if others:
        raise ValueError(f"{path} holds {len(others) + 1} images, and this takes one")
    return first.files


def _in_folder(folder: Path) -> Iterator[Job]:
    """A DICOM series is named after its folder."""
    sources = sources_in_folder(folder)
    series = [x for x in sources if len(x) > 1 and formats.format_of(x[0]) is formats.DICOM]
    for source in sources:
        name = formats.output_name(source)
        if source in series:
            stem = folder.resolve().name
            name = f"{stem}.tif" if len(series) == 1 else f"{stem}_{name}"
        yield Job(source, Path(name))


def _in_tree(top: Path, output: Path) -> Iterator[Job]:
    """The output's folder is left out, and so is what any earlier run wrote."""

    def is_output(folder: Path) -> bool:
        return _identity(folder) == _identity(output)

    for folder in folders_under(top, is_output):
        below = "/".join(folder.relative_to(top).parts)
        for job in _in_folder(folder):
            if not _is_result_within(job.files[0], top):
                yield replace(job, folder=below)


def _is_result_within(path: Path, top: Path) -> bool:
    """Whether a run on this tree wrote it. A tree of nothing but results can be enhanced again."""
    try:
        source = str(formats.read_record(path)["source"])
    except Exception:  # no output of ours
        return False
    original = top / re.sub(r"( and \d+ more)?( \[.*\])?$", "", source)
    return original.exists() and _identity(original) != _identity(path)


def check_jobs(
    jobs: Sequence[Job], also_read: Iterable[PathLike] = (), also_written: Iterable[PathLike] = ()
) -> None:
    read = [file for job in jobs for file in (*job.files, *job.files.companions)]
    read += [file for path in map(Path, also_read) for file in _files_read_with(path)]
    written = [
        (path, str(job.files[0])) for job in jobs for path in formats.files_of(job.destination)
    ]
    check_outputs(read, written + [(Path(path), Path(path).name) for path in also_written])


def _files_read_with(path: Path) -> list[Path]:
    """A mask or a reference may be one of a pair, or of an OME set."""
    sources = formats.sources_in([path]) if formats.format_of(path) else []
    return [path, *(file for source in sources for file in (*source, *source.companions))]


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
