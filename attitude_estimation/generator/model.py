"""What a model file declares.

A part of a model is a constant or a function. A function's arguments are found by name: `x` is
the state, `w` and `v` are process and measurement noise, `z` is a reading, and any other is an
input or a parameter. A noise is a covariance matrix or a list of variances.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

FORMAT = 1

Part = Callable[..., Any]


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """One sensor."""

    name: str
    noise: Any
    function: Part | None = None  # the reading, of x; of v too unless the noise adds to it
    innovation: Part | None = None  # of z and x, where z less the function will not do
    subset: Sequence[int] | None = None  # the components of the error that it sees directly
    jacobian: Part | None = None  # H
    noise_jacobian: Part | None = None  # M
    every: int = 1  # steps between its readings


@dataclass(frozen=True, kw_only=True)
class Model:
    """A system, its sensors, and a run on which to check a filter for it."""

    state: Sequence[str]
    initial_state: Any
    initial_covariance: Any
    propagate: Part  # the next state, of x; of w too unless the noise adds to it
    process_noise: Any
    measurements: Sequence[Measurement]
    parameters: Mapping[str, float] = field(default_factory=dict)  # constants of the filter
    inputs: Mapping[str, Any] = field(default_factory=dict)  # its arguments, as examples of t

    error: Sequence[str] | None = None  # with the next two, makes an error-state filter
    add_error: Part | None = None  # of x and dx
    take_error: Part | None = None  # of x and origin: the dx that leads from origin to x
    unit_norm: Sequence[range] = ()  # parts of the state that have length one

    symbolic: bool = True  # the functions take SymPy matrices; otherwise NumPy arrays
    jacobian: Part | None = None  # F
    noise_jacobian: Part | None = None  # G

    period: float = 1.0  # s between the steps of the check
    steps: int = 200
    format: int = FORMAT
