"""Fits that are made when a slice of a lazy result is first computed, and then remembered."""

import threading
import uuid
import weakref
from collections import OrderedDict
from collections.abc import Callable

from napari_histeq.core.counting.parts import Part
from napari_histeq.core.image.pixels import Block
from napari_histeq.core.mapping.mappings import PixelMapping
from napari_histeq.core.util import threads

MAX_CACHE_BYTES = 2**30


class _Cache:
    """Keeps the fitted mappings of slices, so that later dask tasks in a process reuse them.

    When it is full, the oldest are dropped first.
    """

    def __init__(self) -> None:
        self.finished: list[str] = []
        """Owners that are gone. The garbage collector adds them, so it must take no lock."""
        self.forget()

    def forget(self) -> None:
        self._mappings: OrderedDict[tuple[str, Part], PixelMapping] = OrderedDict()
        self._fitting: weakref.WeakValueDictionary[tuple[str, Part], threading.Semaphore]
        self._fitting = weakref.WeakValueDictionary()
        self._lock = threading.Lock()
        self._bytes = 0

    def get(self, key: tuple[str, Part], make: Callable[[], PixelMapping]) -> PixelMapping:
        with self._lock:
            turn = self._fitting.setdefault(key, threading.Semaphore())
        with turn:  # the other chunks of a slice wait for its one fit
            with self._lock:
                if key in self._mappings:
                    self._mappings.move_to_end(key)
                    return self._mappings[key]
            mapping = make()
            with self._lock:
                self._mappings[key] = mapping
                self._bytes += mapping.nbytes
                self._evict()
            return mapping

    def _evict(self) -> None:
        gone = {self.finished.pop() for _ in range(len(self.finished))}
        for key in [key for key in self._mappings if key[0] in gone] if gone else []:
            self._bytes -= self._mappings.pop(key).nbytes
        while self._bytes > MAX_CACHE_BYTES and len(self._mappings) > 1:
            self._bytes -= self._mappings.popitem(last=False)[1].nbytes


_cache = _Cache()
threads.in_forked_child(_cache.forget)


class OnDemand:
    """Fits each slice when it is first asked for, and only once in each process."""

    def __init__(self, fit: Callable[[Part, Block | None], PixelMapping]) -> None:
        self._fit, self._owner = fit, uuid.uuid4().hex
        weakref.finalize(self, _cache.finished.append, self._owner)

    def __call__(self, part: Part, block: Block | None = None) -> PixelMapping:
        return _cache.get((self._owner, part), lambda: self._fit(part, block))
