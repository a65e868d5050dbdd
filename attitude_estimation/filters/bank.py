"""Lam's multiple-model estimation: the members' weights, and their mixture."""

import math
from typing import Any

from attitude_estimation.filters.family import (
    Work,
    attitude_spread,
    copy_estimate,
    correct,
    covariance_block,
    is_sound,
)
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.common.description import Tuned
from attitude_estimation.sensors.common.dispatch import linearize
from attitude_estimation.state.records import Member, Observation
from attitude_estimation.structs import Array, Struct, array


class Bank(Struct):
    """The first `outputs` members make the estimate. Those from `first_noise` on are hypotheses on
    the gyro's noise. The two sets are the same, or apart; each has weights that sum to one."""

    members: int
    outputs: int
    first_noise: int
    adaptive: bool
    floor: float
    spacing: Floats = array(3)  # of the grid of each noise, in its logarithm


FUSED, REJECTED, FAILED = 0, 1, 2


@kernel
def _log_likelihood(member: Member) -> float:
    """Lam (28), but for a constant."""
    precision = member.precision
    return 0.5 * (math.log(precision[0] * precision[1] * precision[2]) - member.nis)


@routine
def _reweigh(members: Array[Member], start: int, stop: int, floor: float) -> None:
    """Lam (20), in logarithms so that nothing underflows. The floor lets a member come back."""
    best = -math.inf
    for k in range(start, stop):
        members[k].weight = math.log(members[k].weight) + _log_likelihood(members[k])
        best = max(best, members[k].weight)
    total = 0.0
    for k in range(start, stop):
        members[k].weight = max(math.exp(members[k].weight - best), floor)
        total += members[k].weight
    for k in range(start, stop):
        members[k].weight /= total


@kernel
def noise_levels(member: Member) -> Vector:
    variances = member.arw_variance, member.rrw_variance, member.scale_variance
    return math.sqrt(variances[0]), math.sqrt(variances[1]), math.sqrt(variances[2])


@routine
def identified_noise(members: Array[Member], bank: Bank) -> tuple[Vector, Vector]:
    """Lam (23): the mean and the variance of ARW, RRW and scale walk."""
    if bank.first_noise == bank.members:
        return noise_levels(members[0]), (0.0, 0.0, 0.0)
    mean = variance = (0.0, 0.0, 0.0)
    for k in range(bank.first_noise, bank.members):
        mean = so3.add(mean, so3.scale(members[k].weight, noise_levels(members[k])))
    for k in range(bank.first_noise, bank.members):
        x, y, z = so3.subtract(noise_levels(members[k]), mean)
        variance = so3.add(variance, so3.scale(members[k].weight, (x * x, y * y, z * z)))
    x, y, z = mean[0] * bank.spacing[0], mean[1] * bank.spacing[1], mean[2] * bank.spacing[2]
    return mean, so3.add(variance, so3.scale(1 / 12, (x * x, y * y, z * z)))  # between the nodes


@routine
def _adapt(members: Array[Member], bank: Bank) -> None:
    _reweigh(members, 0, bank.outputs, bank.floor)
    if bank.outputs < bank.members:
        _reweigh(members, bank.outputs, bank.members, bank.floor)
        (arw, rrw, scale_walk), _ = identified_noise(members, bank)
        for k in range(bank.outputs):
            members[k].arw_variance, members[k].rrw_variance = arw * arw, rrw * rrw
            members[k].scale_variance = scale_walk * scale_walk


@kernel
def as_modelled(tuned: Tuned, member: Member, seen: Observation, work: Work) -> Observation:
    """An observation as this member sees it, with its columns in `work.linear`."""
    work.linear.count = 0
    if not seen.modelled:
        return seen
    linearize(tuned, member.layout, so3.quaternion_at(member.q, 0), member.x, seen, work.linear)
    return work.linear.seen


@kernel
def fuse(
    family: Any,
    members: Array[Member],
    backup: Array[Member],
    bank: Bank,
    tuned: Tuned,
    seen: Observation,
    gate: float,
    work: Work,
) -> int:
    """Correct every member. Undo it if none expected the sample, or if the arithmetic failed."""
    sound, least_nis = True, math.inf
    for k in range(bank.members):
        member = members[k]
        copy_estimate(backup[k], member)
        correct(family, member, as_modelled(tuned, member, seen, work), work)
        sound &= is_sound(member) and member.nis >= 0.0
        sound &= so3.is_positive_definite(attitude_spread(family, member))
        least_nis = min(least_nis, member.nis)
    outcome = REJECTED if gate < least_nis < math.inf else FUSED if sound else FAILED
    for k in range(bank.members):
        # A member with a tracker of its own is judged on every tracker, but learns from that one.
        foreign = seen.tracker > 0 and 0 < members[k].tracker != seen.tracker
        if foreign or outcome != FUSED:
            copy_estimate(members[k], backup[k])
    if outcome == FUSED and bank.adaptive:
        _adapt(members, bank)
    return outcome


@kernel
def leader_index(members: Array[Member], bank: Bank) -> int:
    """Which member has the most weight in the estimate."""
    best = 0
    for k in range(1, bank.outputs):
        if members[k].weight > members[best].weight:
            best = k
    return best


@routine
def mean_attitude(members: Array[Member], bank: Bank) -> Quaternion:
    """Lam (30): the top eigenvector of sum(w q q'), by power iteration from the leader."""
    mean = so3.quaternion_at(members[leader_index(members, bank)].q, 0)
    for _ in range(100):
        x = y = z = w = 0.0
        for k in range(bank.outputs):
            q = so3.quaternion_at(members[k].q, 0)
            share = members[k].weight * so3.quaternion_dot(q, mean)
            x, y, z, w = x + share * q[0], y + share * q[1], z + share * q[2], w + share * q[3]
        previous, mean = mean, so3.normalize((x, y, z, w))
        moved = so3.difference(mean, previous)
        if so3.dot(moved, moved) < 1e-24:
            break
    return mean


@routine
def mixture(family: Any, members: Array[Member], bank: Bank) -> tuple[Quaternion, Matrix]:
    """The mean attitude, and the members' own covariances plus their scatter about it."""
    mean = mean_attitude(members, bank)
    covariance = so3.diagonal(0.0, 0.0, 0.0)
    for k in range(bank.outputs):
        offset = so3.difference(so3.quaternion_at(members[k].q, 0), mean)
        own = so3.matrix_add(covariance_block(family, members[k], 0, 0), so3.outer(offset, offset))
        covariance = so3.matrix_add(covariance, so3.matrix_scale(members[k].weight, own))
    return mean, covariance
