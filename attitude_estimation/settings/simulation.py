"""The truth of a simulation. The estimator never reads these."""

import math
from dataclasses import dataclass

from attitude_estimation.sensors import SENSORS
from attitude_estimation.sensors.common.stated import LONGEST, ZERO
from attitude_estimation.sensors.gyro import TrueGyro
from attitude_estimation.sensors.magnetometer import TrueMagnetometer
from attitude_estimation.sensors.star_tracker import TrueStarTracker
from attitude_estimation.sensors.thermometer import TrueThermometer
from attitude_estimation.settings.schema import section, setting, with_sections


@dataclass(frozen=True)
class Slew:
    """`motion: slews` turns from rest to rest about one body axis after another."""

    rate: float = setting(math.radians(2), "Top rate.", unit="rad/s", above=0, maximum=100)
    angle: float = setting(math.pi / 2, "Size of each slew.", unit="rad", minimum=1e-6)
    ramp: float = setting(5.0, "Time to reach the top rate.", unit="s", minimum=0.001)
    pause: float = setting(20.0, "Rest before each slew.", unit="s", minimum=0)


@dataclass(frozen=True)
@with_sections({sensor.section: sensor.actual for sensor in SENSORS})
class Simulation:
    duration: float = setting(600.0, "Length of a run.", unit="s", above=0, maximum=LONGEST)
    step: float = setting(0.1, "Period of the truth.", unit="s", minimum=1e-5, maximum=3600)
    seed: int = setting(0, "Decides all that is random.", minimum=0)
    start: float = setting(0.0, "The first stamp.", unit="s", minimum=0, maximum=2e9)
    start_spread: float = setting(
        0.0,
        "A run starts up to this much later along the orbit, at random.",
        unit="s",
        minimum=0,
        maximum=LONGEST,
    )
    motion: str = setting(
        "inertial",
        "The first three are followed exactly. A tumble obeys the torques, as does any run with a "
        "controller.",
        choices=("earth_pointing", "inertial", "slews", "tumble"),
    )
    attitude: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0, 1.0),
        "First attitude; for earth_pointing, relative to the orbital frame.",
        lengths=(4,),
        nonzero=True,
    )
    random_attitude: bool = setting(False, "Draw that attitude, evenly over all rotations.")
    rate: tuple[float, ...] = setting(
        ZERO, "First rate of a tumble.", unit="rad/s", minimum=-100, maximum=100, lengths=(3,)
    )
    random_rate: float = setting(
        0.0,
        "Draw that rate: any direction, and evenly up to this size.",
        unit="rad/s",
        minimum=0,
        maximum=100,
    )
    inertia: tuple[float, ...] = setting(
        (), "True inertia; empty for spacecraft.inertia.", unit="kg m^2", lengths=(0, 3, 9)
    )
    torque_noise: float = setting(
        0.0, "Density of a white disturbance torque.", unit="N m s^0.5", minimum=0
    )
    schedule: tuple[str, ...] = setting(
        (), "Timed changes of settings, each as 'SECONDS KEY=VALUE', counted from the start."
    )

    errors: tuple[str, ...] = setting(
        (),
        "True errors, each as 'BLOCK=VALUES', or as 'BLOCK_sigma=SIZE' to draw it. Any other block "
        "is drawn at its stated size.",
    )

    slew: Slew = section(Slew)
    gyro: TrueGyro = section(TrueGyro)
    magnetometer: TrueMagnetometer = section(TrueMagnetometer)
    star_tracker: TrueStarTracker = section(TrueStarTracker)
    thermometer: TrueThermometer = section(TrueThermometer)
