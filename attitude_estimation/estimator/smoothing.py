"""The smoother's two passes over a tape."""

from typing import NamedTuple

import numpy as np

from attitude_estimation.estimator.tracking.gate import weigh_systematic_error
from attitude_estimation.estimator.tracking.output import Taped, bias_covariance
from attitude_estimation.filters import ekf, gyro_model, rts
from attitude_estimation.filters.bank import as_modelled
from attitude_estimation.filters.family import Family, Work, copy_estimate, correct, move, predict
from attitude_estimation.jit import compiled, kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.common.description import Tuned
from attitude_estimation.state.records import (
    QUATERNION,
    VECTOR,
    Member,
    Observation,
    Step,
    copy_observation,
)
from attitude_estimation.structs import Array


class Passes(NamedTuple):
    """A row before the first step, and one after each."""

    states: Floats  # q and x: filtered, then smoothed
    errors: Floats  # of the filter from `states`, while those are an earlier pass's
    covariances: Floats
    summaries: Floats  # q, the total bias, its variances, and S

    @staticmethod
    def of(rows: int, n: int) -> "Passes":
        return Passes(
            np.empty((rows, 4 + n)),
            np.zeros((rows, n)),
            np.empty((rows, n, n)),
            np.empty((rows, 19)),
        )


@routine
def _save(member: Member, passes: Passes, node: int) -> None:
    so3.put_quaternion(passes.states[node], 0, so3.quaternion_at(member.q, 0))
    for i in range(member.layout.states):
        passes.states[node, 4 + i] = member.x[i]
        for j in range(member.layout.states):
            passes.covariances[node, i, j] = member.P[i, j]


@routine
def _go_to(member: Member, state: Floats, errors: Floats) -> None:
    """Put a member at a saved state, and add to `errors` where it was from there."""
    q = so3.quaternion_at(state, 0)
    turn = so3.difference(so3.quaternion_at(member.q, 0), q)
    so3.put_vector(errors, 0, so3.add(so3.vector_at(errors, 0), turn))
    so3.put_quaternion(member.q, 0, q)
    for i in range(3, member.layout.states):
        errors[i] += member.x[i] - state[4 + i]
        member.x[i] = state[4 + i]


@routine
def _carry(member: Member, before: Floats, after: Floats, work: Work) -> None:
    """Errors across the step that the member has just made."""
    turn = so3.vector_at(before, 0)
    for i in range(3, member.layout.states):
        if i < member.layout.driving:
            turn = so3.add(turn, so3.scale(before[i], so3.vector_at(work.coupling[i], 0)))
        after[i] = before[i] * work.decay[i]
    so3.put_vector(after, 0, turn)


@kernel
def _without(errors: Floats, member: Member, seen: Observation, work: Work) -> Observation:
    """An observation, less the part of its residual that these errors explain."""
    linear, explained = work.linear, ekf.by_attitude(seen, so3.vector_at(errors, 0))
    for k in range(linear.count):
        part = so3.scale(errors[linear.states[k]], so3.vector_at(linear.columns[k], 0))
        explained = so3.add(explained, part)
    if not seen.modelled:
        copy_observation(linear.seen, seen)
    measured = linear.seen.measured
    if seen.form == QUATERNION:
        back = so3.from_rotation_vector(so3.scale(-1.0, explained))
        so3.put_quaternion(measured, 0, so3.multiply(back, so3.quaternion_at(measured, 0)))
    else:
        if seen.form == VECTOR:
            explained = so3.rotate(so3.conjugate(so3.quaternion_at(member.q, 0)), explained)
        so3.put_vector(measured, 0, so3.subtract(so3.vector_at(measured, 0), explained))
    return linear.seen


@routine
def _summarise(family: Family, member: Member, step: Step, summary: Floats) -> None:
    variance, scale = (
        bias_covariance(family, member, step),
        gyro_model.scale_matrix(member.layout, member.x),
    )
    so3.put_quaternion(summary, 0, so3.quaternion_at(member.q, 0))
    so3.put_vector(summary, 4, gyro_model.total_bias(member.layout, member.x, step))
    for axis in range(3):
        summary[7 + axis] = variance[axis][axis]
        so3.put_vector(summary, 10 + 3 * axis, scale[axis])


@compiled
def forward_and_back(
    family: Family,
    sensors: Array[Tuned],
    tape: Array[Taped],
    known_at: int,
    members: Array[Member],
    works: Array[Work],
    passes: Passes,
    again: bool,
) -> None:
    """Filter and smooth. If `again`, linearise about the last result, not the running estimate."""
    member, predicted, later, work = members[0], members[1], members[2], works[0]
    states, errors, n = passes.states, passes.errors, members[0].layout.states

    for index in range(len(tape) - 1, -1, -1):  # carry the acquired attitude back to the start
        step = tape[index].step
        if tape[index].is_step and tape[index].time <= known_at:
            rate = gyro_model.body_rate(member.layout, member.x, step, so3.vector_at(step.gyro, 0))
            back = so3.from_rotation_vector(so3.scale(-step.dt, rate))
            so3.put_quaternion(member.q, 0, so3.multiply(so3.quaternion_at(member.q, 0), back))
    if again:
        for i in range(n):
            errors[0, i] = 0.0
        _go_to(member, states[0], errors[0])
        so3.put_vector(errors[0], 0, (0.0, 0.0, 0.0))  # nothing is known of the first attitude

    node, step = 0, tape[0].step
    for index in range(len(tape)):
        entry, seen = tape[index], tape[index].observation
        if entry.is_step:
            _save(member, passes, node)
            node, step = node + 1, entry.step
            predict(family, member, step, work)
            _carry(member, errors[node - 1], errors[node], work)
        else:
            weigh_systematic_error(seen, so3.block_at(member.P, 0, 0))
            seen = as_modelled(sensors[seen.group], member, seen, work)
            correct(family, member, _without(errors[node], member, seen, work), work)
        if again:
            _go_to(member, states[node], errors[node])
    move(member, errors[node])
    _save(member, passes, node)
    _summarise(family, member, step, passes.summaries[node])

    for index in range(len(tape) - 1, -1, -1):
        if tape[index].is_step:
            node, step = node - 1, tape[index].step
            copy_estimate(later, member)
            _go_to(member, states[node], work.correction)
            for i in range(n):
                for j in range(n):
                    member.P[i, j] = passes.covariances[node, i, j]
            copy_estimate(predicted, member)
            predict(family, predicted, step, work)
            _carry(predicted, errors[node], work.correction, work)
            rts.step_back(member, predicted, later, work)
            for i in range(n):
                work.correction[i] += errors[node, i]
            move(member, work.correction)
            _save(member, passes, node)
            _summarise(family, member, step, passes.summaries[node])
