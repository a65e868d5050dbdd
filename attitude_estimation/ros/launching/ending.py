"""How a process of nodes ends. This imports nothing slow, so that it can come first."""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_CLOCK_MONOTONIC, _SIGEV_THREAD = 1, 2  # Linux


class Interruption:
    """Turns SIGINT and SIGTERM into a count, so that work ends at a place of its own choice."""

    def __init__(self, at_once: Callable[[], Any] = lambda: None) -> None:
        self.at_once = at_once  # is called at each signal
        self.count = 0
        self.signal = 0  # the number of the last one
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Interruption":
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in _SIGNALS}
            if sys.platform != "win32":  # a launch holds them back while Python starts
                signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
        return self

    def __exit__(self, *_: Any) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def __call__(self) -> bool:
        return self.count > 0

    def ignore_later_ones(self) -> None:
        """Also after the block, while the interpreter winds itself up."""
        self._previous = dict.fromkeys(self._previous, signal.SIG_IGN)

    def _note(self, number: int, _: Any) -> None:
        self.count, self.signal = self.count + 1, number
        self.at_once()


def leave_ctrl_c_to_launch() -> None:
    """For a launch file, before anything slow.

    `launch` hears of SIGINT through its event loop, but Python raises KeyboardInterrupt as well.
    That breaks off an import or the start of a process, for which `launch` then waits for ever.
    """
    import asyncio

    with suppress(RuntimeError, ValueError):  # no launch is running, or not in the main thread
        asyncio.get_running_loop()
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, lambda *_: None)


class _Notice(ctypes.Structure):
    """POSIX's struct sigevent."""

    _fields_ = (
        ("argument", ctypes.c_ssize_t),
        ("signal", ctypes.c_int),
        ("how", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("rest", ctypes.c_byte * 64),
    )


def exit_within(seconds: int, status: int) -> None:
    """End the process by then, whatever it does.

    A middleware that hangs keeps the interpreter's lock, so no Python code can see to this. A timer
    of the C library calls `_exit` itself. Without one, SIGALRM ends the process.
    """
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    if libc and hasattr(libc, "timer_create"):
        notice = _Notice(status, 0, _SIGEV_THREAD, ctypes.cast(libc._exit, ctypes.c_void_p))
        timer, once = ctypes.c_void_p(), (ctypes.c_long * 4)(0, 0, seconds, 0)
        made = libc.timer_create(_CLOCK_MONOTONIC, ctypes.byref(notice), ctypes.byref(timer)) == 0
        if made and libc.timer_settime(timer, 0, once, None) == 0:
            return
    if os.name == "posix":
        signal.alarm(seconds)
