"""On the ground: what the estimator has to say of gravity and north."""

from attitude_estimation.estimator.ground.contradiction import SUSPICION
from attitude_estimation.estimator.ground.gravity import START
from attitude_estimation.estimator.ground.records import TICK
from attitude_estimation.estimator.tracking.track import Track
from attitude_estimation.samples import NANOSECONDS

_NEW = 20 * NANOSECONDS


def waiting_for(track: Track) -> str:
    """During an acquisition. A heading that still follows the field directly is no wait."""
    ground = track.ground
    if ground.is_complete or ground.heading_variance < 1.0:
        return ""
    if ground.vertical.age <= START:
        return "the first second of gravity"
    return "north from the magnetometer. If there is none, set magnetometer.enabled to false"


def is_contradicted(track: Track) -> bool:
    return any(s.contradiction.unexplained for s in (track.ground.vertical, track.ground.compass))


def new_field(track: Track) -> list[str]:
    """Whether north was lately taken from a field that replaced the known one."""
    compass = track.ground.compass
    # A field that has come back keeps the time for which it was held before.
    is_new = compass.former.held > 0.0 and compass.learnt.held <= compass.learnt.weight + TICK
    if not (
        is_new and track.context.has_gravity and track.now - compass.contradiction.believed < _NEW
    ):
        return []
    return [
        "The magnetic field has changed, and the heading has followed it. "
        "Look for iron or currents nearby."
    ]


def jumps(track: Track) -> list[str]:
    ground = track.ground
    sensors = {
        "accelerometer": ground.vertical.contradiction,
        "magnetometer": ground.compass.contradiction,
    }
    return [
        f"The {name}'s direction jumped while the gyro saw no turn, and the attitude has followed "
        "it. Check its axes and mounting, and that no samples are lost."
        for name, own in sensors.items()
        if own.suspect and track.now - own.believed < SUSPICION
    ]
