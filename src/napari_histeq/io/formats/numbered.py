"""Numbered files as the planes of one image, which are read on demand."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, Region, Shape, native
from napari_histeq.io import formats
from napari_histeq.io.failures import cause_of
from napari_histeq.io.formats.numbered_names import NumberedNames, name_pattern
from napari_histeq.io.formats.planes import Planes
from napari_histeq.io.formats.quiet import without_tifffile_logs
from napari_histeq.io.picture import Declared, Picture
from napari_histeq.io.source import Source


def stacked(sources: Iterable[Source]) -> list[Source]:
    """Join the sources whose names differ only in their numbers."""
    alike: dict[object, list[Source]] = defaultdict(list)
    for source in sources:
        path, pattern = source[0], name_pattern(source[0])
        is_plain = len(source) == 1 and not source.label and pattern is not None
        if is_plain and formats.format_of(path) not in (formats.DICOM, None):
            alike[path.parent, pattern, path.suffix.lower()].append(source)
        else:
            alike[source].append(source)
    joined = []
    for members in alike.values():
        if len(members) == 1:
            joined += members
        else:
            names = NumberedNames([member[0] for member in members])
            joined.append(Source(names.sorted_files(), is_stack=True))
    return joined


def stem_of(source: Source) -> str:
    """Return what the names of a stack's files share, or else the name of their folder."""
    return NumberedNames(source).shared_stem() or source[0].resolve().parent.name or "stack"


def read(source: Source, _stack: ExitStack) -> Picture:
    first = _plane(source[0])
    _check_headers(source)
    lengths, notes = NumberedNames(source).layout(first.axes)
    if _plane(source[-1]).spacing != first.spacing:
        notes.append(f"{source[-1].name} has another pixel size; that of {source[0].name} is used")

    if first.bands is not None:
        notes.append("its further bands are left out")
    files = [path.absolute() for path in source]

    def read_plane(index: Shape, region: Region) -> Array:
        path = files[int(np.ravel_multi_index(index, planes.outer))]
        data: Array = _plane(path).data
        if (data.shape, native(data.dtype)) != (planes.plane, planes.dtype):
            raise ValueError(_mismatch(path, _text_of(data), source[0], _text_of(first.data)))
        return data[region]

    planes = Planes(read_plane, (*lengths.values(),), first.data.shape, native(first.data.dtype))
    return replace(
        first,
        data=planes.array(is_lazy=source.is_for_viewing),
        axes="".join(lengths) + first.axes,
        channels=() if "C" in lengths else first.channels,
        names_axes=first.names_axes or first.axes == "YX",
        placement=None,
        bands=None,
        headers={},
        declared=Declared(),
        notes=[*first.notes, *notes],
    )


def _plane(path: Path) -> Picture:
    try:
        with formats.opened(Source((path,))) as picture:
            data = picture.data
            if hasattr(data, "dask"):  # this may run within a task, so no scheduler is asked
                data = data.compute(scheduler="synchronous")
            return replace(picture, data=np.array(data), coarser=())
    except (ValueError, OSError) as error:
        raise ValueError(f"{path.name}: {cause_of(error)}") from error


def _check_headers(files: Sequence[Path]) -> None:
    """So that a plane of another size is named now, and not when the slider reaches it."""
    (first, expected), *others = list(_headers(files)) or [(files[0], "")]
    for path, found in others:
        if found != expected:
            texts = (_text_of(_plane(x).data) for x in (path, first))
            if (own := next(texts)) != (usual := next(texts)):
                raise ValueError(_mismatch(path, own, first, usual))


def _headers(files: Sequence[Path]) -> Iterator[tuple[Path, object]]:
    """The size and type of each file, where its header alone can tell."""
    kind = formats.format_of(files[0])
    for path in files:
        progress.checkpoint()
        header: object = path.stat().st_size if path.suffix == ".npy" else None
        with suppress(Exception):  # one that differs from the others is then read, and says why
            if kind is formats.TIFF:
                with without_tifffile_logs(), tifffile.TiffFile(path) as file:
                    header = file.series[0].shape, file.series[0].dtype
            elif header is None:
                with Image.open(path) as image:
                    header = image.size, image.mode
        yield path, header


def _text_of(data: Array) -> str:
    return f"{' x '.join(map(str, data.shape))} {data.dtype.name}"


def _mismatch(path: Path, own: str, first: Path, usual: str) -> str:
    return f"{path.name} is {own}, but {first.name} is {usual}, so they are no planes of one image"
