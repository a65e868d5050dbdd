"""Fields of many serialised messages, found and read all at once.

A cursor for each message walks through the type's definition. Every step is one NumPy operation
on all cursors, so text and lists of differing lengths cost no more than fixed fields.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.recordings import limits
from attitude_estimation.samples import Stamps

# Definitions are those of rosbags: a field is (name, (node, detail)).
BASE, NAME, ARRAY, SEQUENCE = 1, 2, 3, 4
Node = tuple[int, Any]
Definitions = Mapping[str, list[tuple[str, Node]]]

PRIMITIVES: dict[str, np.dtype[Any]] = {
    **dict.fromkeys(("bool", "byte", "char", "octet"), np.dtype("u1")),
    **{
        f"{kind}{bits}": np.dtype(f"{kind}{bits}").newbyteorder("<")
        for kind in ("int", "uint")
        for bits in (8, 16, 32, 64)
    },
    "float32": np.dtype("<f4"),
    "float64": np.dtype("<f8"),
}
_LENGTH = PRIMITIVES["uint32"]
_ENCAPSULATION = 4  # bytes ahead of a CDR message: 0, then 1 for little-endian, then options
_TEXT_BYTES = 64  # of a text, enough to tell frames apart
_STEP = re.compile(r"\[(\d{1,9})\]|\.?([^.\[\]]+)")


@dataclass(frozen=True)
class Packets:
    """Serialised messages of one topic, which lie anywhere in one buffer."""

    buffer: NDArray[np.uint8]
    starts: Stamps
    stops: Stamps
    times: Stamps  # of their recording


@dataclass(frozen=True)
class Layout:
    """A message type, with the types it uses."""

    type: str
    definitions: Definitions
    is_cdr: bool  # ROS 1 has no padding, no encapsulation and no choice of byte order

    def fields(self, message_type: str) -> list[tuple[str, Node]]:
        if message_type not in self.definitions:
            raise InputError(f"the bag does not define {message_type}: set input.messages")
        return self.definitions[message_type]

    def node(self, path: str) -> Node:
        """The definition of a field such as `imu.rate` or `sensors[1].field.x`."""
        node: Node = (NAME, self.type)
        for index, name in _STEP.findall(path):
            kind, detail = node
            if index and kind in (ARRAY, SEQUENCE):
                if kind == ARRAY and int(index) >= detail[1]:
                    raise InputError(f"'{path}' is beyond the array's {detail[1]} elements")
                node = detail[0]
                continue
            known = dict(self.fields(detail)) if kind == NAME else {}
            if name not in known:
                choice = f"; there are {', '.join(known)}" if known else ""
                hint = suggestion(name, known).rstrip("?").replace(" Did", ". Did")
                raise InputError(f"{self.type} has no field '{path}'{choice}{hint}")
            node = known[name]
        return node

    def has(self, path: str) -> bool:
        try:
            self.node(path)
        except InputError:
            return False
        return True

    def nested(self, message_type: str, within: str = "") -> list[str]:
        """The paths of the fields of a type. A message of that very type has the empty path."""
        found, fields = [], [(within, self.node(within))]
        for path, (kind, detail) in fields:
            if kind == NAME and detail == message_type:
                found.append(path)
            elif kind == NAME and path.count(".") < 3 and len(fields) < limits.MESSAGE_FIELDS:
                own = self.definitions.get(detail, ())
                fields += [(f"{path}.{name}".lstrip("."), child) for name, child in own]
        return found


def read_fields(
    packets: Packets, layout: Layout, paths: Iterable[str]
) -> tuple[dict[str, NDArray[Any]], NDArray[np.bool_]]:
    """Numbers, lists of them and texts by path, and which messages were whole enough for it."""
    walk = _Walk(packets, layout, set(paths))
    walk.visit((NAME, layout.type), "", np.ones(len(packets.starts), bool), depth=0)
    if walk.wanted:  # in an element that no message has
        return {path: np.zeros(len(walk.sound)) for path in paths}, np.zeros_like(walk.sound)
    return walk.found, walk.sound


class _Walk:
    def __init__(self, packets: Packets, layout: Layout, wanted: set[str]) -> None:
        self._packets, self._layout = packets, layout
        self._origins = packets.starts + _ENCAPSULATION * layout.is_cdr
        self._sizes = packets.stops - self._origins
        self._cursors = np.zeros(len(packets.starts), np.int64)
        self._steps = 0
        self.wanted = wanted
        self.found: dict[str, NDArray[Any]] = {}
        self.sound = self._sizes >= 0
        self._big_endian = np.zeros_like(self.sound)
        if layout.is_cdr:
            kinds = self._bytes(packets.starts, 2).view(">u2")[:, 0]
            self.sound &= kinds <= 1
            self._big_endian = kinds == 0

    def visit(self, node: Node, path: str, active: NDArray[np.bool_], depth: int) -> None:
        """Move the active cursors over one field, and read what is wanted of it."""
        if not self.wanted:
            return
        self._steps += 1
        if depth > limits.MESSAGE_DEPTH or self._steps > limits.MESSAGE_FIELDS:
            raise InputError(
                f"{self._layout.type} nests deeper than {limits.MESSAGE_DEPTH} levels, or has over "
                f"{limits.MESSAGE_FIELDS:,} fields ahead of the one that is wanted"
            )
        kind, detail = node
        if kind == NAME:
            fields = self._layout.fields(detail)
            if not fields and self._layout.is_cdr:  # DDS has no empty struct, so ROS adds a byte
                self._skip(1, active)
            for name, child in fields:
                self.visit(child, f"{path}.{name}" if path else name, active, depth + 1)
        elif kind != BASE:
            self._visit_list(node, path, active, depth)
        elif detail[0] == "string":
            lengths = self._length(active)
            if path in self.wanted:
                self._keep(path, self._texts(lengths), active)
            self._skip(lengths, active)
        else:
            dtype = self._align(detail[0], active)
            if path in self.wanted:
                self._keep(path, self._numbers(self._cursors, dtype, 1)[:, 0], active)
            self._skip(dtype.itemsize, active)

    def _visit_list(self, node: Node, path: str, active: NDArray[np.bool_], depth: int) -> None:
        kind, (element, size) = node
        counts = self._length(active) if kind == SEQUENCE else np.full(len(active), size)
        if element[0] != BASE or element[1][0] == "string":
            self.sound &= ~active | (counts <= self._sizes - self._cursors)
            for index in range(counts.max(initial=0, where=active & self.sound)):
                self.visit(element, f"{path}[{index}]", active & (counts > index), depth + 1)
            return
        dtype = self._align(element[1][0], active & (counts > 0))
        if path in self.wanted:  # of lists that differ in length, the usual one is read
            fitting = counts[self.sound & (counts * dtype.itemsize <= self._sizes - self._cursors)]
            usual = max(1, int(np.bincount(fitting, minlength=1).argmax()))
            self._keep(path, self._numbers(self._cursors, dtype, usual), active & (counts == usual))
        for wanted in [name for name in self.wanted if name.startswith(f"{path}[")]:
            index = int(wanted[len(path) + 1 : -1])
            values = self._numbers(self._cursors + index * dtype.itemsize, dtype, 1)
            self._keep(wanted, values[:, 0], active & (counts > index))
        self._skip(counts * dtype.itemsize, active)

    def _keep(self, path: str, values: NDArray[Any], present: NDArray[np.bool_]) -> None:
        self.wanted.remove(path)
        self.found[path] = values
        self.sound &= present

    def _length(self, active: NDArray[np.bool_]) -> Stamps:
        self._align("uint32", active)
        lengths = self._numbers(self._cursors, _LENGTH, 1)[:, 0].astype(np.int64)
        self._skip(_LENGTH.itemsize, active)
        return lengths

    def _align(self, primitive: str, active: NDArray[np.bool_]) -> np.dtype[Any]:
        if primitive not in PRIMITIVES:
            raise InputError(f"{self._layout.type} has a {primitive}, which cannot be read")
        dtype = PRIMITIVES[primitive]
        if self._layout.is_cdr:
            self._cursors += (-self._cursors & (dtype.itemsize - 1)) * active
        return dtype

    def _skip(self, size: int | Stamps, active: NDArray[np.bool_]) -> None:
        self._cursors += size * active
        self.sound &= self._cursors <= self._sizes

    def _texts(self, lengths: Stamps) -> NDArray[np.bytes_]:
        buffer, steps = self._packets.buffer, np.arange(_TEXT_BYTES)
        places = np.minimum((self._origins + self._cursors)[:, None] + steps, len(buffer) - 1)
        return np.asarray(
            (buffer[places] * (steps < lengths[:, None])).view(f"S{_TEXT_BYTES}")[:, 0]
        )

    def _numbers(self, cursors: Stamps, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        numbers = self._bytes(self._origins + cursors, count * dtype.itemsize).view(dtype)
        if self._big_endian.any():
            numbers[self._big_endian] = numbers[self._big_endian].byteswap()
        return numbers

    def _bytes(self, places: Stamps, size: int) -> NDArray[np.uint8]:
        """Bytes from each place. A place outside the buffer belongs to an unsound message."""
        if size > len(self._packets.buffer):
            return np.zeros((len(places), size), np.uint8)
        windows = sliding_window_view(self._packets.buffer, size)
        return np.asarray(windows[np.minimum(places, len(windows) - 1)])
