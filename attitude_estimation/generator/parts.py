"""Calling the parts of a model by the names of their arguments, and checking their shapes."""

import inspect
import traceback
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.generator.system import Shape
from attitude_estimation.generator.text import comment


def arguments_of(part: Any) -> list[str]:
    """The names that a part asks for; none if it is a constant."""
    return list(inspect.signature(part).parameters) if inspect.isfunction(part) else []


def unknown_symbol(label: str, name: str, known: Collection[str]) -> InputError:
    return InputError(
        f"{label}: unknown symbol '{comment(name)}'. Its arguments may be: "
        f"{', '.join(known) or 'none'}.{suggestion(name, known)}"
    )


def failure(error: BaseException, filename: str) -> str:
    """An exception in a user's file, with its line."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == filename]
    cause = str(error)
    if isinstance(error, SyntaxError):
        lines, cause = [error.lineno], error.msg
    place = f"line {lines[-1]}: " if lines and lines[-1] else ""
    return f"{place}{type(error).__name__}: {comment(cause).rstrip('.')}."


def evaluate(label: str, part: Any, known: Mapping[str, Any]) -> NDArray[Any]:
    """A part's value as an array of numbers or expressions. Columns become vectors."""
    value = part
    if inspect.isfunction(part):
        for name in arguments_of(part):
            if name not in known:
                raise unknown_symbol(label, name, known)
        try:
            value = part(*(known[name] for name in arguments_of(part)))
        except Exception as error:
            hint = ""
            if isinstance(error, TypeError) and any(w in str(error) for w in ("ufunc", "to float")):
                hint = " Use SymPy's functions, or declare the model with symbolic=False."
            cause = failure(error, part.__code__.co_filename)
            raise InputError(f"{label}: {cause}{hint}") from error
    array = np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=object)
    if value is None or array.size == 0:
        raise InputError(f"{label}: gives no value.")
    return array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array


def _describe(shape: Shape) -> str:
    if len(shape) > 1:
        return f"a {' x '.join(map(str, shape))} matrix"
    return f"{shape[0]} numbers" if shape and shape[0] > 1 else "one number"


def vector_size(label: str, value: NDArray[Any], size: int | None = None, why: str = "") -> int:
    """The length of a vector, which must be `size` if that is given."""
    if value.ndim > 1 or size not in (None, value.size):
        wanted = "a vector" if size is None else f"{_describe((size,))}, {why}"
        raise InputError(f"{label}: gives {_describe(value.shape)}, but must give {wanted}.")
    return value.size


def covariance_size(label: str, value: NDArray[Any], size: int | None = None, why: str = "") -> int:
    """The side of a covariance that is given as a matrix or as its diagonal."""
    side = len(value) if value.ndim else 1
    if value.shape not in ((), (side,), (side, side)) or size not in (None, side):
        wanted = "variances or a square matrix"
        if size is not None:
            wanted = f"{size} variances or a {size} x {size} matrix, {why}"
        raise InputError(f"{label}: gives {_describe(value.shape)}, but must give {wanted}.")
    return side


def check_matrix(label: str, value: NDArray[Any], shape: Shape) -> None:
    if value.shape != shape and not (1 in shape and value.shape in ((), (max(shape),))):
        found = _describe(value.shape)
        raise InputError(f"{label}: gives {found}, but must give {_describe(shape)}.")
    if value.size != shape[0] * shape[1]:
        raise InputError(f"{label}: gives one number, but must give {_describe(shape)}.")
