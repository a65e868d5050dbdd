"""Arrays and structs as uncompiled code reads them fastest: the same memory, as Python's numbers.

A field of a NumPy struct takes ten times as long to read, and arithmetic on it three times.
An array of several dimensions becomes a sequence of its rows.
"""

from collections.abc import Callable
from ctypes import Structure, c_bool, c_char, c_double, c_int64, c_uint8
from functools import cache, cached_property, partial
from math import prod
from operator import methodcaller
from typing import Any

import numpy as np

_NUMBERS = {np.dtype(kind).char: kind for kind in (c_double, c_int64, c_uint8, c_bool)}
_FEW = 80  # rows or structs, whose views are all made at once

Maker = Callable[[memoryview], Any]  # of a view, from its bytes


def view(value: Any) -> Any:
    """Of an entry point's argument."""
    if isinstance(value, tuple):
        items = map(view, value)
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if isinstance(value, np.ndarray | np.void) and value.size and value.flags.c_contiguous:
        array = np.asarray(value)
        if array.dtype.char in _NUMBERS or (array.dtype.names and array.flags.writeable):
            memory = np.ndarray(array.nbytes, np.uint8, array).data
            return _maker(array.dtype, array.shape)(memory)
    return value


class _Rows:
    shape: tuple[int, ...]
    _dtype: Any
    _memory: memoryview

    @cached_property
    def _array(self) -> Any:
        return np.ndarray(self.shape, self._dtype, self._memory)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return self._array


class _Few(tuple[Any, ...], _Rows):
    pass


class _Many(_Rows):
    def __init__(self, dtype: Any, shape: tuple[int, ...], memory: memoryview) -> None:
        self._dtype, self.shape, self._memory = dtype, shape, memory
        self._make, self._size = _maker(dtype, shape[1:]), dtype.itemsize * prod(shape[1:])
        self._made: dict[int, Any] = {}

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        if type(index) is not slice and index in self._made:
            return self._made[index]
        at, size = range(self.shape[0])[index], self._size
        if isinstance(at, range):
            memory = self._memory[at.start * size : at.stop * size]
            return _Many(self._dtype, (len(at), *self.shape[1:]), memory)
        return self._made.setdefault(index, self._make(self._memory[at * size : (at + 1) * size]))


class _ManyRows(_Many):
    """Of numbers, where a row is made as quickly as it would be looked up."""

    def __init__(self, dtype: Any, shape: tuple[int, ...], memory: memoryview) -> None:
        super().__init__(dtype, shape, memory)
        self._numbers, (self._count, self._width) = memory.cast(dtype.char), shape

    def __getitem__(self, index: Any) -> Any:
        if type(index) is int and 0 <= index < self._count:
            return self._numbers[index * self._width : (index + 1) * self._width]
        return super().__getitem__(index)


def _maker(dtype: Any, shape: tuple[int, ...]) -> Maker:
    if not shape:
        return _struct_type(dtype).over  # type: ignore[no-any-return]
    if len(shape) == 1 and not dtype.names:
        return methodcaller("cast", dtype.char)
    if shape[0] > _FEW:
        return partial(_ManyRows if len(shape) == 2 and not dtype.names else _Many, dtype, shape)
    make, size = _maker(dtype, shape[1:]), dtype.itemsize * prod(shape[1:])

    def make_all(memory: memoryview) -> _Few:
        items = _Few([make(memory[at : at + size]) for at in range(0, len(memory), size)])
        items._dtype, items.shape, items._memory = dtype, shape, memory
        return items

    return make_all


class _Struct(Structure):
    @classmethod
    def over(cls, memory: memoryview) -> "_Struct":
        struct = cls.from_buffer(memory)
        struct._memory = memory
        return struct


class _Part:
    """A field that is an array or a struct. Its view takes its place once it has been read."""

    def __init__(self, name: str, dtype: Any, offset: int) -> None:
        self._name, self._bytes = name, slice(offset, offset + dtype.itemsize)
        self._make = _maker(dtype.base, dtype.shape)

    def __get__(self, struct: _Struct, _: type) -> Any:
        part = struct.__dict__[self._name] = self._make(struct._memory[self._bytes])
        return part


@cache
def _struct_type(dtype: Any) -> Any:
    numbers: list[tuple[str, Any]] = []
    parts, end = {}, 0
    for name, (kind, offset) in dtype.fields.items():
        if kind.char in _NUMBERS:
            gap = c_char * (offset - end)
            numbers += [(f"_before_{name}", gap), (name, _NUMBERS[kind.char])]
            end = offset + kind.itemsize
        else:
            parts[name] = _Part(name, kind, offset)
    return type("Struct", (_Struct,), {"_fields_": numbers, **parts})
