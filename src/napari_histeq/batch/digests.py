"""Digests that tell whether an existing output was made from the same things."""

import hashlib
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_histeq.core import sliceable
from napari_histeq.core.util.arrays import native
from napari_histeq.io.formats.streaming import pieces

# Resuming must not take as long as the work, so large inputs are only sampled.
SAMPLES, SAMPLE_BYTES = 64, 2**16
SAMPLED_CHUNKS = 64


def array_digest(array: Any) -> str:
    """Hash an array's type, shape and values."""
    array = sliceable(array if hasattr(array, "dtype") else np.asarray(array))
    digest = hashlib.sha256(f"{array.dtype.name}{tuple(array.shape)}".encode())
    for piece in pieces(np.atleast_1d(array), native(array.dtype), "Reading"):
        digest.update(piece.data)
    return digest.hexdigest()


def source_digest(files: Sequence[Path]) -> str:
    """Hash the sizes of an input's files, and samples of their content.

    A later run compares this hash, to tell whether an output is still up to date.
    """
    if files[0].is_dir():
        files = list(itertools.islice(_walk_files(files[0]), SAMPLED_CHUNKS))
    digest = hashlib.sha256()
    for path in files:
        size = path.stat().st_size
        digest.update(str(size).encode())
        if not path.is_file():  # opening a pipe would wait for ever
            continue
        with path.open("rb") as stream:
            for start in range(0, size, max(size // SAMPLES, SAMPLE_BYTES)):
                stream.seek(start)
                digest.update(stream.read(SAMPLE_BYTES))
    return digest.hexdigest()


def _walk_files(store: Path) -> Iterator[Path]:
    for folder, inner, names in os.walk(store):
        inner.sort()
        yield from (Path(folder, name) for name in sorted(names) if name != ".DS_Store")


def file_state(files: Sequence[Path]) -> list[tuple[int, int]]:
    """Return each file's size and time of last change, to tell later whether it has changed."""
    return [(status.st_size, status.st_mtime_ns) for status in map(os.stat, files)]
