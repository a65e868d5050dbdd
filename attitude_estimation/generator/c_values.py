"""NumPy's arrays as C: a value knows its shape, and the C expression of each element."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from attitude_estimation.generator.system import Shape

CHOICE, LOGIC, COMPARISON, SUM, PRODUCT, UNARY, ATOM = range(7)  # how tightly each binds

Index = Sequence[str]


@dataclass(frozen=True)
class Value:
    shape: Shape
    at: Callable[[Index], str]
    binding: int = ATOM
    address: str | None = None  # of the first element, if they lie side by side
    integer: bool = False

    def operand(self, index: Index, binding: int) -> str:
        """An element, broadcast as in NumPy, and bracketed if it binds less than `binding`."""
        element = self.at(index[len(index) - len(self.shape) :])
        return f"({element})" if self.binding < binding else element


def scalar(code: str, binding: int = ATOM, integer: bool = False) -> Value:
    return Value((), lambda _: code, binding, integer=integer)


def _row_start(width: int, row: str) -> str:
    return f"{width} * ({row})" if " " in row else f"{width} * {row}"


def stored(name: str, shape: Shape, integer: bool = False) -> Value:
    """A variable. A matrix is one flat array, row after row."""

    def at(index: Index) -> str:
        if len(index) == 2 and "".join(index).isdigit():
            return f"{name}[{shape[1] * int(index[0]) + int(index[1])}]"
        if len(index) == 2:
            return f"{name}[{_row_start(shape[1], index[0])} + {index[1]}]"
        return f"{name}[{index[0]}]" if index else name

    return Value(shape, at, address=name if shape else f"&{name}", integer=integer)


def transposed(value: Value) -> Value:
    return Value(value.shape[::-1], lambda index: value.at(index[::-1]), value.binding)


def combined(left: Value, operator: str, right: Value, binding: int) -> Value:
    def at(index: Index) -> str:
        return f"{left.operand(index, binding)} {operator} {right.operand(index, binding + 1)}"

    shape = max(left.shape, right.shape, key=len)
    return Value(shape, at, binding, integer=left.integer and right.integer)


def indexed(value: Value, selectors: Sequence[Value | slice]) -> Value:
    """Each selector is an index, a vector of indices, or a slice with constant ends."""
    axes = []
    for axis, size in enumerate(value.shape):
        selector = selectors[axis] if axis < len(selectors) else slice(None)
        if isinstance(selector, slice):
            start, stop, _ = selector.indices(size)
            selector = _counted(start, stop)
        axes.append(selector)

    def at(index: Index) -> str:
        remaining = iter(index)
        return value.at([axis.at([next(remaining)] if axis.shape else []) for axis in axes])

    address = None
    if value.address and len(axes) == 2 and len(selectors) == 1 and not axes[0].shape:
        address = f"&{value.address}[{_row_start(value.shape[1], axes[0].at([]))}]"
    shape = tuple(size for axis in axes for size in axis.shape)
    return Value(shape, at, value.binding, address, value.integer)


def _counted(start: int, stop: int) -> Value:
    return Value((stop - start,), lambda index: f"{start} + {index[0]}" if start else index[0])
