"""How much an observation is worth when its sensor is not as good as stated."""

import math
from typing import Any

from attitude_estimation.estimator.acquisition.window import Window
from attitude_estimation.filters.bank import as_modelled
from attitude_estimation.filters.family import Work, covariance_entry
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix
from attitude_estimation.sensors.common.description import Tuned
from attitude_estimation.sensors.common.screening import Status
from attitude_estimation.state.records import Member, Observation


@kernel
def _track_variance(variance: float, square: float, least: float) -> float:
    """A running variance that at most grows by half a sample, so that a spike hardly counts."""
    return max(0.95 * variance + 0.05 * min(square, 11.0 * variance), least)


@kernel
def _length_miss(seen: Observation) -> float:
    return so3.norm(so3.vector_at(seen.measured, 0)) - so3.norm(so3.vector_at(seen.reference, 0))


@routine
def _modelled_miss(
    family: Any, member: Member, tuned: Tuned, seen: Observation, work: Work
) -> float:
    """The miss that the sensor's blocks leave, shrunk by as much as they are uncertain."""
    corrected, linear = as_modelled(tuned, member, seen, work), work.linear
    turned = so3.rotate(so3.quaternion_at(member.q, 0), so3.vector_at(corrected.measured, 0))
    along, variance = so3.unit(turned), 0.0
    for k in range(linear.count):
        work.weights[k] = so3.dot(along, so3.vector_at(linear.columns[k], 0))
        for other in range(k + 1):
            shared = covariance_entry(family, member, linear.states[k], linear.states[other])
            variance += (1.0 + (other < k)) * work.weights[k] * work.weights[other] * shared
    noise = so3.trace(so3.block_at(seen.noise, 0, 0)) * (1 / 3)
    return _length_miss(corrected) * math.sqrt(noise / (noise + abs(variance)))


@kernel
def check_length(
    family: Any,
    member: Member,
    tuned: Tuned,
    status: Status,
    window: Window,
    gate: float,
    seen: Observation,
    work: Work,
) -> bool:
    """Judge a vector by its length, which needs no attitude. Returns whether a misfit lingers.

    Without this, the gate would shut out for good a sensor that is not as good as stated.
    """
    miss = (
        _modelled_miss(family, member, tuned, seen, work) if seen.modelled else _length_miss(seen)
    )
    variance, lingers = so3.trace(so3.block_at(seen.noise, 0, 0)) * (1 / 3), False
    status.misfit = _track_variance(status.misfit, miss * miss, variance)
    status.jitter = _track_variance(status.jitter, 0.5 * (miss - status.length_miss) ** 2, variance)
    status.length_miss = miss
    status.distrusted = status.misfit > (1.5 if status.distrusted else 10.0) * variance
    if status.distrusted:
        if status.misfit > 2.5 * status.window_misfit:  # the nodes so far claim too much
            status.window_misfit = status.misfit
            window.start, window.fit_at = window.stop, 0
        variance += status.misfit
        for axis in range(3):
            seen.noise[axis, axis] += status.misfit
        lingers = status.misfit > 5.0 * status.jitter
        seen.systematic += status.misfit if lingers else 0.0
    else:
        status.window_misfit = 0.0
    seen.plausible = miss * miss < gate * variance
    return lingers


@kernel
def weigh_systematic_error(seen: Observation, attitude: Matrix) -> float:
    """Keep an error that has no block, and that many samples share, from being averaged away.

    The noise is raised just enough that this update leaves the variance across the vector no
    smaller than that error's, and at most by the number of samples that share it. Returns
    the factor by which that has widened the innovation's variance, which the gate must undo.
    """
    reference = so3.vector_at(seen.reference, 0)
    along = so3.dot(reference, so3.apply(attitude, reference))
    across = 0.5 * (so3.trace(attitude) * so3.dot(reference, reference) - along)
    shared = seen.systematic
    room = across - shared
    factor = min(seen.repeats, shared / room) if room > 0.0 else seen.repeats
    seen.extra_variance = shared * factor if math.isfinite(factor) else 0.0
    alone = across + so3.trace(so3.block_at(seen.noise, 0, 0)) / 3
    return float(1.0 + seen.extra_variance / alone)


def forget_misfit(status: Status) -> None:
    """Once the blocks that caused it have been given room."""
    status.misfit = status.jitter = status.length_miss = status.distrusted = False
