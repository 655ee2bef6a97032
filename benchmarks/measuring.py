"""How time and memory are taken."""

import random
import statistics
import time
import tracemalloc
from collections.abc import Callable, Mapping
from typing import Any

ROUNDS = 21
# About what each call may take over all its repeats.
SECONDS_EACH = 0.5
# A slower call is timed once: next to it, noise and cold caches are small.
SLOW_SECONDS = 1.5
SHORT_SECONDS = 0.005


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _seconds_each(call: Callable[[], object], once: float) -> float:
    """A short call is repeated, as in a user's loop. Alone, it would time cold caches."""
    repeats = max(int(SHORT_SECONDS / once), 1)
    return seconds(lambda: [call() is None for _ in range(repeats)]) / repeats


def medians(
    calls: Mapping[str, Callable[[], object]],
    rounds: int = ROUNDS,
    settle: Callable[[], object] = lambda: None,
) -> dict[str, float]:
    """Each call's median time in seconds. They take turns, so a busy moment hits them all.

    `settle` runs before each, untimed, so that none pays for what the last one left to do.
    """
    times: dict[str, list[float]] = {}
    firsts: dict[str, float] = {}
    turns: list[list[str]] = [[] for _ in range(rounds)]
    for name, call in calls.items():
        settle()
        first = firsts[name] = seconds(call)
        if first > SLOW_SECONDS:
            times[name] = [first]
            continue
        times[name] = []
        repeats = min(max(int(SECONDS_EACH / first), 3), rounds)
        for repeat in range(repeats):
            turns[repeat * rounds // repeats].append(name)

    # In a fixed order, a call would always inherit the same call's cache and spinning threads.
    order = random.Random(0)
    for names in turns:
        for name in order.sample(names, len(names)):
            settle()
            times[name].append(_seconds_each(calls[name], firsts[name]))
    return {name: statistics.median(taken) for name, taken in times.items()}


def extra_bytes(call: Callable[[], Any]) -> int:
    """The peak of what Python, numpy and numba allocate during a call, less the array returned."""
    tracemalloc.start()
    try:
        result = call()
        return int(tracemalloc.get_traced_memory()[1] - getattr(result, "nbytes", 0))
    finally:
        tracemalloc.stop()
