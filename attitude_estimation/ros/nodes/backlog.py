"""Samples that wait in the node, where uncompiled code cannot keep up with them."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from attitude_estimation import jit

_MOST = 100_000  # samples
_SHARE = 0.7  # of the time for uncompiled work; the rest is for emptying DDS's short queues
_BURST = 0.2  # s
_TICK = 0.01  # s


class Backlog:
    """Calls back at once if there is time for it, and else later, in the same order."""

    def __init__(self, every: Callable[[float, Callable[[], None]], Any]) -> None:
        self._waiting: deque[tuple[Callable[..., None], tuple[Any, ...]]] = deque(maxlen=_MOST)
        self._paid_at = 0.0  # when the work so far will have taken no more than its share
        self._timer = every(_TICK, self._catch_up)

    def __len__(self) -> int:
        return len(self._waiting)

    def call(self, callback: Callable[..., None], *arguments: Any) -> None:
        if not self._waiting and not jit.is_compiling():
            callback(*arguments)
            return
        self._waiting.append((callback, arguments))
        if len(self._waiting) == 1:
            self._timer.reset()
            self._catch_up()

    def _catch_up(self) -> None:
        end = time.monotonic() + _TICK
        while self._waiting and (start := time.monotonic()) < end:
            if self._paid_at > start + _BURST and jit.is_compiling():
                return
            callback, arguments = self._waiting.popleft()
            callback(*arguments)
            self._paid_at = max(self._paid_at, start) + (time.monotonic() - start) / _SHARE
        if not self._waiting:
            self._timer.cancel()
