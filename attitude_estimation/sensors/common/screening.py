"""The tests that every sample passes. What cannot be right is counted, and goes no further."""

from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Vector
from attitude_estimation.samples import NEVER, Floats
from attitude_estimation.sensors.common.description import Tuned
from attitude_estimation.state.records import VECTOR, Observation
from attitude_estimation.structs import Struct, array

# A sample is up to four values, then a covariance as xx, xy, xz, yy, yz, zz. A wider one has none.
COVARIANCE, WIDTH = 4, 10
LARGEST = 1e12  # no sensor reads this much in SI units, and its powers stay finite


class Status(Struct):
    """What became of a sensor's samples."""

    used: int
    rejected: int
    invalid: int
    stuck: int
    saturated: int
    unreferenced: int  # came without a model vector to compare it with
    wrong_unit: int
    bad_covariance: int
    last_time: int
    last_used: int
    period: float  # s
    last_value: Floats = array(4)
    repeats: int  # of `last_value`, in a row
    usual_repeats: float
    noisy: bool  # it has shown noise, so an exact repeat means something
    mean_nis: float
    streak: int  # rejections in a row
    agreeing: int  # of those, how many in a row told the same story
    miss: Floats = array(3)  # rad: where the last rejected fix lay
    miss_time: int
    jumps: int  # of one of its errors, which was then learnt again
    jump_time: int
    # Of a star tracker, in radians about the body's axes:
    residual: Floats = array(3)  # from the estimate to its last fix, once that had been fused
    residual_time: int
    partner: int  # the kind of the tracker that it is compared with
    difference: Floats = array(3)  # from that one's last fix to its own
    offset: Floats = array(3)  # the recent mean of that
    compared: int  # pairs in that mean
    direction: Floats = array(3)  # that the last sample of several readings showed, in body axes
    # Of a vector whose length is known:
    length_ratio: float  # to the reference's, the last time that it suggested another unit
    length_miss: float  # of the last sample
    misfit: float  # the mean square of that
    jitter: float  # the part of it which is new with each sample
    window_misfit: float  # when the acquisition window was last emptied for it
    distrusted: bool  # the misfit is far above the stated noise, and stands in for it


@kernel
def stated_covariance(tuned: Tuned, status: Status, sample: Floats) -> tuple[bool, Matrix]:
    """Whether a sample states a usable covariance, and that covariance."""
    xx, xy, xz = so3.vector_at(sample, COVARIANCE)
    yy, yz, zz = so3.vector_at(sample, COVARIANCE + 3)
    covariance = (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)
    if (xx == 0.0 and yy == 0.0 and zz == 0.0) or not tuned.use_covariance:
        return False, covariance
    usable = so3.is_positive_definite(covariance)
    status.bad_covariance += not usable
    return usable, so3.above_rounding(covariance)


@kernel
def repeats_too_long(status: Status) -> bool:
    """Quantised and held readings repeat too, so a run is measured against the usual one."""
    return status.repeats >= 3.0 + 8.0 * status.usual_repeats


@kernel
def screen(tuned: Tuned, status: Status, now: int, sample: Floats, may_rest: bool) -> bool:
    """Whether a sample is a number of a possible size, not saturated, and not stuck.

    A sensor that `may_rest` is not stuck for reading zeros: it is in the dark, or has a dead band.
    """
    if status.last_time != NEVER:
        status.period = (now - status.last_time) * 1e-9
    status.last_time = now

    size, others = abs(sample[0]) + abs(sample[1]) + abs(sample[2]) + abs(sample[3]), sample[3]
    for i in range(COVARIANCE, tuned.width):
        size, others = size + abs(sample[i]), others + sample[i]
    value = sample[0], sample[1], sample[2], others
    stated = sample[COVARIANCE] + sample[COVARIANCE + 3] + sample[COVARIANCE + 5]
    is_marked = not abs(stated) < LARGEST or sample[COVARIANCE] == -1.0
    if not tuned.least <= size < tuned.most or (is_marked and tuned.use_covariance):
        status.invalid += 1
        return False
    largest = max(abs(sample[0]), abs(sample[1]), abs(sample[2]))
    if tuned.range > 0.0 and largest >= 0.999 * tuned.range:
        status.saturated += 1
        return False

    if size == 0.0 and may_rest:
        status.repeats = 0
    elif value == so3.quaternion_at(status.last_value, 0):
        status.repeats += 1
        if status.noisy and repeats_too_long(status):
            status.stuck += 1
            return False
    else:
        run = min(status.repeats, 3.0 + 8.0 * status.usual_repeats)
        status.usual_repeats = max(0.9 * status.usual_repeats + 0.1 * run, 1e-6)
        status.repeats = 0
        so3.put_quaternion(status.last_value, 0, value)
    return True


@kernel
def begin(seen: Observation, tuned: Tuned, now: int) -> None:
    """Make an observation a plausible VECTOR of this sensor."""
    seen.time, seen.group, seen.form, seen.tracker = now, tuned.kind, VECTOR, tuned.tracker
    seen.systematic = seen.repeats = 0.0
    seen.plausible = seen.modelled = True
    so3.put_vector(seen.reference_rate, 0, (0.0, 0.0, 0.0))


@kernel
def put_noise(
    tuned: Tuned, status: Status, sample: Floats, axes: Matrix, seen: Observation
) -> None:
    """The sample's covariance, which `axes` turns into the body's, or else the settings' noise."""
    is_stated, stated = stated_covariance(tuned, status, sample)
    noise = so3.sandwich(axes, stated) if is_stated else so3.block_at(tuned.noise, 0, 0)
    so3.put_block(seen.noise, 0, 0, noise)


@kernel
def put_vector(
    tuned: Tuned,
    status: Status,
    sample: Floats,
    value: Vector,
    reference: Vector,
    seen: Observation,
) -> None:
    """Complete the observation of a vector, given in the sensor's axes."""
    to_body = so3.block_at(tuned.to_body, 0, 0)
    so3.put_vector(seen.measured, 0, so3.apply(to_body, value))
    so3.put_vector(seen.reference, 0, reference)
    put_noise(tuned, status, sample, to_body, seen)
