"""Where the body is. The loop is compiled for one place, so spacecraft skip the `ground` code."""

from typing import Any, NamedTuple

from attitude_estimation.estimator import compass, ground
from attitude_estimation.estimator.events import ACCEL, GYRO, MAG
from attitude_estimation.filters.state import BIAS, covariance_block
from attitude_estimation.jit import Method, Record
from attitude_estimation.rotations import scalar as so3


class Anywhere(NamedTuple):
    """Each sample is an observation as it is."""

    unused: bool = False  # Numba has no type for an empty named tuple


class Ground(NamedTuple):
    """With a gyro, gravity and the local field."""

    unused: bool = False


def _condition(
    place: Any, family: Any, track: Record, tuning: Record, member: Record, kind: int
) -> Any:
    """See a usable sample. Returns whether the pending observation is then one to fuse."""


CONDITION = Method(_condition)
condition = CONDITION.call


@CONDITION.of(Anywhere)
def _as_it_is(
    place: Any, family: Any, track: Record, tuning: Record, member: Record, kind: int
) -> bool:
    return True


@CONDITION.of(Ground)
def _on_ground(
    place: Any, family: Any, track: Record, tuning: Record, member: Record, kind: int
) -> bool:
    if kind == GYRO:
        ground.follow_gyro(track, tuning, member)
    if not (kind == ACCEL or (kind == MAG and track.ground.active)):
        return True
    observation = track.pending[track.pending_count]
    batch = track.ground.vertical.batch if kind == ACCEL else track.ground.compass.batch
    dt = ground.gather(track, member, batch, observation)
    if dt == 0.0:
        return False
    attitude = covariance_block(family, member, 0)
    tilt, bias = (
        0.5 * (attitude[0][0] + attitude[1][1]),
        so3.trace(covariance_block(family, member, BIAS)) / 3,
    )
    track.ground.tilt_variance, track.ground.heading_variance = tilt, attitude[2][2]
    track.ground.bias_variance = bias
    if kind == ACCEL:
        return ground.observe_gravity(track, tuning, member, dt, observation)
    return compass.observe_north(track, tuning, member, dt, observation)
