"""Working on several files at once, while each is still finished in its turn.

Threads prepare the next few outputs as hidden drafts, and the caller's thread puts them in place in
order. So a run that is stopped has left what one that takes a file at a time would have left.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from itertools import islice
from typing import TypeAlias, TypeVar

from napari_histeq.core.util import progress
from napari_histeq.core.util.threads import Pool, single_threaded
from napari_histeq.io.formats.streaming import LargeImage, refusing_images_above

# A larger image waits for its turn. That bounds the memory, and it can use every core by itself.
MAX_SHARED_PIXELS = 2**24
# A draft takes no memory, and a few in reserve keep the threads busy while the disk is slow.
DRAFTS_PER_THREAD = 3
SECONDS_BETWEEN_CHECKS = 0.05

Item = TypeVar("Item")
Result = TypeVar("Result")
Prepare: TypeAlias = Callable[[Item, ExitStack], Callable[[], Result]]
"""Does an item's work, and returns the call that finishes it. The stack is closed after that."""


def in_order(
    items: Sequence[Item],
    prepare: Prepare[Item, Result],
    do_alone: Callable[[Item], Result],
    threads: int,
) -> Generator[Result, None, None]:
    """Work on several items at once in threads, and yield their results in the items' order.

    `prepare` runs in a thread, and returns a function that finishes the item when its turn comes.
    An item that is too large for that, or that fails, is passed to `do_alone` instead.
    """
    if min(threads, len(items)) < 2:
        for item in items:
            progress.checkpoint()
            yield do_alone(item)
        return
    stopped, upcoming = threading.Event(), iter(items)
    begun: deque[tuple[Item, ExitStack, Future[Callable[[], Result]]]] = deque()

    def check(*_: object) -> None:
        if stopped.is_set():
            raise progress.Cancelled

    def work(item: Item, stack: ExitStack) -> Callable[[], Result]:
        with progress.listening(check), single_threaded(), refusing_images_above(MAX_SHARED_PIXELS):
            progress.checkpoint()
            return prepare(item, stack)

    try:
        with Pool(threads, thread_name_prefix="histeq-file") as pool, ExitStack() as leaving:
            leaving.callback(stopped.set)
            for _ in items:
                for item in islice(upcoming, threads * DRAFTS_PER_THREAD - len(begun)):
                    stack = ExitStack()
                    begun.append((item, stack, pool.submit(work, item, stack)))
                result = _finished(*begun[0], do_alone)
                begun.popleft()
                yield result
    finally:
        for _item, stack, _future in begun:
            stack.close()


def _finished(
    item: Item,
    stack: ExitStack,
    prepared: Future[Callable[[], Result]],
    do_alone: Callable[[Item], Result],
) -> Result:
    progress.checkpoint()
    while not wait([prepared], SECONDS_BETWEEN_CHECKS).done:
        progress.checkpoint()
    # A failed item is tried again alone, since the others may have taken its memory or disk.
    with stack, suppress(Exception, LargeImage):
        return prepared.result()()
    return do_alone(item)
