"""Trying a model's parts against each other, by numbers, before any code is written."""

from collections.abc import Callable
from typing import Any

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.generator import parts, python_target
from attitude_estimation.generator.options import Options
from attitude_estimation.generator.system import Sensor, System
from attitude_estimation.samples import Floats

_TRIALS = 3
_STEPS = (1e-2, 1e-3, 1e-4, 1e-6)  # in sigmas; a Jacobian need agree at only one of them
_TOLERANCE = 1e-5


def verify(system: System, options: Options) -> None:
    """Raise InputError for the first part that disagrees with the others."""
    namespace: dict[str, Any] = {}
    source = python_target.module(system, "", [], list(system.functions), jitable=False)
    try:
        exec(compile(source, "<model>", "exec"), namespace)
    except Exception as error:
        cause = parts.failure(error, "")
        raise InputError(f"its functions do not run apart from the file: {cause}") from error
    rng = np.random.default_rng(0)
    for trial in range(_TRIALS):
        probe = _Probe(system, namespace, rng, system.period * (1 + trial * (system.steps // 3)))
        probe.check_error()
        probe.check_propagation()
        for sensor in system.sensors:
            probe.check_measurement(sensor, options)


def _check_covariance(label: str, matrix: Floats, definite: bool = False) -> Floats:
    """Returns the sigmas, with a stand-in for any that is zero."""
    sigmas = np.sqrt(np.abs(np.diag(matrix)))
    sigmas[sigmas == 0] = sigmas.max() or 1.0
    correlation = matrix / np.outer(sigmas, sigmas)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-9):
        raise InputError(f"{label}: is not symmetric.")
    if np.linalg.eigvalsh(correlation)[0] < (1e-15 if definite else -1e-9):
        raise InputError(f"{label}: is not positive {'' if definite else 'semi'}definite.")
    return sigmas


def _disagreement(
    claimed: Floats, function: Callable[[Floats], Floats], sigmas: Floats, row_sigmas: Floats
) -> str | None:
    """The first entry of a claimed Jacobian that no step size confirms."""
    row_scale = np.maximum(np.abs(claimed * sigmas).max(axis=1), row_sigmas)
    for column, sigma in enumerate(sigmas):
        attempts = []
        for step in _STEPS:
            nudge = np.eye(len(sigmas))[column] * step * sigma
            slope = (function(nudge) - function(-nudge)) / (2 * step * sigma)
            allowed = _TOLERANCE * (np.abs(slope) + 0.1 * row_scale / sigma)
            attempts.append((np.abs(slope - claimed[:, column]) / allowed, slope))
        misfit = np.min([attempt[0] for attempt in attempts], axis=0)
        if misfit.max() > 1:
            row = int(misfit.argmax())
            return (
                f"entry [{row}, {column}] is {claimed[row, column]:.6g}, but finite differences "
                f"give {attempts[1][1][row]:.6g}"
            )
    return None


class _Probe:
    """The model at one time of its example run, and one state near the first."""

    def __init__(
        self, system: System, namespace: dict[str, Any], rng: np.random.Generator, time: float
    ) -> None:
        self._system, self._namespace, self._rng = system, namespace, rng
        self._values: dict[str, Any] = {"t": time}
        self._values |= {name: self._call(f"example_{name}") for name in system.inputs}
        self._sigmas = _check_covariance("initial_covariance", self._call("initial_covariance"))
        start = self._call("initial_state")
        for span in system.unit_norm:
            if abs(np.linalg.norm(start[span.start : span.stop]) - 1) > 1e-6:
                raise InputError(f"initial_state: the part {span} of unit_norm is not of length 1.")
        self._x = self._values["x"] = self._call("add_error", x=start, dx=self._draw(0.1))

    def _draw(self, share: float) -> Floats:
        return share * self._sigmas * self._rng.uniform(-1, 1, len(self._sigmas))

    def _call(self, name: str, **values: Any) -> Any:
        known = self._values | values
        arguments = [known[argument] for argument in self._system.functions[name].arguments]
        copies = [np.copy(a) if isinstance(a, np.ndarray) else a for a in arguments]
        try:
            with np.errstate(all="ignore"):
                result = self._namespace[name](*copies)
        except Exception as error:
            raise InputError(
                f"{name}, near the initial state: {parts.failure(error, '')}"
            ) from error
        if np.iscomplexobj(result) or not np.isfinite(result).all():
            raise InputError(f"{name}: is not finite near the initial state.")
        if not all(map(np.array_equal, arguments, copies)):
            raise InputError(f"{name}: changes its arguments. Work on a copy.")
        return result

    def _moved(self, dx: Floats) -> Floats:
        return self._call("add_error", dx=dx)

    def check_error(self) -> None:
        def round_trip(dx: Floats) -> Floats:
            return self._call("take_error", x=self._moved(dx), origin=self._x)

        found = _disagreement(np.eye(self._system.size), round_trip, self._sigmas, self._sigmas)
        if found:
            raise InputError(f"take_error: does not undo add_error. In the Jacobian, {found}.")
        for span in self._system.unit_norm:
            for name, state in (("add_error", self._x), ("propagate", self._call("propagate"))):
                if abs(np.linalg.norm(state[span.start : span.stop]) - 1) > 1e-5:
                    raise InputError(f"{name}: does not keep the length of {span} in unit_norm.")

    def check_propagation(self) -> None:
        noise_sigmas = _check_covariance("process_noise", self._call("process_noise"))
        origin = self._call("propagate")

        def by_error(dx: Floats) -> Floats:
            moved = self._call("propagate", x=self._moved(dx))
            return self._call("take_error", x=moved, origin=origin)

        def by_noise(w: Floats) -> Floats:
            return self._call("take_error", x=self._call("noisy_propagate", w=w), origin=origin)

        self._check_jacobian("transition", "jacobian", by_error, self._sigmas, self._sigmas)
        self._check_jacobian("noise_effect", "noise_jacobian", by_noise, noise_sigmas, self._sigmas)

    def _check_jacobian(
        self, name: str, label: str, function: Callable[[Floats], Floats], *sigmas: Floats
    ) -> None:
        """Those that SymPy derived need only be finite."""
        if name in self._system.functions:
            claimed = self._call(name)
            found = name in self._system.stated and _disagreement(claimed, function, *sigmas)
            if found:
                raise InputError(f"{label}: {found}.")

    def check_measurement(self, sensor: Sensor, options: Options) -> None:
        name, label = sensor.name, f"measurement '{sensor.name}'"
        noise = self._call(f"noise_{name}")
        sigmas = _check_covariance(f"{label}, noise", noise, definite=True)
        z = self._call(f"measure_{name}", v=np.zeros(sensor.noise_size))

        def by_error(dx: Floats) -> Floats:
            return -self._call(f"innovation_{name}", z=z, x=self._moved(dx))

        def by_noise(v: Floats) -> Floats:
            return self._call(f"innovation_{name}", z=self._call(f"measure_{name}", v=v))

        effect = np.array([by_noise(v) - by_noise(-v) for v in np.diag(1e-2 * sigmas)]).T / 2e-2
        effective = effect @ (noise / np.outer(sigmas, sigmas)) @ effect.T
        spread = np.sqrt(np.diag(effective))
        if not spread.all():
            raise InputError(f"{label}: its noise does not reach every part of the innovation.")
        if (np.abs(by_error(0 * self._sigmas)) > 0.1 * spread).any():
            raise InputError(f"{label}, innovation: is not zero for a reading without noise.")
        found = sensor.additive and _disagreement(np.eye(sensor.size), by_noise, sigmas, sigmas)
        if found:
            raise InputError(
                f"{label}, innovation: takes no v, but the noise does not simply add to it. "
                f"In its Jacobian, {found}."
            )
        self._check_jacobian(
            f"jacobian_{name}", f"{label}, jacobian", by_error, self._sigmas, spread
        )
        self._check_jacobian(
            f"noise_effect_{name}", f"{label}, noise_jacobian", by_noise, sigmas, spread
        )

        if sensor.subset is not None:
            if len(sensor.subset) != sensor.size:
                raise InputError(f"{label}, subset: must have {sensor.size} indices, as y has.")
            picked = np.eye(self._system.size)[list(sensor.subset)]
            found = _disagreement(picked, by_error, self._sigmas, spread)
            if found:
                raise InputError(f"{label}, subset: is not what it sees. In H, {found}.")
        covariance = noise if sensor.additive else effective
        correlation = covariance / np.outer(spread, spread)
        if options.diagonal_r and np.abs(np.triu(correlation, 1)).max() > 1e-6:
            raise InputError(f"--diagonal-r contradicts {label}, whose noises are correlated.")
