"""Turning inputs and an output into jobs, with every check that can be made before any work."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from napari_histeq.io import formats
from napari_histeq.io.guard import check_outputs, identity
from napari_histeq.io.search import Listing, is_folder, list_folder, walk
from napari_histeq.io.source import Source

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Job:
    """One image to enhance, and where its result goes."""

    files: Source
    destination: Path
    folder: str = ""
    """Where it lies below the folder that was searched."""
    failure: str = ""
    """Why it cannot be done, if that is known beforehand."""

    @property
    def name(self) -> str:
        """The input's name for messages and tables, with its subfolder in front if it has one."""
        return f"{self.folder}/{self.files.name}" if self.folder else self.files.name


def plan(
    inputs: Iterable[PathLike],
    output: PathLike,
    *,
    recursive: bool = False,
    stack: bool = False,
    also_read: Iterable[PathLike] = (),
    also_written: Iterable[PathLike] = (),
    frames: Iterable[Path] = (),
) -> list[Job]:
    """Make a job for each image, or raise `ValueError` if they cannot all be run safely.

    `inputs` are files or folders. `output` is a folder, or a file name for a single input.
    `also_read` (a mask, a recipe) are guarded like inputs; `also_written` (a table) are checked
    like outputs. With `stack`, numbered files are the planes of one image.
    `frames`, such as a flat, are no inputs even if they lie among them.
    """
    output = Path(output)
    jobs = find_images(inputs, output if recursive else None, stack, frames)
    if not is_folder(output) and formats.format_of_name(output):
        formats.check_writable(output)
        if len({job.files.files for job in jobs if not job.failure}) > 1:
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


def find_images(
    inputs: Iterable[PathLike],
    recursive_into: Path | None = None,
    stack: bool = False,
    frames: Iterable[Path] = (),
) -> list[Job]:
    """Return a job for each image among some files and folders.

    A job's output is only a name so far, without the output folder. If `recursive_into` names that
    folder, subfolders are searched too. `stack` and `frames` are as for `plan`.
    """
    jobs: dict[Source, Job] = {}
    for path in (Path(given).absolute() for given in inputs):
        if is_folder(path):
            found = list(
                _jobs_below(path, recursive_into)
                if recursive_into
                else _list_jobs(list_folder(path))
            )
            if not found:
                hint = "" if recursive_into else " (subfolders are searched with --recursive)"
                raise ValueError(f"the folder {path} holds no images{hint}; {formats.READABLE}")
        else:  # one that is missing or no image fails in its turn, and the others are done
            sources = formats.sources_in([path]) or [Source((path,))]
            found = [Job(source, Path(formats.output_name(source))) for source in sources]
        jobs |= {job.files: job for job in found}
    if left_out := set(filter(None, map(identity, frames))):
        jobs = {source: job for source, job in jobs.items() if identity(source[0]) not in left_out}
    if not jobs:
        raise ValueError("there are no inputs; give at least one file or folder")
    return _stacked(list(jobs.values())) if stack else list(jobs.values())


def _stacked(jobs: list[Job]) -> list[Job]:
    """Join files that are numbered planes of one image, such as z01 and z02, into one job."""
    own, by_first_file = {job.files: job for job in jobs}, {job.files[0]: job for job in jobs}
    return [
        own.get(source)
        or Job(source, Path(formats.output_name(source)), by_first_file[source[0]].folder)
        for source in formats.as_stacks(own)
    ]


def _list_jobs(listing: Listing) -> Iterator[Job]:
    """Return a job for each image in one folder. A DICOM series is named after that folder."""
    sources = formats.sources_in(listing.images)
    series = {x for x in sources if len(x) > 1 and formats.format_of(x[0]) is formats.DICOM}
    for source in sources:
        name = formats.output_name(source)
        if source in series:
            stem = listing.folder.resolve().name
            name = f"{stem}.tif" if len(series) == 1 else f"{stem}_{name}"
        yield Job(source, Path(name))
    for path, cause in listing.unreadable.items():
        yield Job(Source((path,)), Path(path.name), failure=cause)


def _jobs_below(top: Path, output: Path) -> Iterator[Job]:
    """Make the jobs of a folder and its subfolders, leaving out what earlier runs wrote there."""
    for listing in walk(top, lambda folder: identity(folder) == identity(output)):
        below = "/".join(listing.folder.relative_to(top).parts)
        for job in _list_jobs(listing):
            if not _is_result_within(job.files[0], top):
                yield replace(job, folder=below)


def _is_result_within(path: Path, top: Path) -> bool:
    """Tell whether a file's record says that it was made from another file in the folder `top`."""
    try:
        source = str(formats.read_record(path)["source"])
    except Exception:  # no output of ours
        return False
    original = top / re.sub(r"( and \d+ more)?( \[.*\])?$", "", source)
    return original.exists() and identity(original) != identity(path)


def check_jobs(
    jobs: Sequence[Job], also_read: Iterable[PathLike] = (), also_written: Iterable[PathLike] = ()
) -> None:
    """Refuse jobs whose outputs would replace an input, or each other."""
    read = [file for job in jobs for file in (*job.files, *job.files.companions)]
    jobs = [job for job in jobs if not job.failure]
    read += [file for path in map(Path, also_read) for file in _files_read_with(path)]
    written = [
        (path, str(job.files[0])) for job in jobs for path in formats.files_of(job.destination)
    ]
    check_outputs(read, written + [(Path(path), Path(path).name) for path in also_written])


def _files_read_with(path: Path) -> list[Path]:
    """Return a path, and all files that are read with it, such as the rest of an OME-TIFF set."""
    sources = formats.sources_in([path]) if formats.format_of(path) else []
    return [path, *(file for source in sources for file in (*source, *source.companions))]
