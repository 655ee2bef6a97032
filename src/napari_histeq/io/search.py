"""Finding the images in files and folders."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from napari_histeq.io import formats
from napari_histeq.io.source import Source


def is_folder(path: Path) -> bool:
    """A Zarr store is a folder to the system, and an image to us."""
    return path.is_dir() and not formats.is_store(path)


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise ValueError(f"the folder {folder} cannot be read: {error.strerror}") from None


def files_in(folder: Path) -> list[Path]:
    """Those that are images, by their content or their name."""
    return [path for path in _entries(folder) if not is_folder(path) and formats.format_of(path)]


def sources_in_folder(folder: Path) -> list[Source]:
    return formats.sources_in(files_in(folder))


def folders_under(
    top: Path, is_skipped: Callable[[Path], bool] = lambda _: False
) -> Iterator[Path]:
    """A folder and all below it, each once, even where links lead in a circle."""
    seen, waiting = set(), [top]
    while waiting:
        folder = waiting.pop()
        if (real := os.path.realpath(folder)) not in seen:
            seen.add(real)
            yield folder
            waiting += [x for x in reversed(_entries(folder)) if is_folder(x) and not is_skipped(x)]
