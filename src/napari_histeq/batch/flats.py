"""Saving the lighting that a run has estimated, to be looked at and used again."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_histeq._version import __version__
from napari_histeq.batch.auxiliary import AuxiliaryArgument, get_paths
from napari_histeq.batch.digests import array_digest
from napari_histeq.batch.planning import Job
from napari_histeq.core import Request, Treatment
from napari_histeq.io import formats
from napari_histeq.io.picture import Picture

_MARK = "estimated_flat"


def check_flat_can_be_saved(treatment: Treatment, path: Path) -> None:
    """Raise `ValueError` if a batch's estimated flat field could not be saved at `path`.

    The treatment must estimate exactly one, and the file's format must hold floats.
    """
    estimating = [request for request in treatment.requests if request.estimates_flat]
    if not estimating:
        raise ValueError("only an estimated flat can be saved; add --flat all")
    if len(estimating) > 1 or not any(step is estimating[0] for step in treatment.steps):
        raise ValueError("this recipe estimates a flat for each channel or step, not one to save")
    if formats.check_writable(path).title == "PNG":
        raise ValueError(f"a flat is of type float32, which PNG cannot hold; use {path.stem}.tif")


def write_flat(path: Path, treatment: Treatment, example: Job, overwrite: bool) -> None:
    """Save the flat field that a run estimated, with the axes and channels of one of its inputs.

    If `path` holds something else already, raise `ValueError`, unless `overwrite` is set.
    """
    flat = next(x.flat for x in treatment.steps if isinstance(x, Request) and x.flat is not None)
    with formats.opened(example.files) as picture:
        axes = "".join(x for x, length in zip(picture.axes, flat.shape, strict=True) if length > 1)
        saved = Picture(
            np.squeeze(flat),
            axes,
            {letter: step for letter, step in picture.spacing.items() if letter in axes},
            names_axes=picture.names_axes,
            orientation=picture.orientation,
            channels=[replace(channel, windows=()) for channel in picture.channels],
        )
    record = {"version": __version__, _MARK: array_digest(saved.data)}
    if overwrite or not os.path.lexists(path):
        formats.save(path, saved, record, overwrite)
    elif _read_digest(path) != record[_MARK]:
        raise ValueError(f"{path} exists and differs, so it is kept; rename it, or add --overwrite")


def frames_among_inputs(
    arguments: Mapping[str, AuxiliaryArgument], saved: Path | None = None
) -> list[Path]:
    """List the files to skip when searching for inputs: the flat field and the dark frame.

    The path `saved` is listed too, if it holds a flat field that an earlier run estimated.
    """
    frames = [path for name in ("flat", "dark") for path in get_paths(arguments).get(name, ())]
    return [*frames, saved] if saved and _read_digest(saved) else frames


def _read_digest(path: Path) -> object:
    with suppress(ValueError, OSError, ImportError):
        return formats.read_record(path).get(_MARK)
    return None
