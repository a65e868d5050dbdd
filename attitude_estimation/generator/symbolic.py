"""A SymPy model as source, with its Jacobians derived."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy import Matrix

from attitude_estimation.errors import InputError
from attitude_estimation.generator import parts
from attitude_estimation.generator.model import Measurement, Model
from attitude_estimation.generator.printing import check_printable, print_function
from attitude_estimation.generator.spheres import reduce_on_spheres
from attitude_estimation.generator.system import VARIABLES, Sensor, System, constant_name
from attitude_estimation.generator.text import comment


def _vector(name: str, size: int) -> Matrix:
    return Matrix([sp.Symbol(f"{name}[{i}]", real=True) for i in range(size)])


def _at(expression: Matrix, symbols: Matrix, values: Matrix | None = None) -> Matrix:
    """The expression at other values of the symbols, or at zero."""
    values = sp.zeros(len(symbols), 1) if values is None else values
    return expression.xreplace(dict(zip(symbols, values, strict=True)))


def _flat(matrix: Matrix) -> NDArray[Any]:
    return np.array(list(matrix), dtype=object)


def _square(covariance: NDArray[Any]) -> NDArray[Any]:
    return covariance if covariance.ndim == 2 else np.diag(covariance.ravel())


class Tracer:
    """Calls the model's functions with symbols, and adds the results to a system."""

    def __init__(self, model: Model, system: System, linearize: bool) -> None:
        self._model, self._system, self._linearize = model, system, linearize
        self._constants = {n: sp.Symbol(constant_name(n), real=True) for n in system.parameters}
        self._inputs: dict[str, Any] = {}
        self._x = _vector("x", len(system.state))
        self._variables = {
            "x": self._x,
            "dx": _vector("dx", system.size),
            "origin": _vector("origin", len(system.state)),
            "t": sp.Symbol("t", real=True),
        }

    def trace(self, inputs: Mapping[str, Any]) -> None:
        for name, example in inputs.items():
            value = self._evaluate(f"inputs['{name}']", example, "t", inputs=False)
            size = parts.vector_size(f"inputs['{name}']", value)
            self._system.inputs[name] = value.shape
            self._inputs[name] = _vector(name, size) if value.ndim else sp.Symbol(name, real=True)
            self._print(f"example_{name}", f"The input {name} at time t.", value=value)
        self._trace_start()
        self._trace_error()
        self._trace_propagation()
        for measurement in self._model.measurements:
            self._trace_measurement(measurement)

    def _evaluate(self, label: str, part: Any, *names: str, inputs: bool = True) -> NDArray[Any]:
        known = {name: self._variables[name] for name in names}
        known |= (self._inputs if inputs else {}) | self._constants
        copies = {name: v.copy() if isinstance(v, Matrix) else v for name, v in known.items()}
        value = parts.evaluate(label, part, copies)
        allowed = set().union(*(symbols.free_symbols for symbols in known.values()))
        for index, entry in np.ndenumerate(value):
            if not isinstance(entry, sp.Expr | Real):  # sympify would run a string
                raise InputError(f"{label}: '{comment(entry)[:80]}' is not a number.")
            value[index] = entry = sp.sympify(entry)
            for symbol in sorted(entry.free_symbols - allowed, key=str):
                raise parts.unknown_symbol(label, str(symbol), known)
            check_printable(label, entry)
        return value

    def _state(self, label: str, part: Any, *names: str, inputs: bool = True) -> Matrix:
        value = self._evaluate(label, part, *names, inputs=inputs)
        parts.vector_size(label, value, len(self._x), "as the state has")
        return Matrix(value.ravel())

    def _print(self, name: str, summary: str, **results: NDArray[Any]) -> None:
        ordered = {n: self._variables[n] for n in VARIABLES if n in self._variables} | self._inputs
        arguments = {name: symbols.free_symbols for name, symbols in ordered.items()}
        self._system.functions[name] = print_function(name, summary, results, arguments)

    def _reduced(self, matrix: Matrix) -> Matrix:
        spheres = [[self._x[i] for i in sphere] for sphere in self._system.unit_norm]
        return matrix.applyfunc(lambda entry: reduce_on_spheres(entry, spheres))

    def _given(self, name: str, label: str, part: Any, shape: Sequence[int]) -> Matrix:
        self._system.stated.add(name)
        value = self._evaluate(label, part, "x")
        parts.check_matrix(label, value, tuple(shape))
        return Matrix(value.reshape(shape))

    def _trace_start(self) -> None:
        start = self._state("initial_state", self._model.initial_state, inputs=False)
        spread = self._evaluate("initial_covariance", self._model.initial_covariance, inputs=False)
        parts.covariance_size("initial_covariance", spread, self._system.size, "as the error has")
        self._print("initial_state", "The first estimate.", x=_flat(start))
        self._print("initial_covariance", "Covariance of its error.", P=_square(spread))

    def _trace_error(self) -> None:
        x, dx, origin = self._x, self._variables["dx"], self._variables["origin"]
        if self._system.error_state:
            self._moved = self._state("add_error", self._model.add_error, "x", "dx", inputs=False)
            value = self._evaluate(
                "take_error", self._model.take_error, "x", "origin", inputs=False
            )
            parts.vector_size("take_error", value, len(dx), "as the error has")
            taken = Matrix(value.ravel())
        else:
            self._moved, taken = x + dx, x - origin
        self._print("add_error", "The state x, moved by the error dx.", moved=_flat(self._moved))
        self._print("take_error", "The error that leads from origin to x.", dx=_flat(taken))
        if self._linearize:
            self._state_by_error = self._reduced(_at(self._moved.jacobian(dx), dx))
            self._error_by_state = self._reduced(_at(taken.jacobian(x), origin, x))

    def _trace_propagation(self) -> None:
        model, system, x = self._model, self._system, self._x
        system.additive = "w" not in parts.arguments_of(model.propagate)
        noise = self._evaluate("process_noise", model.process_noise, "x")
        size = system.size if system.additive else None
        why = "since propagate takes no w and the noise adds to the error"
        system.noise_size = parts.covariance_size("process_noise", noise, size, why)
        w = self._variables["w"] = _vector("w", system.noise_size)
        noisy = self._state("propagate", model.propagate, "x", "w")
        quiet = _at(noisy, w)
        if system.additive:
            noisy = _at(_at(self._moved, self._variables["dx"], w), x, quiet)
        self._print("process_noise", "Covariance of the process noise w.", Q=_square(noise))
        self._print("propagate", "The state a step later.", moved=_flat(quiet))
        self._print("noisy_propagate", "The state a step later, with noise.", moved=_flat(noisy))
        if not self._linearize:
            return

        error_by_state = _at(self._error_by_state, x, quiet)
        if model.jacobian is None:
            F = self._reduced(error_by_state * quiet.jacobian(x) * self._state_by_error)
        else:
            F = self._given("transition", "jacobian", model.jacobian, (system.size, system.size))
        self._print("transition", "Jacobian of the next error by the error.", F=np.array(F))
        if system.additive:
            return
        if model.noise_jacobian is None:
            G = self._reduced(error_by_state * _at(noisy.jacobian(w), w))
        else:
            G = self._given(
                "noise_effect", "noise_jacobian", model.noise_jacobian, (system.size, len(w))
            )
        self._print("noise_effect", "Jacobian of the next error by the noise.", G=np.array(G))
        summary = "Jacobians of the next error by the error and by the noise."
        self._print("linearize", summary, F=np.array(F), G=np.array(G))

    def _trace_measurement(self, measurement: Measurement) -> None:
        name, x = measurement.name, self._x
        label = f"measurement '{name}'"
        noise = self._evaluate(f"{label}, noise", measurement.noise, "x")
        noise_size = parts.covariance_size(f"{label}, noise", noise)
        v = self._variables["v"] = _vector("v", noise_size)
        if measurement.function is None:
            reading = Matrix([x[i] for i in measurement.subset or ()])
        else:
            value = self._evaluate(f"{label}, function", measurement.function, "x", "v")
            parts.vector_size(f"{label}, function", value)
            reading = Matrix(value.ravel())
        z = self._variables["z"] = _vector("z", len(reading))
        innovation = z - reading
        if measurement.innovation is not None:
            value = self._evaluate(f"{label}, innovation", measurement.innovation, "z", "x", "v")
            parts.vector_size(f"{label}, innovation", value)
            innovation = Matrix(value.ravel())
        additive = "v" not in parts.arguments_of(measurement.innovation or measurement.function)
        if additive:
            why = "since it adds to the innovation"
            parts.covariance_size(f"{label}, noise", noise, len(innovation), why)
            innovation -= v
        if "v" not in parts.arguments_of(measurement.function):
            why = "since the function takes no v and it adds to the reading"
            parts.covariance_size(f"{label}, noise", noise, len(reading), why)
            reading += v
        subset = None if measurement.subset is None else tuple(measurement.subset)
        self._system.sensors.append(
            Sensor(name, len(z), len(innovation), noise_size, additive, subset, measurement.every)
        )

        quiet = _at(innovation, v)
        self._print(f"noise_{name}", f"Covariance of the noise v of {name}.", R=_square(noise))
        self._print(f"measure_{name}", f"What {name} reads.", z=_flat(reading))
        summary = f"How far the reading z of {name} is from what x predicts"
        self._print(f"innovation_{name}", f"{summary}.", y=_flat(quiet))
        self._print(f"noisy_innovation_{name}", f"{summary}, with noise.", y=_flat(innovation))
        if not self._linearize:
            return

        def as_predicted(slope: Matrix) -> Matrix:
            return self._reduced(-_at(slope, z, _at(reading, v)))

        if measurement.jacobian is not None:
            part, shape = measurement.jacobian, (len(quiet), self._system.size)
            H = self._given(f"jacobian_{name}", f"{label}, jacobian", part, shape)
        else:
            H = self._reduced(as_predicted(quiet.jacobian(x)) * self._state_by_error)
        self._print(f"jacobian_{name}", f"Jacobian of {name} by the error.", H=np.array(H))
        if additive:
            return
        if measurement.noise_jacobian is not None:
            part, shape = measurement.noise_jacobian, (len(quiet), noise_size)
            M = self._given(f"noise_effect_{name}", f"{label}, noise_jacobian", part, shape)
        else:
            M = as_predicted(_at(innovation.jacobian(v), v))
        self._print(f"noise_effect_{name}", f"Jacobian of {name} by its noise.", M=np.array(M))
