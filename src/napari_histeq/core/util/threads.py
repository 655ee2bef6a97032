"""One thread pool for all callers. The compiled loops release the GIL."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TYPE_CHECKING, Any, TypeVar

from napari_histeq.core.util import progress

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):  # noqa: N801
        """Python 3.11 has one lock for all instances, which would make threads take turns."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value


THREADS_VARIABLE = "NAPARI_HISTEQ_THREADS"
# Memory bandwidth runs out before cores do, and each thread has its own scratch space.
MAX_DEFAULT_THREADS = 8

Item = TypeVar("Item")
Result = TypeVar("Result")

_pool: ThreadPoolExecutor
_alone = ContextVar("alone", default=False)


def in_forked_child(renew: Callable[[], None]) -> None:
    """Register `renew` to be called in the child process after every fork.

    A child inherits thread pools and locks, but not their threads, so it must make new ones.
    """
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=renew)


class Pool(ThreadPoolExecutor):
    """A thread pool whose tasks see the caller's context variables, and that works during exit."""

    def submit(self, work: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        task = functools.partial(copy_context().run, work, *args, **kwargs)
        try:
            return super().submit(task)
        except RuntimeError:  # executors refuse new work once the main thread has ended
            done = Future[Result]()
            done.set_result(task())
            return done


def _start_pool() -> None:
    global _pool
    _pool = Pool(max_workers=os.cpu_count(), thread_name_prefix="histeq")


_start_pool()
in_forked_child(_start_pool)


def thread_count() -> int:
    """Return how many threads to use: the environment's setting, or the cores up to a limit."""
    setting = os.environ.get(THREADS_VARIABLE, "").strip()
    if not setting:
        affinity = getattr(os, "sched_getaffinity", None)
        return min(len(affinity(0)) if affinity else os.cpu_count() or 1, MAX_DEFAULT_THREADS)
    if not setting.isdecimal() or int(setting) < 1:
        raise ValueError(f"{THREADS_VARIABLE} must be a whole number ≥ 1; got {setting!r}")
    return int(setting)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Start no threads within the `with` block, since it is one of several parallel tasks."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


def run_in_threads(
    stage: str,
    items: Sequence[Item],
    work: Callable[[Iterator[Item]], Result],
    in_parallel: bool = True,
) -> list[Result]:
    """Share items out among threads, and return what `work` gives in each thread.

    `work` is called once per thread, with an iterator over the items that this thread gets.
    """
    helpers = min(thread_count(), len(items)) - 1 if in_parallel and not _alone.get() else 0
    remaining = iter(range(len(items)))
    failed = threading.Event()

    with progress.stage(stage, len(items)) as step:

        def take() -> Iterator[Item]:
            for index in remaining:
                if failed.is_set():
                    return
                yield items[index]
                step(1)

        def run() -> Result:
            try:
                with single_threaded():
                    return work(take())
            except BaseException:
                failed.set()
                raise

        if helpers < 1:
            return [work(take())]
        futures = [_pool.submit(run) for _ in range(helpers)]
        try:
            # The caller works too, so a pool that is busy with another caller blocks nobody.
            own = run()
        finally:
            started = [future for future in futures if not future.cancel()]
            wait(started)
        return [own, *(future.result() for future in started)]


def for_each(
    stage: str, items: Sequence[Item], work: Callable[[Item], object], in_parallel: bool = True
) -> None:
    """Call `work` on each item, in threads, and report the progress under the title `stage`."""
    if len(items) == 1 and THREADS_VARIABLE not in os.environ:  # nothing to share out or check
        progress.checkpoint()
        work(items[0])
        return

    def work_through(taken: Iterator[Item]) -> None:
        for item in taken:
            work(item)

    run_in_threads(stage, items, work_through, in_parallel)
