"""Compilation with Numba. Without it, the same code runs as plain Python.

Marking a function does not import Numba: the first call of a compiled function does.
"""

import hashlib
import os
import re
import threading
import warnings
from collections.abc import Callable
from functools import cache, partial, singledispatch, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rf"^from {_PACKAGE.name}([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS: dict[str, Any] = {
    "_nrt": False,  # no allocation, hence no reference counting
    "error_model": "numpy",  # division by zero gives NaN, which callers test for
    "fastmath": {"contract"},  # fused multiply-add only: NaN and infinity keep their meaning
    "no_cfunc_wrapper": True,
}
_unregistered: list[tuple[Callable[..., Any], Callable[..., Any], bool]] = []
_lock = threading.Lock()


def kernel(function: Function) -> Function:
    """A helper that is inlined into compiled code, and stays plain Python for Python."""
    _unregistered.append((function, lambda *_, **__: function, True))
    return function


def routine(function: Function) -> Function:
    """Like `kernel`, but called rather than inlined: for long functions with several callers."""
    _unregistered.append((function, lambda *_, **__: function, False))
    return function


def compiled(function: Function) -> Function:
    """An entry point from Python, compiled at its first call and cached on disk."""
    dispatcher = cache(partial(_dispatcher, function))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if _unregistered:
            _register()
        return dispatcher()(*arguments)

    _unregistered.append((call, lambda *_: function, False))
    return cast(Function, call)


@cache
def _numba() -> Any:
    try:
        import numba.extending
    except ImportError:
        warnings.warn(
            "Numba is not installed: estimation runs some 300 times slower.", stacklevel=1
        )
        return None
    return numba


def _register() -> None:
    with _lock:
        while _unregistered:
            called, select, inline = _unregistered[-1]
            if numba := _numba():
                options = {"forceinline": inline, **_OPTIONS}
                numba.extending.overload(called, jit_options=options, strict=False)(select)
            _unregistered.pop()


def _dispatcher(function: Any) -> Any:
    if not (numba := _numba()):
        return function
    # Numba notices a change in the function's own file only, so the cache folder is named
    # after every source the function can reach.
    with _lock:
        usual = numba.config.CACHE_DIR
        folder = Path(usual or _cache_home()) / _fingerprint(function.__module__)
        numba.config.CACHE_DIR = str(folder)
        try:
            return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
        except RuntimeError:  # nowhere to keep a cache
            return numba.njit(nogil=True, **_OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = usual


@cache
def compiled_variant(function: Any, name: str) -> Any:
    """`compiled`, in a cache file of its own, so that processes compiling at once cannot clash."""
    variant = FunctionType(function.__code__, function.__globals__)
    variant.__qualname__ = f"{function.__name__}_{name}"
    return compiled(variant)


class Method:
    """A function whose first argument, a named tuple, selects its body at compile time."""

    def __init__(self, declaration: Callable[..., Any], inline: bool = True) -> None:
        self._bodies = singledispatch(declaration)

        def call(*arguments: Any) -> Any:
            return self._bodies(*arguments)

        def select(*types: Any) -> Callable[..., Any]:
            return self._bodies.dispatch(types[0].instance_class)

        self.call = call
        _unregistered.append((call, select, inline))

    def of(self, selector: type) -> Callable[[Function], Function]:
        """Register the body for one class of first argument."""

        def register(body: Function) -> Function:
            self._bodies.register(selector, routine(body))
            return body

        return register


def _cache_home() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / _PACKAGE.name


def _source_of(module: str) -> Path:
    stem = _PACKAGE.joinpath(*module.split(".")[1:])
    return stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")


@cache
def _imports(module: str) -> tuple[bytes, tuple[str, ...]]:
    """The source of a module, and the names within this package that it imports."""
    path = _source_of(module)
    if not path.is_file():
        return b"", ()
    source = path.read_bytes()
    found = []
    for parent, names in _IMPORT.findall(source.decode()):
        for name in re.findall(r"\w+", names):
            inner = f"{_PACKAGE.name}{parent}.{name}"
            found.append(inner if _source_of(inner).is_file() else _PACKAGE.name + parent)
    return source, tuple(found)


@cache
def _fingerprint(module: str) -> str:
    reached = [module]
    for name in reached:
        reached += [found for found in dict.fromkeys(_imports(name)[1]) if found not in reached]
    return hashlib.sha256(b"".join(_imports(name)[0] for name in reached)).hexdigest()[:16]
