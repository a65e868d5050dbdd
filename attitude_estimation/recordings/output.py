"""What the writers share."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from attitude_estimation.errors import InputError
from attitude_estimation.files import atomic

Self = TypeVar("Self", bound="Output")


class Output:
    """A file or folder that is written in parts, and takes its name only once it is closed."""

    def __init__(self, path: Path) -> None:
        self.path = Path(path)
        self._open = ExitStack()
        self._draft = self._open.enter_context(atomic(self.path))

    def close(self) -> None:
        with self._writing():
            self._open.close()

    def discard(self) -> None:
        """Leave nothing behind."""
        reason = InterruptedError()
        self._open.__exit__(type(reason), reason, None)

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *failure: Any) -> None:
        with self._writing():
            self._open.__exit__(*failure)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"Cannot write {self.path}: {error.strerror}.") from error
