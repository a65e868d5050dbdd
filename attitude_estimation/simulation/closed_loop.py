"""Sensors, estimator, controller and spacecraft in a loop, one step at a time."""

from collections.abc import Callable

import numpy as np

from attitude_estimation import environment, rotations
from attitude_estimation.errors import InputError
from attitude_estimation.estimator import Estimator
from attitude_estimation.estimator.preparation import Preparer
from attitude_estimation.samples import Floats, Stamps, Stream
from attitude_estimation.settings import Settings
from attitude_estimation.simulation.control import Controller
from attitude_estimation.simulation.instruments import LiveSensor, fitted_sensors
from attitude_estimation.simulation.schedule import Schedule
from attitude_estimation.simulation.spacecraft import Spacecraft

_STEPS_BETWEEN_REPORTS = 200


def fly_on_estimate(
    craft: Spacecraft, settings: Settings, times: Stamps, progress: Callable[[float], None] | None
) -> tuple[Floats, Floats, Floats, Floats]:
    """Attitude, rate, wheel torque and dipole at each step. The controller never sees the truth."""
    sensors = {group: LiveSensor(group, settings) for group in fitted_sensors(settings)}
    if not set(sensors) - {"gyro"}:
        raise InputError(f"control.mode: {settings.control.mode} needs a sensor of attitude.")
    ephemeris = environment.Ephemeris(settings) if environment.has_ephemeris(settings) else None
    navigator, controller = _Navigator(settings), Controller(settings)
    attitude, (rate, torque, dipole) = np.empty((len(times), 4)), np.zeros((3, len(times), 3))
    position, velocity, field = np.zeros((3, 3))

    for k, time in enumerate(times.tolist()):
        attitude[k], rate[k] = craft.q, craft.rate
        navigator.follow_schedule(time)
        if ephemeris:
            position, velocity, field = ephemeris.at(time)
            navigator.push("ref", time, field)
            if position.any():
                navigator.push("pos", time, position)
        for group, sensor in sensors.items():
            for stamp, values, _ in sensor.observe(
                time, craft.q, craft.rate, dipole[max(k - 1, 0)]
            ):
                navigator.push(group, stamp, values)
        if estimate := navigator.estimator.latest():
            q = estimate.quaternion
            field_body = rotations.rotate(rotations.conjugate(q), field)
            commands = controller.step(time, q, estimate.rate, field_body, position, velocity)
            torque[k], dipole[k] = commands
        navigator.push("torque", time, torque[k])
        navigator.push("dipole", time, dipole[k])
        craft.advance(torque[k], dipole[k])
        if progress and k % _STEPS_BETWEEN_REPORTS == 0:
            progress(k / len(times))
    return attitude, rate, torque, dipole


class _Navigator:
    """The estimator, behind the magnetometer's calibration if there is one."""

    def __init__(self, settings: Settings) -> None:
        self.estimator = Estimator(settings)
        self._calibrator = Preparer(settings).calibrator
        self._schedule = Schedule(settings, lambda k: not k.startswith(("simulation.", "control.")))

    def follow_schedule(self, time: int) -> None:
        if self._schedule.advance(time):
            self.estimator.reconfigure(self._schedule.settings)

    def push(self, group: str, time: int, values: Floats) -> None:
        if self._calibrator is None or group != "mag":
            self.estimator.push(group, time, values.tolist())
        if self._calibrator is not None and group in ("mag", "ref", "dipole"):
            readings = self._calibrator.process({group: Stream(np.array([time]), values[None])})
            for row, stamp in enumerate(readings.times.tolist()):
                stated = None if readings.covariance is None else readings.covariance[row].ravel()
                self.estimator.push("mag", stamp, readings.values[row].tolist(), stated)
