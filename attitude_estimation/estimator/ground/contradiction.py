"""On the ground: what is done while gravity or north contradicts the estimate.

Either the sensor is disturbed, or the gyro has misled the filter. So the miss is added to the
published covariance at once, and the sensor is believed if the miss lasts.
"""

import math

from attitude_estimation.estimator.ground.records import Contradiction
from attitude_estimation.estimator.tracking.track import Track
from attitude_estimation.estimator.tracking.tuning import Tuning
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Vector
from attitude_estimation.samples import NANOSECONDS

SUSPICION = 60 * NANOSECONDS  # for which a sensor that jumped, and was believed, is reported

_SMOOTHING = 2.0  # s
_SHARE = 0.4  # of an unexplained miss, that is stated as one sigma
_FORGIVING = 6.0  # s of agreement that undo any contradiction
_SMALLEST_JUMP = 0.05  # rad
_HIDDEN_TIME = 0.5  # s of turning that lost samples could hide
_JUMP_MEMORY = 30 * NANOSECONDS  # a miss this soon after a jump is put down to it
_DRIFT_PATIENCE = 4.0  # s
_LARGE_MISS, _WARY_TIME = 0.15, 40.0  # rad and s
_TESTING_RATE, _TESTING_TIME = 0.1, 8.0  # rad/s and s of turning that clear a suspect sensor
_FIRST_TICKS = 10  # show how much a direction usually changes


@kernel
def surprise(miss_squared: float, expected: float) -> float:
    """The part of a squared miss that lies beyond two sigma, to be counted as noise."""
    return max(miss_squared - 4.0 * expected, 0.0)


def forget(contradiction: Contradiction) -> None:
    contradiction.drifting = 0.0
    contradiction.lasted = contradiction.unexplained = contradiction.miss[:] = 0.0


@routine
def note_miss(contradiction: Contradiction, miss: Vector, expected: float, dt: float) -> float:
    """Take a tick's turn from the estimate to the sensor. Returns the square of its recent mean."""
    mean = so3.toward(so3.vector_at(contradiction.miss, 0), miss, min(dt / _SMOOTHING, 1.0))
    so3.put_vector(contradiction.miss, 0, mean)
    contradiction.unexplained = _SHARE**2 * surprise(so3.dot(mean, mean), expected)
    return so3.dot(mean, mean)


@routine
def note_reading(contradiction: Contradiction, reading: Vector, rate: float, time: int) -> None:
    """Watch for a step in a sensor's direction, in body axes, that no turn could explain."""
    direction = so3.scale(1.0 / (so3.norm(reading) + 1e-300), reading)
    last = so3.vector_at(contradiction.direction, 0)
    step = so3.norm(so3.subtract(direction, last))
    # A tick in which the sensor jumps holds only a part of the jump.
    jump = max(step, so3.norm(so3.subtract(direction, so3.vector_at(contradiction.earlier, 0))))
    limit = _SMALLEST_JUMP + 6.0 * math.sqrt(contradiction.usual_step) + _HIDDEN_TIME * rate
    so3.put_vector(contradiction.direction, 0, direction)
    so3.put_vector(contradiction.earlier, 0, last if jump <= limit else direction)
    contradiction.ticks += 1
    if contradiction.ticks <= _FIRST_TICKS or jump <= limit:
        square = step * step if contradiction.ticks > 1 else 0.0
        if contradiction.ticks > _FIRST_TICKS:
            square = min(square, 4.0 * contradiction.usual_step + _SMALLEST_JUMP**2)
        contradiction.usual_step += 0.1 * (square - contradiction.usual_step)
    elif contradiction.lasted == 0.0 and not contradiction.suspect:
        contradiction.jumped = time
    else:  # most likely back to where it was
        contradiction.jumped, contradiction.suspect = time - _JUMP_MEMORY, False


@kernel
def note_turning(contradiction: Contradiction, rate: float, dt: float) -> None:
    """A jump may have been the sensor's return. With both gravity and north, a wrong axis cannot
    follow the gyro for long."""
    agrees = contradiction.suspect and contradiction.unexplained == 0.0
    turning = dt * min(rate / _TESTING_RATE, 1.0)
    contradiction.tested = contradiction.tested + turning if agrees else 0.0
    contradiction.suspect &= contradiction.tested < _TESTING_TIME


@routine
def is_believed(
    track: Track, tuning: Tuning, contradiction: Contradiction, patience: float, dt: float
) -> bool:
    """`patience` is how long this tick's miss may last, in seconds: infinite if it is no miss."""
    outvoted = track.now - track.recovery.last_fix < tuning.ground.relearn_time * 1e9
    if outvoted or patience == math.inf or not tuning.acquires:
        contradiction.lasted = max(contradiction.lasted - dt / _FORGIVING, 0.0)
        return False
    contradiction.lasted += dt / patience
    if contradiction.lasted < 1.0:
        return False
    is_first = track.now - contradiction.believed > SUSPICION  # else it may be the sensor's return
    contradiction.suspect = is_first and track.now - contradiction.jumped < _JUMP_MEMORY
    contradiction.believed = track.now
    return True


@kernel
def is_drifting(contradiction: Contradiction, bound: float, dt: float) -> bool:
    """Whether the square of the mean miss has long been beyond a bound, soon after a large one.

    A vehicle's slow accelerations look the same, but seldom include a large miss.
    """
    miss = so3.vector_at(contradiction.miss, 0)
    is_large = so3.dot(miss, miss) > _LARGE_MISS**2
    contradiction.wary = _WARY_TIME if is_large else max(contradiction.wary - dt, 0.0)
    step = dt if so3.dot(miss, miss) > bound and contradiction.wary > 0.0 else -2.0 * dt
    contradiction.drifting = max(contradiction.drifting + step / _DRIFT_PATIENCE, 0.0)
    return contradiction.drifting >= 1.0
