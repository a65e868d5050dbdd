"""Where Python calls compiled code, and what happens while that is not compiled yet."""

import gc
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from itertools import compress
from typing import Any, ClassVar, cast

import numpy as np

from attitude_estimation.jit.background import Compiler, Job
from attitude_estimation.jit.inlining import inlined
from attitude_estimation.jit.marks import MARKS, Function, Mark
from attitude_estimation.jit.views import view

_LOOK_EVERY = 0.25  # s of one uncompiled call


def compiled(function: Function, state: tuple[str, ...] | None = None) -> Function:
    """An entry point from Python, compiled at its first call and cached on disk.

    It may change nothing but the arrays that it is given, so that a call can be taken back.
    One that it changes must not overlap another, as with C's `restrict`. `state` names the
    parameters that must be put back before the call is made again, if not all of them.
    """
    entry = _Entry(function, state)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return entry.run(*arguments)
        except _NotCompiled:
            pass
        return entry.run(*arguments)

    MARKS[call] = Mark(function, inline=False)
    return cast(Function, call)


@cache
def compiled_variant(function: Any, name: str, state: tuple[str, ...] | None = None) -> Any:
    """`compiled`, for one use of a function, which stays compiled while another use is not yet."""
    return compiled(function, state)


class Background:
    """Within this, what the cache lacks runs as plain Python while another process compiles it.

    Compiling begins once that has cost `patience` seconds, so brief work compiles nothing.
    With `long_calls` the plain Python is rewritten to be faster, which takes a second at first.
    The two differ in rounding, so ATTITUDE_COMPILE=first, for results to the bit, turns this off.
    """

    active: ClassVar[list["Background"]] = []

    def __init__(self, patience: float = 0.0, long_calls: bool = False) -> None:
        self._patience, self.long_calls = patience, long_calls
        self._compiler = Compiler()
        self._jobs: list[Job] = []

    def __enter__(self) -> "Background":
        if os.environ.get("ATTITUDE_COMPILE") != "first":
            self.active.append(self)
        return self

    def __exit__(self, *_: Any) -> None:
        if self in self.active:
            self.active.remove(self)
        self._compiler.close()
        for job in self._jobs:
            job.done.set()

    @property
    def is_compiling(self) -> bool:
        return bool(self._compiler.jobs)

    def add(self, job: Job) -> None:
        self._jobs.append(job)
        self.spend(job, 0.0)

    def spend(self, job: Job, seconds: float) -> None:
        job.spent += seconds
        if self.spent >= self._patience:
            self._compiler.submit(job)

    @property
    def spent(self) -> float:
        """Seconds of processor time in uncompiled code."""
        return sum(job.spent for job in self._jobs)

    def wait_for(self, job: Job) -> None:
        self._compiler.submit(job)
        job.done.wait()


def is_compiling() -> bool:
    """Whether some code runs uncompiled while another process compiles it."""
    return bool(Background.active) and Background.active[-1].is_compiling


class _NotCompiled(Exception):
    """Leaves Numba's dispatcher before it compiles."""


class _Overtaken(Exception):
    """The compiled code is ready, and will be done sooner even from the start."""


# Python raises where compiled code gives NaN, as for the root of a negative number.
_REFUSALS = (_Overtaken, ArithmeticError, TypeError, ValueError)


class _Entry:
    _background: Background  # that has the job

    def __init__(self, function: Callable[..., Any], state: tuple[str, ...] | None) -> None:
        self.run: Callable[..., Any] = self._first
        self._function = function
        self._is_state = [not state or name in state for name in function.__code__.co_varnames]
        self._job: Job | None = None

    def _first(self, *arguments: Any) -> Any:
        backend = _backend()
        self._compiled = (
            backend.dispatcher(self._function, self._miss) if backend else self._function
        )
        self.run = self._compiled
        return self.run(*arguments)

    def _miss(self, key: str, signature: tuple[Any, ...]) -> bytes | None:
        job, self._job = self._job, None
        if job and job.key == key and (job.code or self._background in Background.active):
            return job.code
        if not Background.active:
            return None
        self._background = Background.active[-1]
        self._job = Job(self._function, signature, key)
        self._background.add(self._job)
        self.run = self._uncompiled
        raise _NotCompiled

    def _uncompiled(self, *arguments: Any) -> Any:
        job = self._job
        if job and not job.done.is_set():
            state = _writable(tuple(compress(arguments, self._is_state)))
            before = [(memory, memory.copy()) for memory in state]
            attempts: Any = [(self._on_views, Exception)] * self._background.long_calls
            for attempt, refusals in (*attempts, (self._function, _REFUSALS)):
                try:
                    with np.errstate(all="ignore"), _no_collection(), self._watching(job):
                        return attempt(*arguments)
                except refusals:
                    for memory, content in before:
                        memory[...] = content
                if job.done.is_set():
                    break
            self._background.wait_for(job)
        self.run = self._compiled
        try:
            return self.run(*arguments)
        except _NotCompiled:  # for another signature
            return self._uncompiled(*arguments)

    def _on_views(self, *arguments: Any) -> Any:
        """Three times as fast, but Python's own floats also refuse a division by zero."""
        return inlined(self._function)(*view(arguments))

    @contextmanager
    def _watching(self, job: Job) -> Iterator[None]:
        """Count the time of a call, and break off a long one when it is overtaken."""
        counted, running = time.thread_time(), True

        def look(*_: Any) -> None:
            nonlocal counted, running
            counted, before = time.thread_time(), counted
            self._background.spend(job, counted - before)
            if running and job.done.is_set():
                running = False
                raise _Overtaken

        timed = sys.platform != "win32" and threading.current_thread() is threading.main_thread()
        if timed:
            usual = signal.signal(signal.SIGVTALRM, look)
            signal.setitimer(signal.ITIMER_VIRTUAL, _LOOK_EVERY, _LOOK_EVERY)
        try:
            yield
        finally:
            running = False
            if timed:
                signal.setitimer(signal.ITIMER_VIRTUAL, 0.0)
                signal.signal(signal.SIGVTALRM, usual)
            look()


@contextmanager
def _no_collection() -> Iterator[None]:
    """Views are many, and have no cycles for the garbage collector to find."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collects:
            gc.enable()


def _writable(values: tuple[Any, ...]) -> Iterator[Any]:
    """The arrays among the values. Records come as bytes, which copy much faster."""
    for value in values:
        if isinstance(value, tuple):
            yield from _writable(value)
        elif isinstance(value, np.ndarray | np.void) and value.flags.writeable:
            array = np.asarray(value)
            yield array.reshape(-1).view(np.uint8) if array.flags.c_contiguous else array


@cache
def _backend() -> Any:
    try:
        from attitude_estimation.jit import backend
    except ImportError as error:
        text = f"Numba is not installed, or not usable ({error}): estimation is 300 times slower."
        warnings.warn(text, stacklevel=1)
        return None
    return backend
