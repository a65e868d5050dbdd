"""Many messages of one type as CDR, all at once."""

import struct
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.errors import InputError
from attitude_estimation.recordings.bags.layout import ARRAY, BASE, NAME, PRIMITIVES, Node
from attitude_estimation.recordings.dependencies import standard_types
from attitude_estimation.samples import NANOSECONDS, Stamps

_LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"


def encode(message_type: str, times: Stamps, fields: Mapping[str, Any]) -> NDArray[np.uint8]:
    """A row of bytes for each time, for a standard type with a header.

    `fields` maps dotted names to text, to a constant, or to an array with a row for each time.
    The columns of an array fill a vector, a quaternion or a list. A list of texts is a constant.
    Whatever is not given is zero or empty.
    """
    seconds, rest = np.divmod(times, NANOSECONDS)
    if len(times) and not -(2**31) <= seconds.min() <= seconds.max() < 2**31:
        raise InputError("A ROS message cannot hold a time after January 2038.")
    given = {**fields, "header.stamp.sec": seconds, "header.stamp.nanosec": rest}
    template = bytearray()
    numbers = []
    for kind, count, value in _leaves(message_type, "", given):
        if kind == "string":
            text = (value or "").encode() + b"\0"
            template += bytes(-len(template) % 4) + struct.pack("<I", len(text)) + text
        else:
            dtype = PRIMITIVES[kind]
            template += bytes(-len(template) % dtype.itemsize)
            numbers.append((len(_LITTLE_ENDIAN_CDR) + len(template), dtype, count, value))
            template += bytes(count * dtype.itemsize)

    rows = np.tile(np.frombuffer(_LITTLE_ENDIAN_CDR + template, np.uint8), (len(times), 1))
    for offset, dtype, count, value in numbers:
        if value is not None and len(times):
            place = rows[:, offset : offset + count * dtype.itemsize].view(dtype)
            place[:] = np.reshape(value, (-1, count))
    return rows


def _leaves(kind: str, prefix: str, given: dict[str, Any]) -> Iterator[tuple[str, int, Any]]:
    whole = given.get(prefix[:-1])
    for index, (name, (node, detail)) in enumerate(standard_types().fielddefs[kind][1]):
        value = given.get(prefix + name) if whole is None else np.asarray(whole)[..., index]
        if node == NAME:
            yield from _leaves(detail, f"{prefix}{name}.", given)
        elif node == BASE:
            yield detail[0], 1, value
        elif node == ARRAY:
            (_, (primitive, _)), count = detail
            yield primitive, count, value
        else:
            yield from _sequence(detail[0], value)


def _sequence(element: Node, value: Any) -> Iterator[tuple[str, int, Any]]:
    count = 0 if value is None else np.shape(value)[-1]
    yield "uint32", 1, count
    if count and element[1][0] == "string":
        yield from (("string", 1, text) for text in value)
    elif count:
        yield element[1][0], count, value
