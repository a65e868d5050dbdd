"""Reaction wheels, any number: from their speeds to their momentum."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.errors import InputError
from attitude_estimation.samples import Floats

if TYPE_CHECKING:
    from attitude_estimation.settings.world import Wheels


def momentum_per_speed(wheels: Wheels) -> Floats:
    """A column for each wheel, in body axes."""
    count = len(wheels.names)
    if len(wheels.axes) != 3 * count or len(wheels.inertia) not in (1, count):
        raise InputError(
            f"wheels.names has {count} wheels, so wheels.axes needs {3 * count} numbers, and "
            f"wheels.inertia one or {count}."
        )
    axes = np.reshape(wheels.axes, (count, 3))
    if not axes.any(axis=1).all():
        raise InputError("wheels.axes has an axis that is all zeros.")
    return np.asarray(rotations.normalize(axes).T * wheels.inertia)
