"""Silencing a library while we read with it, in a way that several threads can do at once."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


class _Shared:
    """A change to the whole process: the first thread in makes it, and the last out undoes it."""

    def __init__(self, change: Callable[[], AbstractContextManager[object]]) -> None:
        self._change, self._lock, self._undo = change, threading.Lock(), ExitStack()
        self.threads: list[int] = []

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self.threads:
                self._undo.enter_context(self._change())
            self.threads = [*self.threads, threading.get_ident()]
        try:
            yield
        finally:
            with self._lock:
                others = list(self.threads)
                others.remove(threading.get_ident())
                self.threads = others
                if not others:
                    self._undo.close()


@contextmanager
def _ignoring_warnings() -> Iterator[None]:
    """Few DICOM files keep to the standard in every tag, and old MRC files lack their stamps."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom|mrcfile|nd2")
        yield


@contextmanager
def _filtering_logs() -> Iterator[None]:
    def is_from_other_thread(entry: logging.LogRecord) -> bool:
        return entry.thread not in without_tifffile_logs.threads

    logging.getLogger("tifffile").addFilter(is_from_other_thread)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(is_from_other_thread)


without_readers_warnings = _Shared(_ignoring_warnings)
without_tifffile_logs: _Shared = _Shared(_filtering_logs)
