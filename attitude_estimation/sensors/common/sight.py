"""What stands in a sensor's line of sight."""

from typing import TYPE_CHECKING

import numpy as np

from attitude_estimation.environment.earth import EQUATORIAL_RADIUS
from attitude_estimation.samples import Floats

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings


def separation(a: Floats, b: Floats) -> Floats:
    """The angle between vectors, row by row."""
    cosine = (a * b).sum(axis=1) / np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
    return np.asarray(np.arccos(np.clip(cosine, -1, 1)))


def above_limb(direction: Floats, position: Floats, settings: "Settings") -> Floats:
    """The angle by which a direction clears a spherical Earth; on the ground, the horizon."""
    if settings.frame == "map":
        return np.pi / 2 - separation(direction, np.array([[0.0, 0.0, 1.0]]))
    if not position.any():  # no orbit, so no Earth
        return np.full(len(direction), np.inf)
    earth = np.arcsin(np.minimum(EQUATORIAL_RADIUS / np.linalg.norm(position, axis=1), 1))
    return np.asarray(separation(direction, -position) - earth)
