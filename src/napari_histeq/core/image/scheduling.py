"""Running dask graphs, here or on a cluster, with progress and a way to cancel."""

import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.threaded
from dask.highlevelgraph import HighLevelGraph

from napari_histeq.core.util import progress, threads

MERGED_AT_ONCE = 8
# A cluster reports progress as each of about this many partial sums arrives.
CLUSTER_PARTS = 64
POLL_SECONDS = 0.1

_in_task = ContextVar("in_task", default=False)


@dataclass(frozen=True)
class ChunkTally:
    """A tally of some dask chunks, with the number of those chunks for the progress bar."""

    tally: Any
    chunks: int = 1


@contextmanager
def in_task() -> Iterator[None]:
    """Mark code as running inside a dask task, so that it starts no threads of its own."""
    token = _in_task.set(True)
    try:
        with threads.single_threaded(), progress.listening(None):
            yield
    finally:
        _in_task.reset(token)


def _client() -> Any:
    """Return the `distributed` client that dask would use, if there is one."""
    if "distributed" not in sys.modules or _in_task.get():
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def is_persisted(array: Any) -> bool:
    """Tell whether an array's chunks are in a cluster's memory, which only the client can read."""
    return "distributed" in sys.modules and bool(sys.modules["distributed"].futures_of(array))


def compute(collections: Sequence[Any], on_result: Callable[[Any], None] | None = None) -> Any:
    """Compute dask arrays so that it can be cancelled.

    `on_result` sees each local task's result.
    """

    def after_task(_key: Any, result: Any, *_: Any) -> None:
        progress.checkpoint()
        if on_result:
            on_result(result)

    options: dict[str, Any] = {}
    # A task that waited for tasks of its own cluster could leave no worker to run them.
    if _in_task.get() or not _is_configured():
        options["scheduler"] = _on_new_threads
    if not (_in_task.get() or _client()):
        options["callbacks"] = [(None, None, None, after_task, None)]
        options["num_workers"] = _worker_count()
    return dask.compute(*collections, **options)


def _is_configured() -> bool:
    """Tell whether the user has chosen a scheduler or a pool for dask."""
    return bool(dask.base.get_scheduler() or dask.config.get("pool", None))


def _worker_count() -> int:
    return dask.config.get("num_workers", None) or threads.thread_count()


def _on_new_threads(graph: Any, keys: Any, **options: Any) -> Any:
    """Run dask's threaded scheduler on new threads, since a fork or an exit breaks its own."""
    pool = threads.Pool(options.get("num_workers") or _worker_count())
    try:
        return dask.threaded.get(graph, keys, **{"pool": pool, **options})
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _avoid_inherited_pools() -> None:
    """Give a forked process new threads for dask, or it would wait for its parent's for ever."""
    if not (dask.config.get("scheduler", None) or dask.config.get("pool", None)):
        dask.config.set(scheduler=_on_new_threads)


threads.in_forked_child(_avoid_inherited_pools)


def merge_all(stage: str, tallies: Any, keys: list[Any], start: Callable[[], Any]) -> Any:
    """Compute a tally, such as a histogram, for some dask chunks, and return them merged.

    `tallies` is a dask array with one in each chunk, and `keys` choose the chunks. `start` makes an
    empty tally, and `stage` titles the progress bar.
    """
    client = _client()
    sums = _merge_tree(tallies, keys, start, CLUSTER_PARTS if client else 1)
    with progress.stage(stage, len(keys)) as step:
        if client:
            return _gather(client, sums, start(), step)

        def count_chunk(result: Any) -> None:
            if isinstance(result, ChunkTally) and result.chunks == 1:
                step(1)

        return compute(sums, count_chunk)[0].tally


def _merge(start: Callable[[], Any], parts: list[ChunkTally]) -> ChunkTally:
    total = start()  # a task's inputs must stay as they are, in case it is run again
    for part in parts:
        total.merge(part.tally)
    return ChunkTally(total, sum(part.chunks for part in parts))


def _merge_tree(tallies: Any, keys: list[Any], start: Callable[[], Any], roots: int) -> list[Any]:
    name, merge = f"merge-{uuid.uuid4().hex}", partial(_merge, start)
    layer: dict[Any, Any] = {}
    while len(keys) > roots:
        groups = [keys[at : at + MERGED_AT_ONCE] for at in range(0, len(keys), MERGED_AT_ONCE)]
        keys = [(f"partial-{name}", len(layer) + i) for i in range(len(groups))]
        layer |= {key: (merge, group) for key, group in zip(keys, groups, strict=True)}
    layer |= {(name, i): key for i, key in enumerate(keys)}
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[tallies])
    return list(da.Array(graph, name, ((1,) * len(keys),), dtype=object).to_delayed())


def _gather(client: Any, sums: list[Any], total: Any, step: Callable[[int], None]) -> Any:
    from distributed import wait

    pending = set(client.compute(sums))
    try:
        while pending:
            step(0)
            try:
                done, pending = wait(pending, POLL_SECONDS, "FIRST_COMPLETED")
            except TimeoutError:
                continue
            for future in done:
                part = future.result()
                total.merge(part.tally)
                step(part.chunks)
    finally:
        client.cancel(list(pending))
    return total
