"""C structs, which compiled code and Python read alike."""

from itertools import accumulate
from operator import itemgetter
from typing import Any

import numpy as np

Record = Any  # one element of an array of a `record` type; its fields read as attributes
Records = Any  # such an array


class _Struct(np.void):  # type: ignore[misc]
    """Fields as attributes, as in compiled code; numpy.record is twenty times slower at it."""


def _field(name: str) -> property:
    return property(itemgetter(name), lambda struct, value: struct.__setitem__(name, value))


def record(**fields: Any) -> np.dtype[Any]:
    """A C struct. A field is a type, the shape of a float array, or [type, length]."""

    def describe(name: str, kind: Any) -> tuple[Any, ...]:
        if isinstance(kind, list):
            return name, kind[0], (kind[1],)
        return (name, float, kind) if isinstance(kind, int | tuple) else (name, kind)

    for name in fields:
        setattr(_Struct, name, _field(name))
    packed = np.dtype([describe(*field) for field in fields.items()])
    formats = [packed[name] for name in fields]
    # NumPy forgets the alignment of a nested record, so every field starts at a multiple of 8.
    *offsets, size = accumulate((-(-part.itemsize // 8) * 8 for part in formats), initial=0)
    layout: Any = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    return np.dtype((_Struct, np.dtype(layout)))
