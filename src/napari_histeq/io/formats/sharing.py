"""Arrays that read from an open file, made safe for threads and for other processes.

All arrays of one file share a lock, since they share its position. An open file cannot be sent to
a cluster's worker, so the array travels as the file's name, and the worker opens the file again.
"""

import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from napari_histeq.core.util.arrays import Array, DType, Shape
from napari_histeq.io.source import Source

Reader = Callable[[Source, ExitStack], object]
Index = tuple[int | slice, ...]


@dataclass(eq=False)
class _OpenFile:
    """One opening of an image, with the lazy arrays that its reader has made so far."""

    read: Reader
    source: Source
    is_reopened: bool
    lock: threading.Lock = field(default_factory=threading.Lock)
    arrays: list["FileArray"] = field(default_factory=list)


_current: ContextVar[_OpenFile] = ContextVar("open_file")


@contextmanager
def opening(read: Reader, source: Source, *, is_reopened: bool = False) -> Iterator[_OpenFile]:
    """Tie each `FileArray` that is made in this block to the source that `read` is opening."""
    absolute = replace(source, files=tuple(path.absolute() for path in source))
    token = _current.set(_OpenFile(read, absolute, is_reopened))
    try:
        yield _current.get()
    finally:
        _current.reset(token)


def is_reopening() -> bool:
    """Tell whether a worker is opening a file again, in which case no pixels are to be loaded."""
    file = _current.get(None)
    return file is not None and file.is_reopened


class FileArray:
    """Wraps an array that reads from the file being opened, so that dask can run it anywhere.

    Pass `is_thread_safe` if the array has a lock of its own, and decodes outside of it.
    """

    def __init__(self, array: Any, chunks: Shape, *, is_thread_safe: bool = False) -> None:
        self._array, self._file = array, _current.get()
        self._lock = nullcontext() if is_thread_safe else self._file.lock
        self.shape, self.dtype, self.chunks = tuple(array.shape), array.dtype, chunks
        self._file.arrays.append(self)

    def __getitem__(self, index: Index) -> Array:
        with self._lock:
            return np.asarray(self._array[index])

    def __reduce__(self) -> tuple[Any, ...]:
        file = self._file
        # The time of the last change keeps a worker from using a file that was since replaced.
        reopen = partial(_reopen, file.read, file.source, file.source[0].stat().st_mtime_ns)
        number = file.arrays.index(self)
        return _SentArray, (reopen, number, self.shape, self.dtype, self.chunks)


@dataclass(frozen=True)
class _SentArray:
    """A `FileArray` in another process. It opens its file when it is first read."""

    reopen: Callable[[], _OpenFile]
    number: int
    shape: Shape
    dtype: DType
    chunks: Shape

    def __getitem__(self, index: Index) -> Array:
        with _reopening_lock:
            file = self.reopen()
        return file.arrays[self.number][index]


_reopening_lock = threading.Lock()


@lru_cache(maxsize=4)
def _reopen(read: Reader, source: Source, _changed_at: int) -> _OpenFile:
    with ExitStack() as handles, opening(read, source, is_reopened=True) as file:
        read(source, handles)
        weakref.finalize(file, handles.pop_all().close)
    return file
