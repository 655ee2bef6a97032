"""Progress and cancelling, passed down by context so that no signature has to carry them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

Listener: TypeAlias = Callable[[str, int, int], None]
"""Told (stage, steps done, steps in all), maybe from several threads. It may raise `Cancelled`."""


class Cancelled(Exception):
    """The user stopped the work."""


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the progress of all work in the `with` block to `listener`, which may cancel it."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def checkpoint() -> None:
    """Give the listener a chance to cancel, in work that has no steps to report."""
    if listener := _listener.get():
        listener("", 0, 0)


@contextmanager
def stage(name: str, total: int) -> Iterator[Callable[[int], None]]:
    """Report the progress of the `with` block, which has `total` steps, under a title.

    It yields a function to call with the number of steps just done. Stages that are nested in it
    can be cancelled, but do not move the progress bar, unless `total` is 1.
    """
    listener = _listener.get()
    if listener is None:
        yield lambda _: None
        return
    done = 0

    def repeat(*_: object) -> None:
        listener(name, done, total)

    def step(steps: int) -> None:
        nonlocal done
        done += steps
        repeat()

    repeat()
    with listening(repeat if total > 1 else listener):
        yield step
