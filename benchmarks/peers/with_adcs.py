"""generalized-adcs: attitude, rate and gyro bias on Euler's equations, with a magnetometer."""

import time
from functools import partial
from types import SimpleNamespace

import ADCS
import numpy as np
from ADCS.estimators.attitude_estimators import AugmentedMEKF, AugmentedUKF
from skyfield.api import load

from attitude_estimation.samples import Log
from attitude_estimation.settings import Settings
from benchmarks.peers import Result, step_of

_CENTURY = 36525 * 86400.0


def _run(kind: type, log: Log, settings: Settings) -> Result:
    dt, gyro = step_of(log), settings.gyro
    noise = ADCS.Noise(std_noise=settings.magnetometer.sigma)
    sensors = [ADCS.MTM(axis, dt, noise=noise) for axis in np.eye(3)]
    for axis in np.eye(3):
        bias, noise = ADCS.Bias(std_bias=gyro.rrw), ADCS.Noise(std_noise=gyro.arw / dt**0.5)
        sensors.append(ADCS.Gyro(axis, dt, bias, noise, estimate_bias=True))
    # A sphere keeps its rate, as a body that points at the Earth does.
    satellite = ADCS.EstimatedSatellite(J_0=np.eye(3), sensors=sensors)
    sigmas = np.repeat([1e-3, settings.initial.attitude_sigma / 2, gyro.bias_sigma], 3)
    first = ADCS.EstimatorState(
        w=log["gyro"].values[0],
        q=np.roll(settings.initial.attitude, 1),
        sens_bias=np.zeros(3),
        cov=np.diag(sigmas**2),
        int_cov=np.diag(np.repeat([1e-9, 1e-9, 0.0], 3) ** 2),
    )
    peer = kind(satellite, first, dt=dt)
    # Given the Sun and the field, it needs no planetary ephemeris, which it would download.
    clock = SimpleNamespace(ts=load.timescale(builtin=True))
    orbit = [
        ADCS.Orbital_State(
            clock, 0.15 + k * dt / _CENTURY, r / 1e3, [0, 0, 7.7], S=[1.5e8, 0, 0], B=field, rho=0
        )
        for k, (r, field) in enumerate(zip(log["pos"].values, log["ref"].values, strict=True))
    ]
    readings = np.hstack([log["mag"].values, log["gyro"].values])

    start = time.process_time()
    states = [peer.update(np.zeros(0), *step) for step in zip(readings, orbit, strict=True)]
    seconds = (time.process_time() - start) / len(states)
    return np.roll([state.q for state in states], -1, axis=1), seconds


ekf = partial(_run, AugmentedMEKF)
ukf = partial(_run, AugmentedUKF)
