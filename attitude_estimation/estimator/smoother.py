"""Estimates that use the whole recording, for analysis after the fact.

The estimator first decides what to believe, and tapes it. An EKF then takes the tape again,
starting from the attitude that acquisition found, and a backward pass brings in the future. With
error blocks both passes are repeated along the last result, which is Gauss-Newton's method.
"""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.errors import InputError
from attitude_estimation.estimator.estimator import TapingEstimator
from attitude_estimation.estimator.ground.gravity import lasting_covariance
from attitude_estimation.estimator.results import Estimates, Status
from attitude_estimation.estimator.smoothing import Passes, forward_and_back
from attitude_estimation.estimator.tracking.core import Core
from attitude_estimation.filters import catalog
from attitude_estimation.samples import Floats, Stream
from attitude_estimation.settings import Settings, override

_START_SIGMA = 0.2  # rad: says next to nothing, yet keeps the EKF linear
_START_LOOSENING = 100.0  # on the variance of the acquired bias, whose data are used again
_MOST_MEMORY = 8 << 30  # bytes of covariances
_ITERATIONS = 6
_CONVERGED = 0.1  # of a sigma, by which the attitude still moves


def smooth(log: Mapping[str, Stream], settings: Settings, calibrates: bool = False) -> Estimates:
    """The rows of `Estimator.run`, each informed by the samples after it too.

    Blocks that the filter only considers are estimated here.
    """
    if "gyro" not in log:
        raise InputError("The smoother needs a gyro, and this input has none.")
    has_models = settings.filter == "lmm" or (
        settings.filter == "mmae" and settings.mmae.bank != "noise"
    )
    states = "full" if has_models else settings.gyro.calibrate
    changes = {"filter": "ekf", "gyro.calibrate": states, "propagation": "gyro", "consider": []}
    settings = override(settings, changes)
    estimator = TapingEstimator(settings, details=True, calibrates=calibrates)
    filtered, tape, core = estimator.run_and_tape(log)
    result = replace(filtered, innovations={})

    # Nothing carries across a fresh acquisition or a jump back in time.
    for rows, taped in zip(_sessions(result.times), _sessions(tape["time"]), strict=False):
        breaks = np.flatnonzero(np.diff(tape["restarts"][taped])) + 1
        for stretch in np.split(tape[taped], breaks):
            if len(stretch):
                times = result.times[rows]
                within = (times >= stretch["time"][0]) & (times <= stretch["time"][-1])
                _smooth_stretch(stretch, core, result, rows.start + np.flatnonzero(within))
    if settings.frame == "map":
        rows_done = result.status != Status.ACQUIRING
        rates = rotations.rotate(result.quaternion[rows_done], result.rate[rows_done])
        result.covariance[rows_done] += lasting_covariance(core.track, core.setup.tunings[0], rates)
    return result


def _sessions(times: Any) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(times) < 0) + 1), len(times)]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _smooth_stretch(tape: Any, core: Core, result: Estimates, rows: Any) -> None:
    """Overwrite some rows of the filter's result."""
    tracked = rows[result.status[rows] != Status.ACQUIRING]
    if not len(tracked) or not tape["is_step"].any():
        return
    first, prior = tracked[0], core.setup.prior
    settings, belief = prior.settings, prior.belief.copy()
    if settings.acquisition.enabled:
        belief.q, belief["gyro.bias"][:] = result.quaternion[first], result.bias[first]
        acquired = np.max(result.bias_sigma[first]) ** 2
        variance = min(_START_LOOSENING * acquired, max(settings.gyro.bias_sigma**2, acquired))
        belief.restate(slice(0, 3), _START_SIGMA**2)
        belief.restate(belief.layout["gyro.bias"], variance)
    design = catalog.design(prior, catalog.GUESS, "gyro")
    design = replace(design, indices=design.indices * 3)
    members = design.members[[0, 0, 0]]
    informed = belief.copy()  # only to find a trajectory that the later passes can linearise about
    informed.take(core.belief(), (n for n in prior.given if not belief.layout.blocks[n].time))
    catalog.load(design, members, informed)

    steps = tape["time"][tape["is_step"]]
    start = steps[0] - round(tape["step"]["dt"][tape["is_step"]][0] * 1e9)
    times, n = np.concatenate([[start], steps]), members[0].layout.states
    if len(times) * n * n * 8 > _MOST_MEMORY:
        raise InputError(
            f"The smoother would keep {len(times):,} covariances of {n} states, over "
            f"{_MOST_MEMORY >> 30} GiB. Cut the recording, or take the size off some blocks."
        )
    passes, sensors = Passes.of(len(times), n), core.setup.tunings[0].sensors
    known_at = result.times[first] if settings.acquisition.enabled else start
    arguments = design.family, sensors, tape, known_at, members, core.works, passes
    forward_and_back(*arguments, False)
    for _ in range(_ITERATIONS if prior.given else 0):
        before = passes.states[:, :4].copy()
        catalog.load(design, members, belief)
        forward_and_back(*arguments, True)
        variances = np.trace(passes.covariances[:, :3, :3], axis1=1, axis2=2)
        if np.all(
            rotations.angle_between(before, passes.states[:, :4]) ** 2 < _CONVERGED**2 * variances
        ):
            break
    states, covariances = passes.summaries, passes.covariances

    # A row without a step of its own lies between two.
    after = np.clip(np.searchsorted(times, result.times[rows]), 1, len(times) - 1)
    share = ((result.times[rows] - times[after - 1]) / (times[after] - times[after - 1]))[:, None]

    def between(values: Floats) -> Floats:
        return np.asarray((1 - share) * values[after - 1] + share * values[after])

    turn = rotations.difference(states[after, :4], states[after - 1, :4])
    q = rotations.multiply(rotations.from_rotation_vector((share - 1) * turn), states[after, :4])
    q *= np.copysign(1.0, np.einsum("ni,ni->n", q, result.quaternion[rows]))[:, None]
    bias, inverse_scale = (
        between(states[:, 4:7]),
        np.eye(3) - between(states[:, 10:]).reshape(-1, 3, 3),
    )

    mounting = rotations.to_matrix(rotations.normalize(settings.gyro.mounting))
    reading = np.einsum("nij,nj->ni", np.eye(3) + result.scale[rows], result.rate[rows] @ mounting)
    reading += result.bias[rows]
    result.rate[rows] = np.einsum("nij,nj->ni", inverse_scale, reading - bias) @ mounting.T
    result.quaternion[rows], result.bias[rows] = q, bias
    result.scale[rows] = np.linalg.inv(inverse_scale) - np.eye(3)
    result.covariance[rows] = between(covariances[:, :3, :3].reshape(-1, 9)).reshape(-1, 3, 3)
    result.bias_sigma[rows] = np.sqrt(between(states[:, 7:10]))
    result.status[rows] = np.maximum(result.status[rows], Status.TRACKING)
