"""ahrs and vqf: attitude on the ground from a gyro, an accelerometer and a magnetometer."""

import time

import numpy as np
from ahrs.filters import EKF
from vqf import VQF

from attitude_estimation.samples import Log
from attitude_estimation.settings import Settings
from benchmarks.peers import Result, step_of

_GRAVITY = 9.81


def ahrs_ekf(log: Log, settings: Settings) -> Result:
    dt, field = step_of(log), np.array(settings.field.constant)
    variances = [
        settings.gyro.arw**2 / dt + settings.gyro.bias_sigma**2,  # it has no bias state
        (settings.accelerometer.sigma / _GRAVITY) ** 2,
        settings.magnetometer.sigma**2 / (field @ field),
    ]
    start = time.process_time()
    peer = EKF(
        gyr=log["gyro"].values,
        acc=-log["accel"].values,  # in ENU it expects gravity, not the specific force
        mag=log["mag"].values,
        frequency=1 / dt,
        frame="ENU",
        magnetic_ref=field.tolist(),
        noises=variances,
        q0=np.roll(settings.initial.attitude, 1),
    )
    return np.roll(peer.Q, -1, axis=1), (time.process_time() - start) / len(peer.Q)


def vqf(log: Log, settings: Settings) -> Result:
    readings = log["gyro"].values, log["accel"].values, log["mag"].values * 1e6
    start = time.process_time()
    attitudes = VQF(step_of(log)).updateBatch(*readings)["quat9D"]
    seconds = (time.process_time() - start) / len(attitudes)
    return np.roll(attitudes, -1, axis=1), seconds
