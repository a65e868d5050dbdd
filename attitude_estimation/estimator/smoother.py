"""Estimates that use the whole recording, for analysis after the fact.

The estimator first decides what to believe, and tapes it. An EKF then takes the tape again,
starting from the attitude that acquisition found, and a backward pass brings in the future.
"""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.errors import InputError
from attitude_estimation.estimator.estimator import TapingEstimator
from attitude_estimation.estimator.results import Estimates, Status
from attitude_estimation.estimator.tracking.screening import weigh_systematic_error
from attitude_estimation.filters import catalog, ekf, gyro_model, rts
from attitude_estimation.filters.state import (
    BIAS,
    SCALE,
    WORK,
    Family,
    copy_estimate,
    correct,
    predict,
)
from attitude_estimation.jit import compiled, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import Floats, Stream
from attitude_estimation.settings import Settings, override
from attitude_estimation.structs import Record, Records

_START_SIGMA = 0.2  # rad: says next to nothing, yet keeps the EKF linear
_START_LOOSENING = 100.0  # on the variance of the acquired bias, whose data are used again
_STATE = 16  # numbers: q, bias and scale


def smooth(log: Mapping[str, Stream], settings: Settings) -> Estimates:
    """The rows of `Estimator.run`, each informed by the samples after it too."""
    if "gyro" not in log:
        raise InputError("The smoother needs a gyro, and this input has none.")
    has_models = settings.filter == "lmm" or (
        settings.filter == "mmae" and settings.mmae.bank != "noise"
    )
    states = "full" if has_models else settings.gyro.calibrate
    settings = override(
        settings, {"filter": "ekf", "gyro.calibrate": states, "spacecraft.inertia": []}
    )
    estimator = TapingEstimator(settings, details=True)
    filtered, tape = estimator.run_and_tape(log)
    result = replace(filtered, innovations={})

    # Nothing carries across a fresh acquisition or a jump back in time.
    for rows, taped in zip(_sessions(result.times), _sessions(tape["time"]), strict=False):
        breaks = np.flatnonzero(np.diff(tape["restarts"][taped])) + 1
        for stretch in np.split(tape[taped], breaks):
            if len(stretch):
                times = result.times[rows]
                within = (times >= stretch["time"][0]) & (times <= stretch["time"][-1])
                _smooth_stretch(stretch, settings, result, rows.start + np.flatnonzero(within))
    if settings.frame == "map":
        rows_done = result.status != Status.ACQUIRING
        rates = rotations.rotate(result.quaternion[rows_done], result.rate[rows_done])
        result.covariance[rows_done] += estimator.lasting_covariance(rates)
    return result


def _sessions(times: Records) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(times) < 0) + 1), len(times)]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _smooth_stretch(tape: Records, settings: Settings, result: Estimates, rows: Records) -> None:
    """Overwrite some rows of the filter's result."""
    tracked = rows[result.status[rows] != Status.ACQUIRING]
    if not len(tracked) or not tape["is_step"].any():
        return
    first = tracked[0]
    belief = catalog.prior(settings)
    if settings.acquisition.enabled:
        belief.bias = result.bias[first]
        acquired = np.max(result.bias_sigma[first]) ** 2
        variance = min(_START_LOOSENING * acquired, max(settings.gyro.bias_sigma**2, acquired))
        belief.replace_block(0, np.diag(np.repeat([_START_SIGMA**2, variance], 3)))
        belief.q = result.quaternion[first]
    design = catalog.design(settings, "guess")
    members = np.repeat(design.members, 3)
    catalog.load(design.family, members, belief)

    steps = tape["time"][tape["is_step"]]
    start = steps[0] - round(tape["step"]["dt"][tape["is_step"]][0] * 1e9)
    times, n = np.concatenate([[start], steps]), members[0].states
    states, covariances = np.empty((len(times), _STATE)), np.empty((len(times), n, n))
    known_at = result.times[first] if settings.acquisition.enabled else start
    _forward_and_back(
        design.family, tape, known_at, members, np.empty(1, WORK), states, covariances
    )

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
        np.eye(3) - between(states[:, 7:]).reshape(-1, 3, 3),
    )

    mounting = rotations.to_matrix(rotations.normalize(settings.gyro.mounting))
    reading = np.einsum("nij,nj->ni", np.eye(3) + result.scale[rows], result.rate[rows] @ mounting)
    reading += result.bias[rows]
    result.rate[rows] = np.einsum("nij,nj->ni", inverse_scale, reading - bias) @ mounting.T
    result.quaternion[rows], result.bias[rows] = q, bias
    result.scale[rows] = np.linalg.inv(inverse_scale) - np.eye(3)
    result.covariance[rows] = between(covariances[:, :3, :3].reshape(-1, 9)).reshape(-1, 3, 3)
    result.bias_sigma[rows] = np.sqrt(between(np.diagonal(covariances, 0, 1, 2)[:, BIAS:SCALE]))
    result.status[rows] = np.maximum(result.status[rows], Status.TRACKING)


@routine
def _save(member: Record, state: Floats, covariance: Floats) -> None:
    so3.put_quaternion(state, 0, so3.quaternion_at(member.q, 0))
    so3.put_vector(state, 4, so3.vector_at(member.bias, 0))
    for i in range(3):
        so3.put_vector(state, 7 + 3 * i, so3.vector_at(member.scale[i], 0))
    for i in range(member.states):
        for j in range(member.states):
            covariance[i, j] = member.P[i, j]


@routine
def _recall(member: Record, state: Floats, covariance: Floats) -> None:
    so3.put_quaternion(member.q, 0, so3.quaternion_at(state, 0))
    so3.put_vector(member.bias, 0, so3.vector_at(state, 4))
    for i in range(3):
        so3.put_vector(member.scale[i], 0, so3.vector_at(state, 7 + 3 * i))
    for i in range(member.states):
        for j in range(member.states):
            member.P[i, j] = covariance[i, j]


@compiled
def _forward_and_back(
    family: Family,
    tape: Records,
    known_at: int,
    members: Records,
    works: Records,
    states: Floats,
    covariances: Floats,
) -> None:
    """Fill in the smoothed state before the first step, and after each."""
    member, predicted, later, work = members[0], members[1], members[2], works[0]

    for index in range(len(tape) - 1, -1, -1):  # carry the acquired attitude back to the start
        step = tape[index].step
        if tape[index].is_step and tape[index].time <= known_at:
            unbiased = so3.subtract(so3.vector_at(step.gyro, 0), so3.vector_at(member.bias, 0))
            back = so3.from_rotation_vector(
                so3.scale(-step.dt, gyro_model.body_rate(member, step, unbiased))
            )
            so3.put_quaternion(member.q, 0, so3.multiply(so3.quaternion_at(member.q, 0), back))

    node = 0
    for index in range(len(tape)):
        entry = tape[index]
        if entry.is_step:
            _save(member, states[node], covariances[node])
            node += 1
            predict(family, member, entry.step, work)
        else:
            weigh_systematic_error(entry.observation, so3.block_at(member.P, 0, 0))
            correct(family, member, entry.observation, work)
    _save(member, states[node], covariances[node])

    for index in range(len(tape) - 1, -1, -1):
        if tape[index].is_step:
            node -= 1
            copy_estimate(later, member)
            _recall(member, states[node], covariances[node])
            copy_estimate(predicted, member)
            predict(family, predicted, tape[index].step, work)
            rts.step_back(member, predicted, later, work)
            ekf.apply_correction(member, work)
            _save(member, states[node], covariances[node])
