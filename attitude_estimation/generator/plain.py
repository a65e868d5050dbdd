"""A model of plain NumPy functions as source: each is wrapped under the name that steps call."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.errors import InputError
from attitude_estimation.generator import parts
from attitude_estimation.generator.excerpt import PREFIX, excerpt
from attitude_estimation.generator.model import Measurement, Model
from attitude_estimation.generator.system import (
    VARIABLES,
    Sensor,
    Shape,
    System,
    constant_name,
    define,
)


@dataclass(frozen=True)
class _Sample:
    """One part: its value at the first step, and the code that computes it."""

    value: NDArray[Any]
    code: str
    arguments: tuple[str, ...]

    def shaped(self, shape: Shape) -> "_Sample":
        code = f"np.asarray({self.code}, np.float64).reshape({shape})"
        return _Sample(self.value.reshape(shape), code, self.arguments)

    def vector(self) -> "_Sample":
        return self.shaped((self.value.size,))

    def covariance(self) -> "_Sample":
        if self.value.ndim == 2:
            return self.shaped(self.value.shape)
        vector = self.vector()
        return _Sample(np.diag(vector.value), f"np.diag({vector.code})", self.arguments)


class Wrapper:
    """Calls the model's functions once to learn their sizes, and adds them to a system."""

    def __init__(self, model: Model, system: System, source: str) -> None:
        self._model, self._system, self._source = model, system, source
        self._variables: dict[str, Any] = {"t": 0.0, "dx": np.zeros(system.size)}
        self._inputs: dict[str, Any] = {}
        self._used: set[str] = set()

    def trace(self, inputs: Mapping[str, Any]) -> None:
        for name, example in inputs.items():
            sample = self._sample(f"inputs['{name}']", example, "t", inputs=False)
            parts.vector_size(f"inputs['{name}']", sample.value)
            self._system.inputs[name] = sample.value.shape
            self._inputs[name] = sample.value[()]
            sample = sample.vector() if sample.value.ndim else sample
            self._wrap(f"example_{name}", f"The input {name} at time t.", sample)
        self._trace_state()
        self._trace_propagation()
        for measurement in self._model.measurements:
            self._trace_measurement(measurement)
        self._system.preamble = excerpt(self._source, self._used)

    def _sample(self, label: str, part: Any, *names: str, inputs: bool = True) -> _Sample:
        parameters = self._system.parameters
        known = {name: self._variables[name] for name in names} | (self._inputs if inputs else {})
        value = parts.evaluate(label, part, {**known, **parameters})
        if not all(isinstance(n, Real) and np.isfinite(float(n)) for n in value.flat):
            raise InputError(f"{label}: gives something other than finite numbers.")
        value = value.astype(float)
        if not inspect.isfunction(part):
            return _Sample(value, f"np.array({value.tolist()})" if value.ndim else f"{value}", ())
        name = part.__name__
        if part.__module__ != "model" or part.__globals__.get(name) != part:
            raise InputError(f"{label}: must be a def at the top level of the model's file.")
        self._used.add(name)
        asked = parts.arguments_of(part)
        passed = ", ".join(constant_name(n) if n in parameters else n for n in asked)
        return _Sample(value, f"{PREFIX}{name}({passed})", tuple(asked))

    def _define(self, name: str, summary: str, code: str, *uses: str, zero: str = "") -> None:
        """Add a function of what it uses. The noise `zero` is not taken, but held at zero."""
        arguments = [n for n in (*VARIABLES, *self._inputs) if n in uses and n != zero]
        body = [f"{zero} = np.zeros({len(self._variables[zero])})"] if zero in uses else []
        self._system.functions[name] = define(name, arguments, summary, [*body, f"return {code}"])

    def _wrap(self, name: str, summary: str, sample: _Sample, zero: str = "") -> None:
        self._define(name, summary, sample.code, *sample.arguments, zero=zero)

    def _state(self, label: str, part: Any, *names: str, inputs: bool = True) -> _Sample:
        sample = self._sample(label, part, *names, inputs=inputs)
        parts.vector_size(label, sample.value, len(self._system.state), "as the state has")
        return sample.vector()

    def _jacobian(self, name: str, label: str, part: Any, shape: Shape) -> None:
        if part is not None:
            sample = self._sample(label, part, "x")
            parts.check_matrix(label, sample.value, shape)
            self._wrap(name, f"The model's {label}.", sample.shaped(shape))
            self._system.stated.add(name)

    def _trace_state(self) -> None:
        model, size = self._model, self._system.size
        start = self._state("initial_state", model.initial_state, inputs=False)
        self._variables |= {"x": start.value, "origin": start.value}
        spread = self._sample("initial_covariance", model.initial_covariance, inputs=False)
        parts.covariance_size("initial_covariance", spread.value, size, "as the error has")
        self._wrap("initial_state", "The first estimate.", start)
        self._wrap("initial_covariance", "Covariance of its error.", spread.covariance())

        moved = _Sample(start.value, "x + dx", ("x", "dx"))
        taken = _Sample(start.value, "x - origin", ("x", "origin"))
        if self._system.error_state:
            moved = self._state("add_error", model.add_error, "x", "dx", inputs=False)
            taken = self._sample("take_error", model.take_error, "x", "origin", inputs=False)
            parts.vector_size("take_error", taken.value, size, "as the error has")
            taken = taken.vector()
        self._wrap("add_error", "The state x, moved by the error dx.", moved)
        self._wrap("take_error", "The error that leads from origin to x.", taken)

    def _trace_propagation(self) -> None:
        model, system = self._model, self._system
        system.additive = "w" not in parts.arguments_of(model.propagate)
        noise = self._sample("process_noise", model.process_noise, "x")
        size = system.size if system.additive else None
        why = "since propagate takes no w and the noise adds to the error"
        system.noise_size = parts.covariance_size("process_noise", noise.value, size, why)
        self._variables["w"] = np.zeros(system.noise_size)
        moved = self._state("propagate", model.propagate, "x", "w")
        self._wrap("process_noise", "Covariance of the process noise w.", noise.covariance())
        self._wrap("propagate", "The state a step later.", moved, zero="w")
        noisy = system.add(moved.code, "w") if system.additive else moved.code
        summary = "The state a step later, with noise."
        self._define("noisy_propagate", summary, noisy, "w", *moved.arguments)
        self._jacobian("transition", "jacobian", model.jacobian, (system.size, system.size))
        if not system.additive:
            shape = (system.size, system.noise_size)
            self._jacobian("noise_effect", "noise_jacobian", model.noise_jacobian, shape)

    def _trace_measurement(self, measurement: Measurement) -> None:
        name = measurement.name
        label = f"measurement '{name}'"
        noise = self._sample(f"{label}, noise", measurement.noise, "x")
        noise_size = parts.covariance_size(f"{label}, noise", noise.value)
        self._variables["v"] = np.zeros(noise_size)
        if measurement.function is None:
            seen = list(measurement.subset or ())
            reading = _Sample(self._variables["x"][seen], f"x[np.array({seen})]", ("x",))
        else:
            reading = self._sample(f"{label}, function", measurement.function, "x", "v")
            parts.vector_size(f"{label}, function", reading.value)
            reading = reading.vector()
        self._variables["z"] = reading.value
        innovation = _Sample(reading.value, f"z - {reading.code}", ("z", *reading.arguments))
        if measurement.innovation is not None:
            innovation = self._sample(f"{label}, innovation", measurement.innovation, "z", "x", "v")
            parts.vector_size(f"{label}, innovation", innovation.value)
            innovation = innovation.vector()
        size, additive = innovation.value.size, "v" not in innovation.arguments
        if additive:
            why = "since it adds to the innovation"
            parts.covariance_size(f"{label}, noise", noise.value, size, why)
        measured = reading.code
        if "v" not in reading.arguments:
            why = "since the function takes no v and it adds to the reading"
            parts.covariance_size(f"{label}, noise", noise.value, reading.value.size, why)
            measured += " + v"
        subset = None if measurement.subset is None else tuple(measurement.subset)
        self._system.sensors.append(
            Sensor(name, reading.value.size, size, noise_size, additive, subset, measurement.every)
        )

        self._wrap(f"noise_{name}", f"Covariance of the noise v of {name}.", noise.covariance())
        self._define(f"measure_{name}", f"What {name} reads.", measured, "v", *reading.arguments)
        summary = f"How far the reading z of {name} is from what x predicts"
        self._wrap(f"innovation_{name}", f"{summary}.", innovation, zero="v")
        noisy = f"{innovation.code} - v" if additive else innovation.code
        self._define(
            f"noisy_innovation_{name}", f"{summary}, with noise.", noisy, "v", *innovation.arguments
        )
        shape = (size, self._system.size)
        self._jacobian(f"jacobian_{name}", f"{label}, jacobian", measurement.jacobian, shape)
        if not additive:
            part, shape = measurement.noise_jacobian, (size, noise_size)
            self._jacobian(f"noise_effect_{name}", f"{label}, noise_jacobian", part, shape)
