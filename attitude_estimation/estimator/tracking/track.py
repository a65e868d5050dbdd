"""What the loop remembers beside the filter. Each part's record stands with that part."""

from attitude_estimation import rotations
from attitude_estimation.estimator.acquisition.window import Window
from attitude_estimation.estimator.ground.records import Ground
from attitude_estimation.estimator.ordering.events import SWITCH
from attitude_estimation.estimator.tracking.torques import Torques
from attitude_estimation.samples import NEVER, Floats
from attitude_estimation.sensors.common.context import Context
from attitude_estimation.sensors.common.description import MOST_OBSERVATIONS
from attitude_estimation.sensors.common.screening import Status
from attitude_estimation.state.records import Observation, Step
from attitude_estimation.structs import Array, Struct, array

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
RELEARN = 11  # an error of one sensor has jumped
TIMER = 12  # it is time to note the blocks, or to learn the body's
GAP = 13  # on the ground, the gyro has been silent for too long
NORTH_LOST = 14  # north alone keeps contradicting the estimate
DRIFT = 15  # gravity has long missed the estimate by a little

MAX_PENDING = 16


class Rates(Struct):
    time: int
    rate: Floats = array(3)  # rad/s: the newest gyro sample
    change: Floats = array(3)  # from the one before
    interval: float  # s since the one before; 0 if there was none
    period: float  # s, the usual interval; 0 if unknown
    density: float  # rad^2/s of angle random walk that the sample states; 0 if it does not
    roughness: float  # how often `change` reverses, as noise makes it
    idle_bias: Floats = array(3)  # the last estimate, while no filter follows the gyro


class Recovery(Struct):
    gate_armed: bool
    passes: int  # measurements in a row inside the gate
    last_fix: int
    last_fused: int
    fusing_period: float  # s
    drift: float  # rad/s at which the rejected fixes moved away
    failed_steps: int
    restarts: int
    bias_widening: float  # factor on the bias prior's variance at the next restart
    rate_widening: float  # the same for the rate, without a gyro
    jumped: int  # the kind of sensor that RELEARN is about


class Written(Struct):
    """How far the rings are filled."""

    rows: int
    row_due: bool
    row_time: int
    previous_q: Floats = array(4)
    latest_row: int  # the newest that is not an extrapolation
    rate_variance: Floats = array(3)
    innovations: int
    tape: int
    parameters: int
    parameters_due: int  # time


class Track(Struct):
    phase: int
    request: int
    now: int
    first_time: int  # of the first usable measurement
    tracking_since: int
    filter_time: int  # the filter waits here for the gyro sample that covers what follows
    timer: int  # the time of the next TIMER
    catching_up: bool
    pending_count: int
    pending_done: int
    trackers: int  # a bit for each star tracker that has been heard
    step: Step
    gyro: Rates
    context: Context
    torques: Torques
    recovery: Recovery
    written: Written
    sensors: Array[Status] = array(SWITCH)  # by kind of event
    pending: Array[Observation] = array(MAX_PENDING + MOST_OBSERVATIONS)
    window: Window
    ground: Ground


def start_track(track: Track) -> None:
    """Make a zeroed track that of an estimator which has seen nothing."""
    recovery, written, context = track.recovery, track.written, track.context
    track.now = track.filter_time = track.tracking_since = track.gyro.time = NEVER
    recovery.last_fix = recovery.last_fused = written.row_time = written.parameters_due = NEVER
    context.field_time = context.position_time = track.torques.measured_time = NEVER
    track.sensors["last_time"] = track.sensors["last_used"] = NEVER
    recovery.bias_widening = recovery.rate_widening = 1.0
    written.latest_row, written.previous_q[:] = -1, rotations.IDENTITY
