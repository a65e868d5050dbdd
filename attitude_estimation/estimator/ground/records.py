"""What the estimator remembers on the ground, and its `ground` settings as the loop reads them."""

from attitude_estimation.settings import Settings
from attitude_estimation.structs import Record, record

TICK = 0.1  # s: samples are averaged this long into one observation

# The samples of one vector since its last tick.
BATCH = record(
    opened=int,  # time
    count=int,
    carried=3,  # their sum in the gyro frame
    swept=3,  # the same of rate x sample, which is what a delay adds
    frames=4,  # the sum of their `GROUND.frame`
    raw=3,  # and in body axes
)

# A least-squares line through a vector's ticks.
TREND = record(count=int, t=float, tt=float, v=3, tv=3, vv=float)

VERTICAL = record(
    batch=BATCH,
    age=float,  # s of samples that the average has seen
    average=3,  # m/s^2, gyro frame
    slope=3,  # m/s^3
    settled=3,  # a slower average still
    swell=3,  # the slow part of their difference
    unrest=float,  # rad^2: how much the average has been moving about
    contradicted=float,  # s for which it has contradicted the estimate
)

# A magnetic field, whichever way north is.
LOCAL_FIELD = record(
    horizontal=float,
    vertical=float,
    weight=float,  # s of samples in that mean
    held=float,  # s for which it has been seen
    proven=float,  # s of those in which the body turned
)

HARD_IRON = record(
    offset=3,  # body axes: taken off each sample
    confirmed=bool,  # a turn has shown that nothing more needs to be
    ticks=int,
    span=float,  # s
    carried=3,  # these four are means over the span
    body=3,
    frame=(3, 3),
    square=float,
)

COMPASS = record(
    iron=HARD_IRON,
    batch=BATCH,
    age=float,
    aligned=int,  # ticks in the first heading
    horizontal=float,  # of the recent field
    vertical=float,
    carried=3,  # these two as in BATCH: the means of the last tick
    swept=3,
    delay_sum=float,  # these two are the normal equation of the magnetometer's delay
    delay_weight=float,
    learnt=LOCAL_FIELD,
    candidate=LOCAL_FIELD,
    disturbance=float,  # recent squared distance from the learnt field, over its strength squared
    usual_disturbance=float,
    contradicted=float,
    north_variance=float,  # rad^2: the lasting error of north; 0 before it is known
)

REST = record(
    since=int,  # time
    due=float,  # s of stillness at which the bias is next measured
    rates=3,  # sum of the gyro's samples in this tick
    samples=int,
    gyro=TREND,
    accel=TREND,
    mag=TREND,
    bias=3,  # the measurement, gyro axes
    noise=(3, 3),
)

GROUND = record(
    active=bool,  # an accelerometer has been heard
    frame=4,  # q from the body to the gyro frame, which only the gyro's errors turn
    tilt_variance=float,  # these three are the filter's own, at the last tick
    heading_variance=float,
    bias_variance=float,
    vertical=VERTICAL,
    compass=COMPASS,
    shaking=float,  # (m/s^2)^2: the recent mean square of the acceleration
    rest=REST,
)

GROUND_TUNING = record(
    averaging_time=float,
    tilt_variance=float,
    field_variance=float,
    field_tolerance=float,
    relearn_time=float,
    declination=float,
    rest_time=float,
    delay_sigma=float,
    g_sensitivity=float,
    scale_variance=float,  # of the gyro's scale errors, where no state stands for them
)


def tune_ground(tuning: Record, settings: Settings) -> None:
    """Fill one GROUND_TUNING."""
    ground, gyro = settings.ground, settings.gyro
    for name in GROUND_TUNING.names or ():
        tuning[name] = getattr(ground, name, 0.0)
    tuning.tilt_variance, tuning.field_variance = ground.tilt_sigma**2, ground.field_sigma**2
    tuning.scale_variance = 0.0 if gyro.calibrate == "full" else gyro.scale_sigma**2
