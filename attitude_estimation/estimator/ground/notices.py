"""On the ground: what the estimator has to say of gravity and north."""

from attitude_estimation.estimator.ground.contradiction import SUSPICION
from attitude_estimation.estimator.ground.gravity import START
from attitude_estimation.estimator.tracking.track import Track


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
