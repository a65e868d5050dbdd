"""Compiles filters beside a running node."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from attitude_estimation.estimator import Estimator
from attitude_estimation.settings import Settings

# A callback gives up the interpreter lock several times, and would wait 5 ms to get it back.
_SWITCH_INTERVAL = 5e-5  # s


class _Cancelled(BaseException):
    """Not an Exception, which Numba would take for a failure of its own."""


class Compilation(threading.Thread):
    """Starts at once. Once it is no longer alive, the filters are ready or `failure` is set."""

    def __init__(self, wanted: Sequence[Settings]) -> None:
        super().__init__(name="compilation")
        self.filters = list(dict.fromkeys(settings.filter for settings in wanted))
        self.failure: Exception | None = None
        self._wanted = wanted
        self._cancelled = False
        self.start()

    def run(self) -> None:
        usual = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_INTERVAL)
        try:
            with self._checking_between_passes():
                for settings in self._wanted:
                    Estimator.prepare(settings)
        except _Cancelled:
            pass
        except Exception as error:
            self.failure = error
        finally:
            sys.setswitchinterval(usual)

    def cancel(self) -> None:
        self._cancelled = True
        self.join()

    @contextmanager
    def _checking_between_passes(self) -> Iterator[None]:
        try:
            from numba.core import event
        except ImportError:
            yield
            return
        compilation = self

        class Check(event.Listener):
            def on_start(self, _: Any) -> None:
                if compilation._cancelled and threading.current_thread() is compilation:
                    raise _Cancelled

            def on_end(self, _: Any) -> None:
                pass

        with event.install_listener("numba:run_pass", Check()):
            yield
