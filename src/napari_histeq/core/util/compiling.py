"""Compiling loops with numba on first use, once for each type.

Loops index with unsigned integers where they can, which spares numba's check for negative indices
and lets them vectorize. `parallel=True` is avoided: it compiles five times slower, and its
fallback threading layer is not safe to call from two threads.
"""

import threading
from collections.abc import Callable
from typing import Generic, ParamSpec, Protocol, TypeVar, cast

from napari_histeq.core.util import threads

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)

_lock = threading.Lock()


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


threads.in_forked_child(_renew_lock)


class _Dispatcher(Protocol[Arguments, Result_co]):
    """The type of a function that numba has wrapped, as far as this module uses it."""

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result_co: ...

    def recompile(self) -> None: ...


class CompiledLoop(Generic[Arguments, Result]):
    """Decorates a plain Python loop so that numba compiles it, but only when it is first called."""

    def __init__(self, plain: Callable[Arguments, Result]) -> None:
        self.plain = plain
        self._compiled: _Dispatcher[Arguments, Result] | None = None
        self.__module__ = plain.__module__

    def __reduce__(self) -> str:
        return self.plain.__name__

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if self._compiled is None:
            with _lock:
                self._compiled = self._compiled or self._compile(cache=True)
        try:
            return self._compiled(*args, **kwargs)
        except Exception:  # reading a damaged cache can raise anything
            pass
        try:
            self._compiled = self._compile(cache=True)
            self._compiled.recompile()  # this empties the loop's cache
            return self._compiled(*args, **kwargs)
        except Exception:  # its disk is full or read-only; the loop's own error is raised again
            self._compiled = self._compile(cache=False)
        return self._compiled(*args, **kwargs)

    def _compile(self, cache: bool) -> _Dispatcher[Arguments, Result]:
        import numba

        options = {"nogil": True, "cache": cache, "error_model": "numpy", "no_cfunc_wrapper": True}
        try:
            return cast(_Dispatcher[Arguments, Result], numba.njit(self.plain, **options))
        except RuntimeError:  # numba found no folder for its cache
            return self._compile(cache=False)
