"""A digest of the code and the constants that a compiled function reaches.

Numba's own cache notices a change in the function's file only, and so would run stale code.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from enum import Enum, EnumMeta
from itertools import product
from numbers import Number
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from attitude_estimation.jit.marks import MARKS, Method

_LITERALS = (Number, str, bytes, slice, Enum, np.generic, np.dtype)


def fingerprint(function: Callable[..., Any], selectors: Iterable[type], context: str) -> str:
    """`selectors` are the named tuples among its arguments; `context` is whatever else counts."""
    walk = _Walk()
    walk.note(context)
    walk.function(function)
    for selector in selectors:
        walk.value(selector)
    while pairs := [pair for pair in product(walk.methods, walk.selectors) if walk.is_new(pair)]:
        for method, selector in pairs:
            walk.value(method.body_for(selector))
    return walk.digest.hexdigest()[:32]


class _Walk:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.methods: list[Method] = []
        self.selectors: list[type] = []
        self._seen: dict[Any, int] = {}

    def note(self, *facts: Any) -> None:
        self.digest.update(repr(facts).encode())

    def is_new(self, thing: Any) -> bool:
        new = thing not in self._seen
        self._seen.setdefault(thing, len(self._seen))
        return new

    def function(self, function: Any) -> None:
        codes = list(nested_codes(function.__code__))
        for code in codes:
            self.note(code.co_code, code.co_names, code.co_argcount, code.co_varnames)
            for constant in code.co_consts:
                self.value(None if constant is function.__doc__ else constant)
        self.value(function.__defaults__)
        names = list(dict.fromkeys(name for code in codes for name in code.co_names))
        package = function.__module__.partition(".")[0]
        values = [cell.cell_contents for cell in function.__closure__ or ()]
        values += [function.__globals__[name] for name in names if name in function.__globals__]
        modules = set()
        for value in values:  # which grow by the attributes of our own modules
            self.value(value)
            ours = isinstance(value, ModuleType) and value.__name__.partition(".")[0] == package
            if ours and value not in modules:
                modules.add(value)
                values += [vars(value)[name] for name in names if name in vars(value)]

    def value(self, value: Any) -> None:
        if isinstance(value, FunctionType) and value in MARKS:
            self._marked(value)
        elif isinstance(value, np.ndarray):
            self.note(value.dtype, value.shape, value.tobytes())
        elif isinstance(value, tuple | frozenset):
            self.value(type(value))
            self.note(len(value))
            for item in value if isinstance(value, tuple) else sorted(value, key=repr):
                self.value(item)
        elif isinstance(value, EnumMeta):
            self.note(*value)
        elif isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
            self.note(value.__name__, value._fields, getattr(value, "_field_defaults", None))
            if self.is_new(value):
                self.selectors.append(value)
        elif isinstance(value, _LITERALS):
            self.note(value)
        else:  # a library's function, type or module: the libraries' versions are in the context
            self.note(getattr(value, "__name__", type(value).__name__))

    def _marked(self, function: FunctionType) -> None:
        mark, new = MARKS[function], self.is_new(function)
        self.note(self._seen[function], mark.inline)
        if new and isinstance(mark.body, Method):
            self.methods.append(mark.body)
        elif new:
            self.function(mark.body)


def nested_codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_codes(constant)
