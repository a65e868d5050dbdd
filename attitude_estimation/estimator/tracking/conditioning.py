"""What is done to a sample before it is fused. Spacecraft compile none of the `ground` code."""

from typing import Any, NamedTuple

from attitude_estimation.estimator.ground import compass, gravity, gyro_frame
from attitude_estimation.estimator.ordering.events import ACCEL, MAG
from attitude_estimation.estimator.tracking.track import GAP, Track
from attitude_estimation.estimator.tracking.tuning import Tuning
from attitude_estimation.filters.family import covariance_block
from attitude_estimation.jit import Method
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.sensors.common.dispatch import GYRO
from attitude_estimation.state.layout import BIAS
from attitude_estimation.state.records import Member


class Anywhere(NamedTuple):
    """Each sample is an observation as it is."""

    unused: bool = False  # Numba has no type for an empty named tuple


class OnGround(NamedTuple):
    """With a gyro, gravity and the local field."""

    unused: bool = False


def _condition(
    conditioner: Any, family: Any, track: Track, tuning: Tuning, member: Member, kind: int
) -> Any:
    """See a usable sample. Returns whether the pending observation is then one to fuse."""


CONDITION = Method(_condition)
condition = CONDITION.call


@CONDITION.of(Anywhere)
def _as_it_is(
    conditioner: Any, family: Any, track: Track, tuning: Tuning, member: Member, kind: int
) -> bool:
    return True


@CONDITION.of(OnGround)
def _on_ground(
    conditioner: Any, family: Any, track: Track, tuning: Tuning, member: Member, kind: int
) -> bool:
    if gyro_frame.follows_gap(track, tuning, kind == GYRO):
        track.request = GAP
        return False
    if kind == GYRO:
        gyro_frame.follow_gyro(track, tuning, member)
    if not (kind == ACCEL or (kind == MAG and track.context.has_gravity)):
        return True
    observation = track.pending[track.pending_count]
    batch = track.ground.vertical.batch if kind == ACCEL else track.ground.compass.batch
    dt = gyro_frame.gather(track, member, batch, observation)
    if dt == 0.0:
        return False
    attitude = covariance_block(family, member, 0, 0)
    tilt, bias = (
        0.5 * (attitude[0][0] + attitude[1][1]),
        so3.trace(covariance_block(family, member, BIAS, BIAS)) / 3,
    )
    track.ground.tilt_variance, track.ground.heading_variance = tilt, attitude[2][2]
    track.ground.bias_variance = bias
    if kind == ACCEL:
        return gravity.observe_gravity(track, tuning, member, dt, observation)
    return compass.observe_north(track, tuning, member, dt, observation)
