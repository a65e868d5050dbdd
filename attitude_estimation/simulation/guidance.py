"""Motions that are followed exactly, as by an ideal controller."""

import math
from functools import lru_cache

import numpy as np

from attitude_estimation import environment, rotations
from attitude_estimation.samples import NANOSECONDS, Floats, Stamps
from attitude_estimation.settings.simulation import Slew

# Each axis in turn shows a gyro's scale and misalignment; the way back repeats them reversed.
_OUTWARD = np.vstack([np.eye(3), rotations.normalize([1.0, -1.0, 1.0])])
_AXES = np.vstack([_OUTWARD, -_OUTWARD[::-1]])


def orbital_motion(ephemeris: environment.Ephemeris, times: Stamps) -> tuple[Floats, Floats]:
    """The orbital frame's attitude, and its rate in its own axes."""
    before, now, after = (
        environment.orbital_frame(*ephemeris.motion(times + shift))
        for shift in (-NANOSECONDS // 2, 0, NANOSECONDS // 2)
    )
    return now, rotations.to_rotation_vector(rotations.multiply(rotations.conjugate(before), after))


def offset_from(frame: tuple[Floats, Floats], q_frame_body: Floats) -> tuple[Floats, Floats]:
    """Attitude and rate of a body that is fixed in a moving frame."""
    attitude, rate = frame
    product, to_frame = _as_matrices(*q_frame_body.tolist())
    return attitude @ product, rate @ to_frame


@lru_cache(maxsize=1)
def _as_matrices(*q: float) -> tuple[Floats, Floats]:
    """A product with q is linear in the other factor."""
    return rotations.multiply(np.eye(4), q), rotations.to_matrix(q)


def slews(slew: Slew, first: Floats, seconds: Floats) -> tuple[Floats, Floats]:
    """Rest-to-rest turns about fixed body axes, with half a cosine wave for each ramp."""
    top = min(slew.rate, slew.angle / slew.ramp)
    length = slew.angle / top + slew.ramp
    count, elapsed = np.divmod(seconds, slew.pause + length)
    index = count.astype(int) % len(_AXES)
    elapsed = np.maximum(elapsed - slew.pause, 0.0)

    # The profile is a ramp up that never ends, less the same ramp begun later.
    angle, rate = top * (_ramp(elapsed, slew.ramp) - _ramp(elapsed - slew.angle / top, slew.ramp))
    rests = [first]
    for axis in _AXES[:-1]:
        rests.append(
            rotations.multiply(rests[-1], rotations.from_rotation_vector(slew.angle * axis))
        )
    turn = rotations.from_rotation_vector(angle[:, None] * _AXES[index])
    return rotations.multiply(np.array(rests)[index], turn), rate[:, None] * _AXES[index]


def _ramp(seconds: Floats, ramp: float) -> Floats:
    """Angle and rate, as the rate rises smoothly from 0 to 1 and stays there."""
    rising = np.clip(seconds, 0.0, ramp)
    phase = math.pi * rising / ramp
    angle = (rising - np.sin(phase) * ramp / math.pi) / 2 + np.maximum(seconds - ramp, 0.0)
    return np.stack([angle, (1 - np.cos(phase)) / 2])
