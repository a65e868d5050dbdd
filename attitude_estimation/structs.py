"""C structs, declared as classes, which compiled code, plain Python and mypy read alike."""

import inspect
from collections.abc import Iterator, Sequence
from itertools import accumulate
from operator import itemgetter
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeVar, cast, get_args, overload

import numpy as np

Element = TypeVar("Element", covariant=True)
Own = TypeVar("Own", bound="Struct")


class Array(Protocol[Element]):
    """A NumPy array of structs."""

    @overload
    def __getitem__(self, index: int) -> Element: ...
    @overload
    def __getitem__(self, index: Any) -> Any: ...
    def __setitem__(self, index: Any, value: Any) -> None: ...
    def __iter__(self) -> Iterator[Element]: ...
    def __len__(self) -> int: ...


def array(*shape: int) -> Any:
    """Declare a field that is annotated `Floats`, `Stamps` or `Array[...]`."""
    return shape


if TYPE_CHECKING:  # to mypy, NumPy's class is final

    class _Void:
        data: memoryview

        def __getitem__(self, field: str) -> Any: ...
        def __setitem__(self, field: str, value: Any) -> None: ...
else:
    _Void = np.void


class Struct(_Void):
    """A subclass's annotated fields read as attributes. Each starts at zero."""

    DTYPE: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        fields = inspect.get_annotations(cls, eval_str=True)
        formats = [
            np.dtype((_element_type(kind), vars(cls).get(name, ())))
            for name, kind in fields.items()
        ]
        for name in fields:
            setattr(cls, name, _accessor(name))
        # NumPy forgets the alignment of a nested struct, so every field starts at a multiple of 8.
        *offsets, size = accumulate((-(-part.itemsize // 8) * 8 for part in formats), initial=0)
        layout = {"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": size}
        cls.DTYPE = np.dtype(cast(Any, (cls, np.dtype(cast(Any, layout)))))

    @classmethod
    def zeros(cls: type[Own], count: int = 1) -> Array[Own]:
        return cls._over(np.zeros(count * cls.DTYPE.itemsize, np.uint8))

    @classmethod
    def empty(cls: type[Own], count: int = 1) -> Array[Own]:
        return cls._over(np.empty(count * cls.DTYPE.itemsize, np.uint8))

    @classmethod
    def _over(cls: type[Own], memory: Any) -> Array[Own]:
        """Given the type itself, NumPy would first walk through all of its fields."""
        return cast(Any, np.ndarray(len(memory) // cls.DTYPE.itemsize, cls.DTYPE, memory))


def as_bytes(structs: Any) -> Any:
    """A view with a row for each. NumPy copies structs field by field, and bytes much faster."""
    return np.ndarray((len(structs), structs.itemsize), np.uint8, structs)


def joined(parts: Sequence[Any]) -> Any:
    """A copy of arrays of structs, end to end."""
    return np.ndarray(sum(map(len, parts)), parts[0].dtype, np.concatenate([*map(as_bytes, parts)]))


def _element_type(annotation: Any) -> Any:
    while arguments := get_args(annotation):
        annotation = arguments[-1]
    return getattr(annotation, "DTYPE", annotation)


def _accessor(name: str) -> property:
    """numpy.record is twenty times slower at this."""
    return property(itemgetter(name), lambda struct, value: struct.__setitem__(name, value))
