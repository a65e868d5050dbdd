"""Compilation with Numba. Without it, the same code runs as plain Python."""

import hashlib
import os
import re
import warnings
from collections.abc import Callable
from functools import cache, singledispatch
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

try:
    import numba
    from numba.extending import overload, register_jitable

    _AVAILABLE = True
except ImportError:
    _AVAILABLE = False
    warnings.warn("Numba is not installed: estimation runs some 300 times slower.", stacklevel=1)

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rf"^from {_PACKAGE.name}([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS: dict[str, Any] = {
    "_nrt": False,  # no allocation, hence no reference counting
    "error_model": "numpy",  # division by zero gives NaN, which callers test for
    "fastmath": {"contract"},  # fused multiply-add only: NaN and infinity keep their meaning
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """A helper that is inlined into compiled code, and stays plain Python for Python."""
    if _AVAILABLE:
        register_jitable(forceinline=True, **_OPTIONS)(function)
    return function


def routine(function: Function) -> Function:
    """Like `kernel`, but called rather than inlined: for long functions with several callers."""
    if _AVAILABLE:
        register_jitable(**_OPTIONS)(function)
    return function


def compiled(function: Function) -> Function:
    """An entry point from Python, compiled at its first call and cached on disk."""
    if not _AVAILABLE:
        return function
    # Numba notices a change in the function's own file only, so the cache folder is named
    # after every source the function can reach.
    config: Any = numba.config
    usual = config.CACHE_DIR
    config.CACHE_DIR = str(Path(usual or _cache_home()) / _fingerprint(function.__module__))
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to keep a cache
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = usual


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
        if _AVAILABLE:
            options: Any = {"forceinline": inline, **_OPTIONS}
            overload(call, jit_options=options, strict=False)(select)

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
    if not path.is_file() or module.startswith(f"{_PACKAGE.name}.settings"):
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
