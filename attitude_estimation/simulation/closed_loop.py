"""Sensors, estimator, controller and spacecraft in a loop, one step at a time."""

from collections.abc import Callable

import numpy as np

from attitude_estimation import environment, rotations
from attitude_estimation.errors import InputError
from attitude_estimation.estimator import Estimator
from attitude_estimation.samples import NANOSECONDS, NEVER, Floats, Stamps
from attitude_estimation.sensors import BY_GROUP
from attitude_estimation.settings import Settings
from attitude_estimation.simulation.control import Controller, Watchdog
from attitude_estimation.simulation.instruments import LiveSensor, fitted_sensors
from attitude_estimation.simulation.schedule import Schedule
from attitude_estimation.simulation.spacecraft import Spacecraft

_STEPS_BETWEEN_REPORTS = 200


def fly_on_estimate(
    craft: Spacecraft, settings: Settings, times: Stamps, progress: Callable[[float], None] | None
) -> tuple[Floats, Floats, Floats, Floats]:
    """Attitude, rate, wheel torque and dipole at each step. The controller never sees the truth."""
    sensors = {group: LiveSensor(group, settings) for group in fitted_sensors(settings)}
    if not any(BY_GROUP[group].model for group in sensors):
        raise InputError(f"control.mode: {settings.control.mode} needs a sensor of attitude.")
    ephemeris = environment.Ephemeris(settings) if environment.has_ephemeris(settings) else None
    estimator, controller = Estimator(settings, calibrates=True), Controller(settings)
    schedule = Schedule(settings, lambda key: not key.startswith(("simulation.", "control.")))
    attitude, (rate, torque, dipole) = np.empty((len(times), 4)), np.zeros((3, len(times), 3))
    position, velocity, field = np.zeros((3, 3))
    watchdog, heard = Watchdog(controller), NEVER

    for k, time in enumerate(times.tolist()):
        attitude[k], rate[k] = craft.q, craft.rate
        if schedule.advance(time):
            estimator.reconfigure(schedule.settings)
        if ephemeris:
            position, velocity, field = ephemeris.at(time)
            estimator.push("ref", time, field)
            if position.any():
                estimator.push("pos", time, position)
        if settings.wheels.inertia:
            estimator.push("wheel_h", time, craft.momentum)
        for group, sensor in sensors.items():
            for stamp, values, _ in sensor.observe(
                time, craft.q, craft.rate, dipole[max(k - 1, 0)]
            ):
                estimator.push(group, stamp, values)
        estimate = estimator.latest()
        if estimate and estimate.time != heard:
            heard = estimate.time
            watchdog.hear(time / NANOSECONDS)
        if watchdog.has_expired(time / NANOSECONDS):
            controller.stop(after=settings.simulation.step)
        elif estimate:
            q = estimate.quaternion
            field_body = rotations.rotate(rotations.conjugate(q), field)
            commands = controller.step(time, q, estimate.rate, field_body, position, velocity)
            torque[k], dipole[k] = commands
        estimator.push("torque", time, torque[k])
        estimator.push("dipole", time, dipole[k])
        craft.advance(torque[k], dipole[k])
        if progress and k % _STEPS_BETWEEN_REPORTS == 0:
            progress(k / len(times))
    return attitude, rate, torque, dipole
