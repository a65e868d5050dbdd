"""Compiles in another process, which leaves this one's interpreter free."""

import inspect
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from attitude_estimation.jit.marks import MARKS
from attitude_estimation.memory import loading

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


@dataclass(eq=False)
class Job:
    """One function for one signature. Once `done`, it has no `code` only if that failed."""

    function: Any
    signature: tuple[Any, ...]
    key: str
    spent: float = 0.0  # s of processor time that it has run uncompiled
    code: bytes | None = None
    done: threading.Event = field(default_factory=threading.Event)


class Compiler:
    """Takes the costliest job first. Its process lives while there are any, and ends with ours."""

    def __init__(self) -> None:
        self.jobs: list[Job] = []
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def submit(self, job: Job) -> None:
        with self._lock:
            if job in self.jobs or job.done.is_set():
                return
            self.jobs.append(job)
            if len(self.jobs) == 1:
                threading.Thread(target=self._work, name="compiler", daemon=True).start()

    def close(self) -> None:
        """Give up the jobs that are left."""
        with self._lock:
            for job in self.jobs:
                job.done.set()
            self._end_process()

    def _work(self) -> None:
        # The process inherits this: a signal to the whole group is for us to act on.
        if sys.platform != "win32":
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        while True:
            job = max(self.jobs, key=lambda job: job.spent)
            with suppress(Exception):  # the caller then compiles it, and sees any error itself
                job.code = self._compile(job)
            with self._lock:
                self.jobs.remove(job)
                job.done.set()
                if not self.jobs or not job.code:
                    self._end_process()
                if not self.jobs:
                    return

    def _compile(self, job: Job) -> bytes | None:
        with self._lock:
            if job.done.is_set():
                return None
            process = self._process = self._process or subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
        assert process.stdin and process.stdout
        modules = sorted({called.__module__ for called in list(MARKS)} - {"__main__"})
        place = job.function.__module__, job.function.__qualname__
        pickle.dump((modules, place, pickle.dumps(job.signature), job.key), process.stdin)
        process.stdin.flush()
        return bytes(pickle.load(process.stdout))

    def _end_process(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            with suppress(OSError), process:  # closes its pipes, and waits
                pass


def serve() -> None:
    """The other process."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:  # the parent has gone
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            with loading():
                pickle.dump(_answer(*requests.get()), answers)
            answers.flush()
    finally:
        os._exit(1)


def _answer(modules: list[str], place: tuple[str, str], pickled: bytes, key: str) -> bytes:
    from attitude_estimation.jit import backend

    for module in modules:
        with suppress(ImportError):
            import_module(module)
    function = inspect.unwrap(getattr(import_module(place[0]), place[1]))
    signature = pickle.loads(pickled)
    if backend.key(function, signature) != key:
        raise RuntimeError("The sources have changed since the parent read them.")
    return backend.machine_code(function, signature)
