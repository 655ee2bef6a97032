"""Which files napari has open, so that none is written over, and closing ours when they are not."""

import gc
import uuid
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, ClassVar

import dask.array as da
import napari
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from napari.utils.events import Event
from qtpy.QtCore import QCoreApplication, QTimer

from napari_histeq.io import search
from napari_histeq.io.guard import Guard
from napari_histeq.viewer.base.file_facts import image_id_in
from napari_histeq.viewer.base.layers import RECORD_KEY


class Lease:
    """Keeps files open for as long as any lazy array may read them."""

    current: ClassVar["weakref.WeakSet[Lease]"] = weakref.WeakSet()

    def __init__(self, files: Sequence[Path], handles: ExitStack) -> None:
        self.files = files
        weakref.finalize(self, handles.close)
        self.current.add(self)

    def held_by(self, array: Any) -> Any:
        """Put this lease into a dask array's graph, so that every array derived from it holds it
        too.
        """
        if not isinstance(array, da.Array):
            return array
        key = f"lease-{uuid.uuid4().hex}"  # no task depends on it, so it is never run or sent
        graph = HighLevelGraph(
            {**array.dask.layers, key: {key: self}}, {**array.dask.dependencies, key: set()}
        )
        return da.Array(graph, array.name, array.chunks, meta=array)


def release_files(removed: Event) -> None:
    """Close the files of a removed layer now, rather than whenever its memory is reclaimed."""
    if not Lease.current:
        return
    if not removed.source.selection:
        removed.source.selection.clear()  # which still holds the layer that was current
    if QCoreApplication.instance():
        QTimer.singleShot(0, gc.collect)


def check_not_open(path: Path) -> None:
    """Raise `ValueError` if writing to a path would change a file that some layer was read from."""
    try:
        Guard(open_files(), are_open=True).check(path)
    except ValueError:
        gc.collect()  # a closed layer may only be waiting for this
        Guard(open_files(), are_open=True).check(path)


def open_files() -> list[Path]:
    """List the files and stores behind the layers of every viewer, whoever opened them."""
    layers = [layer for viewer in all_viewers() for layer in list(viewer.layers)]
    leased = [file for lease in list(Lease.current) for file in lease.files]
    return [*leased, *(file for layer in layers for file in _files_of(layer))]


def all_viewers() -> list[ViewerModel]:
    """List all viewers. napari has no public list of them, and passes none to a reader
    or writer.
    """
    kinds: list[type] = [ViewerModel]
    for kind in kinds:
        kinds += kind.__subclasses__()
    found = [
        *gc.get_referrers(*kinds),
        napari.current_viewer() if QCoreApplication.instance() else None,
    ]
    return list({id(x): x for x in found if type(x) in kinds}.values())


def _files_of(layer: Layer) -> Iterator[Path]:
    if image := image_id_in(layer.metadata):
        yield from () if RECORD_KEY in layer.metadata else image.files
    elif layer.source.path and search.is_folder(Path(layer.source.path)):
        yield from Path(layer.source.path).glob("*.*")  # what napari stacks
    elif layer.source.path:
        yield Path(layer.source.path)
    elif isinstance(layer, Image | Labels):
        for level in layer.data if layer.multiscale else [layer.data]:
            yield from _files_behind(level)


def _files_behind(array: object) -> Iterator[Path]:
    """Yield the path of a memory map or a Zarr array that a script has added, even inside dask."""
    if isinstance(array, da.Array):
        for name in array.dask.layers:
            if name.startswith("original-"):  # where `from_array` keeps what it was given
                yield from _files_behind(array.dask[name])
    elif isinstance(array, np.memmap) and array.filename:
        yield Path(array.filename)
    elif root := getattr(getattr(array, "store", None), "root", None):
        yield Path(str(root), getattr(array, "path", ""))
