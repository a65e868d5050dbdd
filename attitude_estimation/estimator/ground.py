"""On the ground: gravity as a reference vector."""

from attitude_estimation.jit import Record, kernel, record
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.settings import Settings

GROUND = record(samples=int)
GROUND_TUNING = record(gravity=float)


def tune_ground(ground: Record, settings: Settings) -> None:
    """Fill one GROUND_TUNING."""
    ground.gravity = 9.80665


@kernel
def observe_gravity(track: Record, tuning: Record, member: Record, observation: Record) -> bool:
    """Complete an accelerometer's observation. Returns whether to fuse it."""
    track.ground.samples += 1
    so3.put_vector(observation.reference, 0, (0.0, 0.0, tuning.ground.gravity))
    return bool(tuning.on_ground)
