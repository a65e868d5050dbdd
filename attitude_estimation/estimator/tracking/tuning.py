"""The settings, in the form that the loop reads."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from attitude_estimation import rotations
from attitude_estimation.estimator.ground.records import GROUND_TUNING, tune_ground
from attitude_estimation.estimator.ordering.events import ACCEL, GYRO, MAG, STAR, SUN
from attitude_estimation.filters.bank import BANK
from attitude_estimation.filters.catalog import Design, falls_back
from attitude_estimation.settings import Settings
from attitude_estimation.structs import Records, record

TUNING = record(
    bank=BANK,
    uses_gyro=bool,
    instantaneous=bool,
    may_fall_back=bool,  # on `gyroless`, when the gyro dies
    fallen_back=bool,
    adapts_model=bool,
    wheel_momentum=3,  # at the start
    acquires=bool,
    on_ground=bool,
    details=bool,
    tapes=bool,
    gate=float,
    patience=int,
    angular_acceleration=float,
    rate_sigma=float,
    arw_variance=float,
    mounting=(MAG + 1, 3, 3),  # by kind of event
    body_in_sensor=(MAG + 1, 4),
    noise=(MAG + 1, 3, 3),  # body axes
    range=MAG + 1,
    dipole_coupling=(3, 3),
    calibrated=bool,
    error_time=float,
    ground=GROUND_TUNING,
)


def tune(settings: Settings, design: Design) -> Records:
    """One TUNING."""
    tunings = np.zeros(1, TUNING)
    tunings["bank"] = design.bank
    tuning = tunings[0]
    tuning.uses_gyro = design.uses_gyro
    tuning.may_fall_back = design.uses_gyro and falls_back(settings)
    tuning.adapts_model = settings.gyroless.adaptive
    tuning.wheel_momentum = settings.spacecraft.wheel_momentum
    tuning.acquires = settings.acquisition.enabled
    tuning.on_ground = settings.frame == "map"
    tuning.gate = chdtri(3, settings.gate.false_alarms) if settings.gate.enabled else np.inf
    tuning.patience = settings.gate.patience
    tuning.angular_acceleration = settings.timing.angular_acceleration
    tuning.rate_sigma = settings.initial.rate_sigma
    tuning.arw_variance = settings.gyro.arw**2

    magnetometer = settings.magnetometer
    trackers = settings.star_tracker, settings.star_tracker2, settings.star_tracker3
    sensors: dict[int, tuple[tuple[float, ...], ArrayLike]] = {
        GYRO: (settings.gyro.mounting, 0.0),
        SUN: (settings.sun_sensor.mounting, settings.sun_sensor.sigma),
        ACCEL: (settings.accelerometer.mounting, settings.accelerometer.sigma),
        MAG: (magnetometer.mounting, magnetometer.sigma),
        **{STAR + k: (tracker.mounting, tracker.sigma) for k, tracker in enumerate(trackers)},
    }
    q_body_sensor = rotations.normalize([mounting for mounting, _ in sensors.values()])
    tuning.body_in_sensor[list(sensors)] = rotations.conjugate(q_body_sensor)
    tuning.mounting[list(sensors)] = rotations.to_matrix(q_body_sensor)
    for kind, (_, sigma) in sensors.items():
        tuning.noise[kind] = tuning.mounting[kind] * np.square(sigma) @ tuning.mounting[kind].T

    tuning.range[GYRO] = settings.gyro.range or np.inf
    tuning.range[MAG] = magnetometer.range or np.inf
    tuning.calibrated = magnetometer.calibration != "none"
    if tuning.calibrated:  # then the rods' field is gone, and the range no longer applies
        tuning.range[MAG] = np.inf
    else:
        tuning.dipole_coupling = np.reshape(magnetometer.dipole_coupling, (3, 3))
    tuning.error_time = magnetometer.error_time
    tuning.instantaneous = settings.gyro.sampling == "instantaneous"
    tune_ground(tuning.ground, settings)
    return tunings
