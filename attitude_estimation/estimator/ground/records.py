"""What the estimator remembers on the ground, and its `ground` settings as the loop reads them."""

from attitude_estimation.samples import Floats
from attitude_estimation.settings import Settings
from attitude_estimation.structs import Struct, array

TICK = 0.1  # s: samples are averaged this long into one observation


class Batch(Struct):
    """The samples of one vector since its last tick."""

    opened: int  # time
    count: int
    carried: Floats = array(3)  # their sum in the gyro frame
    swept: Floats = array(3)  # the same of rate x sample, which is what a delay adds
    frames: Floats = array(4)  # the sum of their `Ground.frame`
    raw: Floats = array(3)  # and in body axes


class Trend(Struct):
    """A least-squares line through a vector's ticks."""

    count: int
    t: float
    tt: float
    v: Floats = array(3)
    tv: Floats = array(3)
    vv: float


class Contradiction(Struct):
    """How gravity, or north, disagrees with the estimate."""

    miss: Floats = array(3)  # rad, map axes: the recent mean of the turn from estimate to sensor
    unexplained: float  # rad^2 that this adds to the published covariance
    lasted: float  # share of the time after which the sensor is believed
    drifting: float  # the same for a smaller miss, after which the covariance is widened
    wary: float  # s for which that still applies, after a miss that no usual acceleration makes
    believed: int  # when it last was
    suspect: bool  # it had jumped before that
    jumped: int  # when it last did
    tested: float  # s of turning in which it has agreed with the gyro since
    direction: Floats = array(3)  # body axes, at the last tick
    earlier: Floats = array(3)  # and at the one before
    usual_step: float  # the mean square of its change from tick to tick
    ticks: int


class Held(Struct):
    """The gyro's bias about the usual vertical, as it was before the last update."""

    up: Floats = array(3)  # gyro axes: the recent mean
    age: float  # s of samples in it
    is_held: bool
    bias: float
    variance: float


class Vertical(Struct):
    batch: Batch
    age: float  # s of samples that the average has seen
    average: Floats = array(3)  # m/s^2, gyro frame
    slope: Floats = array(3)  # m/s^3
    settled: Floats = array(3)  # a slower average still
    swell: Floats = array(3)  # the slow part of their difference
    unrest: float  # rad^2: how much the average has been moving about
    contradiction: Contradiction


class LocalField(Struct):
    """A magnetic field, whichever way north is."""

    horizontal: float
    vertical: float
    weight: float  # s of samples in that mean
    held: float  # s for which it has been seen
    proven: float  # s of those in which the body turned


class HardIron(Struct):
    offset: Floats = array(3)  # body axes: taken off each sample
    confirmed: bool  # a turn has shown that nothing more needs to be
    ticks: int
    span: float  # s
    carried: Floats = array(3)  # these four are means over the span
    body: Floats = array(3)
    frame: Floats = array(3, 3)
    square: float


class Compass(Struct):
    iron: HardIron
    batch: Batch
    age: float
    aligned: int  # ticks in the first heading
    horizontal: float  # of the recent field
    vertical: float
    carried: Floats = array(3)  # these two as in Batch: the means of the last tick
    swept: Floats = array(3)
    delay_sum: float  # these two are the normal equation of the magnetometer's delay
    delay_weight: float
    learnt: LocalField
    candidate: LocalField
    former: LocalField  # the one that `learnt` replaced
    fits_without_offset: float  # s for which only the field as it is read has been a known one
    disturbance: float  # recent squared distance from the learnt field, over its strength squared
    usual_disturbance: float
    contradiction: Contradiction
    north_variance: float  # rad^2: the lasting error of north; 0 before it is known


class Rest(Struct):
    since: int  # time
    due: float  # s of stillness at which the bias is next measured
    rates: Floats = array(3)  # sum of the gyro's samples in this tick
    samples: int
    gyro: Trend
    accel: Trend
    mag: Trend
    lasted: float  # s, at the last measurement
    bias: Floats = array(3)  # the measurement, gyro axes
    noise: Floats = array(3, 3)


class Ground(Struct):
    frame: Floats = array(4)  # q from the body to the gyro frame, which only the gyro's errors turn
    tilt_variance: float  # these three are the filter's own, at the last tick
    heading_variance: float
    bias_variance: float
    vertical: Vertical
    compass: Compass
    shaking: float  # (m/s^2)^2: the recent mean square of the acceleration
    rest: Rest
    held: Held
    is_complete: bool  # the tilt is known, and there is no magnetometer to wait for
    last_sample: int  # time, of any sensor
    usual_change: float  # (rad/s)^2: the mean square from one gyro sample to the next
    has_spiked: bool  # the gyro's last sample was taken for a spike
    bias_restarted: int  # when a contradiction last made the filter learn the bias afresh
    was_steady: bool  # the gyro frame has stood still once, so the bias is not far beyond its prior


class GroundTuning(Struct):
    averaging_time: float
    tilt_variance: float
    field_variance: float
    field_tolerance: float
    relearn_time: float
    declination: float
    rest_time: float
    delay_sigma: float
    g_sensitivity: float
    bias_variance: float  # the prior
    scale_variance: float  # of the gyro's scale errors, where no state stands for them


def tune_ground(tuning: GroundTuning, settings: Settings) -> None:
    ground, gyro = settings.ground, settings.gyro
    for name in GroundTuning.DTYPE.names or ():
        tuning[name] = getattr(ground, name, 0.0)
    tuning.tilt_variance, tuning.field_variance = ground.tilt_sigma**2, ground.field_sigma**2
    tuning.bias_variance = gyro.bias_sigma**2
    tuning.scale_variance = 0.0 if gyro.calibrate == "full" else gyro.scale_sigma**2
