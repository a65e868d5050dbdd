"""What the loop remembers beside the filter, and the settings in the form that it reads."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from attitude_estimation import rotations
from attitude_estimation.estimator.events import ACCEL, GYRO, MAG, STAR, SUN
from attitude_estimation.estimator.ground_state import GROUND, GROUND_TUNING, tune_ground
from attitude_estimation.estimator.loads import LOADS
from attitude_estimation.estimator.window import WINDOW
from attitude_estimation.filters.bank import BANK
from attitude_estimation.filters.catalog import Design, falls_back
from attitude_estimation.filters.state import OBSERVATION, STEP
from attitude_estimation.jit import Records, record
from attitude_estimation.samples import NEVER
from attitude_estimation.settings import Settings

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
    loads=LOADS,
    sun=3,
    sensors=[SENSOR, MAG + 1],
    window=WINDOW,
    ground=GROUND,
    gate_armed=bool,
    passes=int,  # measurements in a row inside the gate
    last_fix=int,
    last_fused=int,
    fusing_period=float,  # s
    drift=float,  # rad/s at which the rejected fixes moved away
    failed_steps=int,
    restarts=int,
    bias_doubt=float,  # factor on the bias prior's variance at the next restart
    rate_doubt=float,  # the same for the rate, without a gyro
    first_time=int,  # of the first usable measurement
    tracking_since=int,
    rows=int,
    row_due=bool,
    row_time=int,
    previous_q=4,
    latest_row=int,  # the newest that is not an extrapolation
    rate_variance=3,
    innovations=int,
    tape=int,
)

TUNING = record(
    bank=BANK,
    uses_gyro=bool,
    instantaneous=bool,
    may_fall_back=bool,  # on `gyroless`, when the gyro dies
    fallen_back=bool,
    adapts_model=bool,
    wheel_momentum=3,  # at the start
    acquires=bool,
    on_ground=bool,
    details=bool,
    tapes=bool,
    gate=float,
    patience=int,
    angular_acceleration=float,
    rate_sigma=float,
    arw_variance=float,
    mounting=(MAG + 1, 3, 3),  # by kind of event
    body_in_sensor=(MAG + 1, 4),
    noise=(MAG + 1, 3, 3),  # body axes
    range=MAG + 1,
    dipole_coupling=(3, 3),
    calibrated=bool,
    error_time=float,
    ground=GROUND_TUNING,
)


def start_track(tracks: Records) -> None:
    """Make a zeroed track that of an estimator which has seen nothing."""
    for name in ("now", "filter_time", "last_fix", "last_fused", "row_time", "tracking_since"):
        tracks[name] = NEVER
    for name in ("last_time", "last_used"):
        tracks["sensors"][name] = NEVER
    tracks["gyro"]["time"] = tracks["field"]["time"] = NEVER
    tracks["latest_row"], tracks["bias_doubt"], tracks["rate_doubt"] = -1, 1.0, 1.0
    tracks["previous_q"] = rotations.IDENTITY


def tune(settings: Settings, design: Design) -> Records:
    """One TUNING."""
    tunings = np.zeros(1, TUNING)
    tunings["bank"] = design.bank
    tuning = tunings[0]
    tuning.uses_gyro = design.uses_gyro
    tuning.may_fall_back = design.uses_gyro and falls_back(settings)
    tuning.adapts_model = settings.gyroless.adaptive
    tuning.wheel_momentum = settings.spacecraft.wheel_momentum
    tuning.acquires = settings.acquisition.enabled
    tuning.on_ground = settings.frame == "map"
    tuning.gate = chdtri(3, settings.gate.false_alarms) if settings.gate.enabled else np.inf
    tuning.patience = settings.gate.patience
    tuning.angular_acceleration = settings.timing.angular_acceleration
    tuning.rate_sigma = settings.initial.rate_sigma
    tuning.arw_variance = settings.gyro.arw**2

    magnetometer = settings.magnetometer
    trackers = settings.star_tracker, settings.star_tracker2, settings.star_tracker3
    sensors: dict[int, tuple[tuple[float, ...], ArrayLike]] = {
        GYRO: (settings.gyro.mounting, 0.0),
        SUN: (settings.sun_sensor.mounting, settings.sun_sensor.sigma),
        ACCEL: (settings.accelerometer.mounting, settings.accelerometer.sigma),
        MAG: (magnetometer.mounting, magnetometer.sigma),
        **{STAR + k: (tracker.mounting, tracker.sigma) for k, tracker in enumerate(trackers)},
    }
    q_body_sensor = rotations.normalize([mounting for mounting, _ in sensors.values()])
    tuning.body_in_sensor[list(sensors)] = rotations.conjugate(q_body_sensor)
    tuning.mounting[list(sensors)] = rotations.to_matrix(q_body_sensor)
    for kind, (_, sigma) in sensors.items():
        tuning.noise[kind] = tuning.mounting[kind] * np.square(sigma) @ tuning.mounting[kind].T

    tuning.range[GYRO] = settings.gyro.range or np.inf
    tuning.range[MAG] = magnetometer.range or np.inf
    tuning.calibrated = magnetometer.calibration != "none"
    if tuning.calibrated:  # then the rods' field is gone, and the range no longer applies
        tuning.range[MAG] = np.inf
    else:
        tuning.dipole_coupling = np.reshape(magnetometer.dipole_coupling, (3, 3))
    tuning.error_time = magnetometer.error_time
    tuning.instantaneous = settings.gyro.sampling == "instantaneous"
    tune_ground(tuning.ground, settings)
    return tunings
