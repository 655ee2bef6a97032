"""Opening files: napari's reader for scans, and Open… for whatever the command line reads."""

import os
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from napari.components import ViewerModel
from napari.layers import Image
from napari.utils.events import Event
from napari.utils.notifications import show_warning

from napari_histeq.core import is_lazy
from napari_histeq.core.util import progress
from napari_histeq.io import formats, search
from napari_histeq.io.failures import cause_of
from napari_histeq.io.source import Source
from napari_histeq.recipes.sentence import write_sentence
from napari_histeq.viewer.base.file_facts import facts_of
from napari_histeq.viewer.base.layers import select
from napari_histeq.viewer.files.open_files import Lease, all_viewers, release_files
from napari_histeq.viewer.files.to_layers import LayerData, layers_of

__all__ = ["LayerData", "add_layers", "get_reader", "read_layers", "with_their_series"]

Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

SCANS = (formats.DICOM, formats.NIFTI)
MAX_PROBLEMS_SHOWN = 5


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """Give napari our reader if the paths are DICOM or NIfTI files, or folders that hold some."""
    for given in _listed(path):
        below = (file for listing in search.walk(given) for file in listing.images)
        if any(formats.format_of(x) in SCANS for x in (below if given.is_dir() else [given])):
            return _read_scans
    return None


def _listed(paths: Paths) -> list[Path]:
    return [Path(x) for x in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def _read_scans(paths: Paths) -> list[LayerData]:
    found, problems = read_layers(paths, only=SCANS)
    if problems:
        show_warning("\n".join(problems))
    # Image() takes no contrast_limits_range, so that is set once the layer is inserted.
    # Returning finished layers instead would make `viewer.open` ignore its own arguments.
    for viewer in all_viewers():
        _watch(viewer)
    return found


def _watch(viewer: ViewerModel) -> None:
    viewer.layers.events.inserted.connect(_widen_slider)
    viewer.layers.events.removed.connect(release_files)


def _widen_slider(event: Event) -> None:
    """Let a new layer's contrast slider reach all its values, and not only the file's window."""
    layer = event.value
    if extent := facts_of(layer).pop("data_range", None):
        ends = (*extent, *layer.contrast_limits_range)
        layer.contrast_limits_range = min(ends), max(ends)


def read_layers(
    paths: Paths, only: Collection[formats.Format] = (), *, stack: bool = False
) -> tuple[list[LayerData], list[str]]:
    """Read files as layer data, with a line for each problem. Reading nothing at all is an error.

    With `stack`, numbered files are the planes of one image.
    """
    sources, problems = _sources(_listed(paths))
    sources = [source for source in sources if not only or formats.format_of(source[0]) in only]
    sources, found = formats.as_stacks(sources) if stack else sources, []
    with progress.stage("Opening", len(sources)) as step:
        for source in sources:
            try:
                layers, notes = _read(source)
            except (ValueError, OSError, ImportError, MemoryError) as error:
                layers, notes = [], [cause_of(error)]
            found += layers
            problems += [f"{source.name}: {note}" for note in notes]
            step(1)
    if (more := len(problems) - MAX_PROBLEMS_SHOWN) > 1:
        problems[MAX_PROBLEMS_SHOWN:] = [f"There are {more} more such messages"]
    if not found:
        names = ", ".join(path.name for path in _listed(paths))
        raise ValueError("; ".join(problems) or f"{names} holds no images; {formats.READABLE}")
    return found, problems


def add_layers(viewer: ViewerModel, found: Sequence[LayerData]) -> list[Image]:
    """Add layers to a viewer.

    An image's channels are all selected, so that they are enhanced together.
    """
    added = [Image(data, **settings) for data, settings, _ in found]
    for at, layer in enumerate(added):
        # A picture's first channel is opaque, or the picture would add up with those below it.
        if facts_of(layer).get("channel_index") == 0 and (at or len(viewer.layers)):
            layer.blending = "translucent_no_depth"
    _watch(viewer)
    viewer.layers.extend(added)
    if all("channel_index" in facts_of(layer) for layer in added):
        select(viewer, added)
    return added


def with_their_series(paths: Sequence[Path]) -> list[Path]:
    """Replace one file of a DICOM series or of a Zarr store, as a file dialog gives it, by the
    whole.
    """
    if len(paths) > 1:
        return list(paths)
    if formats.is_store(paths[0].parent) or paths[0].name.upper() == "DICOMDIR":
        return [paths[0].parent]
    if formats.format_of(paths[0]) is not formats.DICOM:
        return list(paths)
    beside = search.list_folder(paths[0].parent).images
    slices = [path for path in beside if formats.format_of(path) is formats.DICOM]
    series = (source for source in formats.sources_in(slices) if paths[0] in source)
    return list(next(series, paths))


def _sources(paths: list[Path]) -> tuple[list[Source], list[str]]:
    """List the images in these files and folders, and a line for each thing that cannot be read."""
    files, problems = [path for path in paths if not search.is_folder(path)], []
    sources = formats.sources_in(files) or [Source((path,)) for path in files]
    for top in filter(search.is_folder, paths):
        for listing in search.walk(top):
            sources += formats.sources_in(listing.images)
            problems += [f"{path.name}: {cause}" for path, cause in listing.unreadable.items()]
    return sources, problems


def _read(source: Source) -> tuple[list[LayerData], Sequence[str]]:
    files = [path.absolute() for path in (*source, *source.companions)]
    with ExitStack() as stack:
        picture = stack.enter_context(formats.opened(replace(source, is_for_viewing=True)))
        if is_lazy(picture.data):
            lease = Lease(files, stack.pop_all())
            picture = replace(picture.mapped(lease.held_by), bands=lease.held_by(picture.bands))
        name = picture.title or formats.stem_of(source)
        name = " ".join(filter(None, (name, source.label)))
        splits_channels = formats.format_of(source[0]) not in SCANS
        return layers_of(picture, name, files, splits_channels, _find_record(source)), picture.notes


def _find_record(source: Source) -> Any:
    """Return how a file was made if it is one of our results, and otherwise None."""
    with suppress(ValueError, OSError, LookupError):
        record = formats.read_record(source[0])
        write_sentence(record)  # which checks it
        return record
    return None
