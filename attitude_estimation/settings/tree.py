"""The root of the settings."""

from dataclasses import dataclass

from attitude_estimation.settings import estimation, sensors, world
from attitude_estimation.settings.calibrator import Calibrator
from attitude_estimation.settings.ground import Ground
from attitude_estimation.settings.gyroless import Gyroless
from attitude_estimation.settings.inputs import Input
from attitude_estimation.settings.ros import Ros
from attitude_estimation.settings.schema import section, setting
from attitude_estimation.settings.simulation import Simulation


@dataclass(frozen=True)
class Settings:
    """Every setting. Make one with `load_settings`, which checks the values."""

    filter: str = setting("ekf", "The filter in use.", choices=estimation.FILTERS)
    frame: str = setting(
        "eci", "Reference frame: GCRF, or east-north-up on the ground.", choices=("eci", "map")
    )
    epoch: str = setting("2025-01-01T00:00:00Z", "ISO 8601 date that times under 1e8 s count from.")

    gyro: sensors.Gyro = section(sensors.Gyro)
    magnetometer: sensors.Magnetometer = section(sensors.Magnetometer)
    star_tracker: sensors.StarTracker = section(sensors.StarTracker)
    star_tracker2: sensors.StarTracker = section(sensors.StarTracker)
    star_tracker3: sensors.StarTracker = section(sensors.StarTracker)
    sun_sensor: sensors.SunSensor = section(sensors.SunSensor)
    accelerometer: sensors.Accelerometer = section(sensors.Accelerometer)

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
    control: world.Control = section(world.Control)
    simulation: Simulation = section(Simulation)
