"""The functions that compiled code may call. Numba learns of them at the first compilation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, singledispatch
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Mark:
    """What a call from compiled code runs: `body`, or the one that a `Method` selects."""

    body: Any
    inline: bool
    in_numpy: bool = False  # Python runs the marked function itself, and never `body`


MARKS: dict[Callable[..., Any], Mark] = {}


def kernel(function: Function) -> Function:
    """A helper that is inlined into compiled code, and stays plain Python for Python."""
    MARKS[function] = Mark(function, inline=True)
    return function


def routine(function: Function) -> Function:
    """Like `kernel`, but called, not inlined: for what is rare, or long and has several callers."""
    MARKS[function] = Mark(function, inline=False)
    return function


def loops_for(in_numpy: Callable[..., Any]) -> Callable[[Function], Function]:
    """A routine whose loops are too long for plain Python, which does the same `in_numpy`.

    That may get `views` of arrays, and so takes each through `np.asarray`.
    """

    def mark(loops: Function) -> Function:
        MARKS[in_numpy] = Mark(loops, inline=False, in_numpy=True)
        return cast(Function, in_numpy)

    return mark


@kernel
def unsigned(index: int) -> int:
    """One that is not negative, in a form that spares compiled code the tests for that."""
    return index & 0x7FFF_FFFF_FFFF_FFFF


class Method:
    """A function whose first argument, a named tuple, selects its body at compile time."""

    def __init__(self, declaration: Callable[..., Any]) -> None:
        self._bodies = singledispatch(declaration)
        self.body_for: Any = cache(self._bodies.dispatch)

        def call(*arguments: Any) -> Any:
            return self.body_for(type(arguments[0]))(*arguments)

        self.call = call
        MARKS[call] = Mark(self, inline=True)

    def of(self, selector: type) -> Callable[[Function], Function]:
        """Register the body for one class of first argument."""

        def register(body: Function) -> Function:
            self._bodies.register(selector, routine(body))
            self.body_for.cache_clear()
            return body

        return register
