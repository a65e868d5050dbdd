"""What the loop remembers beside the filter."""

from attitude_estimation import rotations
from attitude_estimation.estimator.acquisition.window import WINDOW
from attitude_estimation.estimator.ground.records import GROUND
from attitude_estimation.estimator.ordering.events import MAG
from attitude_estimation.estimator.tracking.torques import TORQUES
from attitude_estimation.filters.state import OBSERVATION, STEP
from attitude_estimation.samples import NEVER
from attitude_estimation.structs import Records, record

WAITING, ACQUIRING, TRACKING = 0, 1, 2  # phases

# Why the loop returns to Python.
NO_REQUEST = 0
FIT = 1  # the acquisition window has grown
FIX = 2  # a star tracker ends the acquisition
LOST = 3  # the sensors keep contradicting the estimate
ADRIFT = 4  # the covariance has outgrown the filter, or the arithmetic failed
CONFIGURE = 5
GYRO_LOST, GYRO_BACK = 6, 7
ALIGNED = 8  # gravity and north end the acquisition
AT_REST = 9  # the gyro's bias has been read
MISLED = 10  # the attitude rests on a field that has proved false

MAX_PENDING = 16

SENSOR = record(
    used=int,
    rejected=int,
    invalid=int,
    stuck=int,
    saturated=int,
    unreferenced=int,  # came without a model vector to compare it with
    wrong_unit=int,
    bad_covariance=int,
    last_time=int,
    last_used=int,
    period=float,  # s
    last_value=4,
    repeats=int,  # of `last_value`, in a row
    usual_repeats=float,
    noisy=bool,  # it has shown noise, so an exact repeat means something
    mean_nis=float,
    streak=int,  # rejections in a row
    streak_start=int,
    agreeing=int,  # of those, how many in a row told the same story
    miss=3,  # rad: where the last rejected fix lay
    miss_time=int,
)

RATES = record(
    time=int,
    rate=3,  # rad/s: the newest gyro sample
    change=3,  # from the one before
    interval=float,  # s since the one before; 0 if there was none
    period=float,  # s, the usual interval; 0 if unknown
    density=float,  # rad^2/s of angle random walk that the sample states; 0 if it does not
    roughness=float,  # how often `change` reverses, as noise makes it
)

FIELD = record(
    time=int,
    reference=3,  # T
    slope=3,  # T/s
    interval=float,  # s between the two samples that gave the slope
    misfit=float,  # T^2: scatter of the measured length about the model's
    jitter=float,  # T^2: the part of that which is new with each sample
    miss=float,  # T: of the last sample
    window_misfit=float,  # T^2: when the acquisition window was last emptied for it
    distrusted=bool,  # the misfit is far above the stated noise, and stands in for it
    ratio=float,  # of those lengths, the last time that it suggested another unit
)

RECOVERY = record(
    gate_armed=bool,
    passes=int,  # measurements in a row inside the gate
    last_fix=int,
    last_fused=int,
    fusing_period=float,  # s
    drift=float,  # rad/s at which the rejected fixes moved away
    failed_steps=int,
    restarts=int,
    bias_widening=float,  # factor on the bias prior's variance at the next restart
    rate_widening=float,  # the same for the rate, without a gyro
)

# How far the rings are filled.
WRITTEN = record(
    rows=int,
    row_due=bool,
    row_time=int,
    previous_q=4,
    latest_row=int,  # the newest that is not an extrapolation
    rate_variance=3,
    innovations=int,
    tape=int,
)

TRACK = record(
    phase=int,
    request=int,
    now=int,
    filter_time=int,  # the filter waits here for the gyro sample that covers what follows
    catching_up=bool,
    pending=[OBSERVATION, MAX_PENDING],
    pending_count=int,
    pending_done=int,
    step=STEP,
    gyro=RATES,
    field=FIELD,
    torques=TORQUES,
    sun=3,
    sensors=[SENSOR, MAG + 1],
    window=WINDOW,
    ground=GROUND,
    recovery=RECOVERY,
    written=WRITTEN,
    first_time=int,  # of the first usable measurement
    tracking_since=int,
)


def start_track(tracks: Records) -> None:
    """Make a zeroed track that of an estimator which has seen nothing."""
    for name in ("now", "filter_time", "tracking_since"):
        tracks[name] = NEVER
    tracks["recovery"]["last_fix"] = tracks["recovery"]["last_fused"] = NEVER
    tracks["written"]["row_time"] = NEVER
    for name in ("last_time", "last_used"):
        tracks["sensors"][name] = NEVER
    tracks["gyro"]["time"] = tracks["field"]["time"] = NEVER
    (
        tracks["written"]["latest_row"],
        tracks["recovery"]["bias_widening"],
        tracks["recovery"]["rate_widening"],
    ) = -1, 1.0, 1.0
    tracks["written"]["previous_q"] = rotations.IDENTITY
