"""Background jobs, run one at a time; a new job cancels the previous one.

These are plain threads. napari's workers share a pool with one thread per core, where a long
Apply would hold up every preview, and each swaps the process's warning filters while it runs.
"""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from qtpy.QtCore import QObject, Signal  # type: ignore[attr-defined]

from napari_histeq.core.util import progress
from napari_histeq.io.failures import cause_of

THREAD_NAME = "histeq-job"
SECONDS_BETWEEN_REPORTS = 0.03
# Errors caused by bad input. Any other is a bug, and its traceback is logged.
INPUT_ERRORS = (ValueError, TypeError, OSError, MemoryError)

Answer = TypeVar("Answer")
_log = logging.getLogger(__name__)


def plain_message(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory; try this slice only, or open the file lazily."
    if isinstance(error, OSError) and error.errno:
        error = OSError(f"{Path(error.filename or 'A file').name}: {cause_of(error)}")
    text = str(error) if isinstance(error, INPUT_ERRORS) else f"{type(error).__name__}: {error}"
    # Capitalize only common words: a message may start with a case-sensitive name.
    starts_with_common_word = text.split(" ")[0] in ("the", "this", "there", "a", "both", "give")
    return (text[0].upper() + text[1:] if starts_with_common_word else text).rstrip(".") + "."


@dataclass(eq=False)
class _Call:
    """One piece of background work, and how it ended."""

    work: Callable[[], Any]
    done: Callable[[Any], object]
    cancelled: threading.Event = field(default_factory=threading.Event)
    ended: threading.Event = field(default_factory=threading.Event)
    result: Any = None
    message: str | None = None
    """What went wrong, if anything did."""


class Runner(QObject):
    """Runs one job at a time. Signals and `done` callbacks are delivered on the main thread."""

    progressed = Signal(str, int, int)
    busy_changed = Signal(bool)
    failed = Signal(str)
    _posted = Signal(object, object)

    def __init__(self) -> None:
        super().__init__()
        self._running: _Call | None = None
        self._waiting: _Call | None = None
        self._posted.connect(self._deliver)

    @property
    def is_busy(self) -> bool:
        running = self._running is not None and not self._running.cancelled.is_set()
        return running or self._waiting is not None

    def start(
        self, work: Callable[[], Answer], done: Callable[[Answer], object], wait_seconds: float = 0
    ) -> None:
        """Run `work`, then `done` with its result. An earlier job is cancelled.

        A job that ends within `wait_seconds` has its `done` called before this returns.
        """
        job = self._waiting = _Call(work, done)
        if self._running:
            self._running.cancelled.set()
        else:
            self._start_waiting()
        self.busy_changed.emit(True)
        if wait_seconds and job is self._running and job.ended.wait(wait_seconds):
            self._finish(job)

    def cancel(self) -> None:
        was_busy, self._waiting = self.is_busy, None
        if self._running:
            self._running.cancelled.set()
        if was_busy:
            self.busy_changed.emit(False)

    def post(self, call: Callable[[], None]) -> None:
        """From within a job, run `call` on the main thread, unless the job is cancelled."""
        self._posted.emit(self._running, call)

    def _start_waiting(self) -> None:
        self._running, self._waiting = self._waiting, None
        if self._running:
            threading.Thread(target=self._run, args=(self._running,), name=THREAD_NAME).start()

    def _run(self, job: _Call) -> None:
        reported = 0.0

        def listen(stage: str, done: int, total: int) -> None:
            nonlocal reported
            if job.cancelled.is_set() or not threading.main_thread().is_alive():
                raise progress.Cancelled
            if total and time.monotonic() - reported > SECONDS_BETWEEN_REPORTS:
                reported = time.monotonic()
                self.post(lambda: self.progressed.emit(stage, done, total))

        try:
            with progress.listening(listen):
                job.result = job.work()
        except progress.Cancelled:
            job.cancelled.set()
        except Exception as error:
            job.message = plain_message(error)
            if not isinstance(error, INPUT_ERRORS):
                _log.exception("a background job failed")
        job.ended.set()
        if threading.main_thread().is_alive():
            self._posted.emit(None, lambda: self._finish(job))

    def _deliver(self, job: _Call | None, call: Callable[[], None]) -> None:
        if job is None or (job is self._running and not job.cancelled.is_set()):
            call()

    def _finish(self, job: _Call) -> None:
        if job is not self._running:  # `start` has already finished it
            return
        self._start_waiting()
        if job.cancelled.is_set():
            return
        self.busy_changed.emit(False)
        message = job.message
        if message is None:
            try:
                job.done(job.result)
            except INPUT_ERRORS as error:
                message = plain_message(error)
        if message is not None:
            self.failed.emit(message)
