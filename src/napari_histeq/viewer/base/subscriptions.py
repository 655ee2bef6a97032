"""Event connections that can be disconnected together."""

from collections.abc import Callable
from typing import Any


class Subscriptions:
    """A group of event connections. `clear` disconnects them all."""

    def __init__(self) -> None:
        self._connected: list[tuple[Any, Callable[..., None]]] = []

    def add(self, callback: Callable[[], None], *emitters: Any) -> None:
        def call(*_: Any) -> None:
            callback()

        for emitter in emitters:
            emitter.connect(call)
            self._connected.append((emitter, call))

    def clear(self) -> None:
        """Disconnect all callbacks."""
        while self._connected:
            emitter, call = self._connected.pop()
            emitter.disconnect(call)
