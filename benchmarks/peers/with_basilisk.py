"""Basilisk's inertialUKF: attitude and rate from a star tracker."""

import time

import numpy as np
from Basilisk.architecture import messaging
from Basilisk.fswAlgorithms import inertialUKF
from scipy.spatial.transform import Rotation

from attitude_estimation.samples import Log
from attitude_estimation.settings import Settings
from benchmarks.peers import Result, step_of

_RATE_WALK = 1e-7  # rad/s a step: the rate is nearly constant
_PER_RADIAN = 0.25  # its attitude is in modified Rodrigues parameters


def _diagonal(*sigmas: float) -> list[float]:
    return np.diag(np.repeat(sigmas, 3) ** 2).ravel().tolist()


def ukf(log: Log, settings: Settings) -> Result:
    """Only the calls of the C module are timed: no scheduler, and no writing of messages."""
    star = log["star"]
    # Seen from the middle of the run, its attitude stays clear of the switch to the shadow set.
    frame = Rotation.from_quat(star.values[len(star) // 2])
    readings = (frame.inv() * Rotation.from_quat(star.values)).as_mrp().tolist()
    first = frame.inv() * Rotation.from_quat(settings.initial.attitude)

    peer = inertialUKF.inertialUKF()
    peer.alpha, peer.beta, peer.kappa, peer.switchMag = 0.02, 2.0, 0.0, 1.2
    peer.maxTimeJump = 10 * step_of(log)
    peer.stateInit = [*first.as_mrp(), 0.0, 0.0, 0.0]
    peer.covarInit = _diagonal(_PER_RADIAN * settings.initial.attitude_sigma, 1e-2)
    peer.qNoise = _diagonal(_PER_RADIAN * settings.gyro.arw * step_of(log) ** 0.5, _RATE_WALK)
    tracker = inertialUKF.STMessage()
    tracker.noise = _diagonal(_PER_RADIAN * settings.star_tracker.sigma[0])
    peer.STDatasStruct.STMessages, peer.STDatasStruct.numST = [tracker], 1

    vehicle, fix = messaging.VehicleConfigMsgPayload(), messaging.STAttMsgPayload()
    vehicle.ISCPntB_B = _diagonal(1.0)
    fixes = messaging.STAttMsg().write(fix)
    wiring = [
        (peer.STDatasStruct.STMessages[0].stInMsg, fixes),
        (peer.massPropsInMsg, messaging.VehicleConfigMsg().write(vehicle)),
        (peer.rwSpeedsInMsg, messaging.RWSpeedMsg().write(messaging.RWSpeedMsgPayload())),
        (
            peer.rwParamsInMsg,
            messaging.RWArrayConfigMsg().write(messaging.RWArrayConfigMsgPayload()),
        ),
        (peer.gyrBuffInMsg, messaging.AccDataMsg().write(messaging.AccDataMsgPayload())),
    ]
    for reader, message in wiring:
        reader.subscribeTo(message)
    peer.SelfInit()
    peer.Reset(0)

    attitudes, durations = [], []
    stamps = (star.times - star.times[0] + 1).tolist()
    for stamp, mrp in zip(stamps, readings, strict=True):
        fix.timeTag, fix.MRP_BdyInrtl = stamp, mrp
        fixes.write(fix, stamp)
        start = time.perf_counter()
        peer.UpdateState(stamp)
        durations.append(time.perf_counter() - start)
        attitudes.append(peer.state[:3])
    # The CPU clock is too slow to read at each call; the median drops the calls that had to wait.
    return (frame * Rotation.from_mrp(attitudes)).as_quat(), float(np.median(durations))
