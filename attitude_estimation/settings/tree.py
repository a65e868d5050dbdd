"""The root of the settings."""

from dataclasses import dataclass

from attitude_estimation.sensors import SENSORS
from attitude_estimation.sensors.accelerometer import Accelerometer
from attitude_estimation.sensors.common.description import Sensor
from attitude_estimation.sensors.common.stated import Direction
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.magnetometer import Magnetometer
from attitude_estimation.sensors.star_tracker import StarTracker
from attitude_estimation.sensors.thermometer import Thermometer
from attitude_estimation.settings import estimation, inputs, world
from attitude_estimation.settings.calibrator import Calibrator
from attitude_estimation.settings.ground import Ground
from attitude_estimation.settings.gyroless import Body, Gyroless
from attitude_estimation.settings.ros import Ros
from attitude_estimation.settings.schema import section, setting, with_sections
from attitude_estimation.settings.simulation import Simulation


def _as_logged(sensor: Sensor) -> type:
    return inputs.Vector if len(sensor.columns) == 3 else inputs.Scaled


@dataclass(frozen=True)
@with_sections({"wheel_h": inputs.Vector, **{s.group: _as_logged(s) for s in SENSORS}})
class Input(inputs.Input):
    """With a section for each sensor."""


@dataclass(frozen=True)
@with_sections({sensor.section: sensor.stated for sensor in SENSORS})
class Settings:
    """Every setting. Make one with `load_settings`, which checks the values."""

    filter: str = setting("ekf", "The filter in use.", choices=estimation.FILTERS)
    frame: str = setting(
        "eci", "Reference frame: GCRF, or east-north-up on the ground.", choices=("eci", "map")
    )
    epoch: str = setting("2025-01-01T00:00:00Z", "ISO 8601 date that times under 1e8 s count from.")

    gyro: Gyro = section(Gyro)
    magnetometer: Magnetometer = section(Magnetometer)
    star_tracker: StarTracker = section(StarTracker)
    star_tracker2: StarTracker = section(StarTracker)
    star_tracker3: StarTracker = section(StarTracker)
    sun_sensor: Direction = section(Direction)
    accelerometer: Accelerometer = section(Accelerometer)

    ekf: estimation.Ekf = section(estimation.Ekf)
    ukf: estimation.Ukf = section(estimation.Ukf)
    mmae: estimation.Mmae = section(estimation.Mmae)
    lmm: estimation.Lmm = section(estimation.Lmm)
    gyroless: Gyroless = section(Gyroless)
    acquisition: estimation.Acquisition = section(estimation.Acquisition)
    initial: estimation.Initial = section(estimation.Initial)
    gate: estimation.Gate = section(estimation.Gate)
    ground: Ground = section(Ground)
    timing: estimation.Timing = section(estimation.Timing)
    input: Input = section(Input)
    calibrator: Calibrator = section(Calibrator)
    ros: Ros = section(Ros)

    orbit: world.Orbit = section(world.Orbit)
    field: world.Field = section(world.Field)
    site: world.Site = section(world.Site)
    spacecraft: world.Spacecraft = section(world.Spacecraft)
    wheels: world.Wheels = section(world.Wheels)
    control: world.Control = section(world.Control)
    simulation: Simulation = section(Simulation)

    propagation: str = setting(
        "auto",
        "What carries the attitude between measurements. auto: the gyro; without one the dynamics, "
        "given an inertia, and else a kinematic model of the rate.",
        choices=("auto", "gyro", "dynamics", "kinematic"),
    )
    consider: tuple[str, ...] = setting(
        (), "Blocks that widen the covariance and are never corrected, such as magnetometer.model."
    )
    body: Body = section(Body)
    thermometer: Thermometer = section(Thermometer)

    def __hash__(self) -> int:
        """Of a part only. Small caches look settings up several times in each simulated run."""
        return hash((self.filter, self.gyro, self.magnetometer, self.star_tracker))
