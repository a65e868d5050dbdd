"""The truth of a simulation. The estimator never reads these."""

import math
from dataclasses import dataclass
from typing import Any

from attitude_estimation.settings.schema import section, setting

_ZERO = (0.0, 0.0, 0.0)
_LONGEST = 1e8  # s; a later stamp would be read as Unix time


def _true(what: str, unit: str) -> Any:
    return setting(None, f"True {what}; null for the stated one.", unit=unit, minimum=0)


def _exclusion(what: str) -> Any:
    text = f"No fix with the boresight (+z) this near {what}; 0 for no limit."
    return setting(0.0, text, unit="rad", minimum=0, maximum=math.pi)


@dataclass(frozen=True)
class Sensor:
    enabled: bool = setting(False, "The sensor is fitted.")
    period: float = setting(
        0.0, "A whole number of steps; 0 for every step.", unit="s", minimum=0, maximum=_LONGEST
    )
    latency: float = setting(
        0.0, "A sample is delivered this long after its stamp.", unit="s", minimum=0, maximum=3600
    )
    fault: str = setting(
        "none", "The present fault.", choices=("none", "dropout", "stuck", "spikes", "bias_step")
    )
    fault_size: tuple[float, ...] = setting(
        (),
        "Spike or step on the axes, in the sensor's unit or radians; empty for 50 sigma of noise.",
        lengths=(0, 1, 3),
    )
    spike_share: float = setting(0.05, "Share of samples that spikes hit.", minimum=0, maximum=1)


@dataclass(frozen=True)
class Gyro(Sensor):
    enabled: bool = setting(True, "The sensor is fitted.")
    arw: float | None = _true("angle random walk", "rad/s^0.5")
    rrw: float | None = _true("rate random walk", "rad/s^1.5")
    scale_walk: float | None = _true("random walk of scale and misalignment", "1/s^0.5")
    range: float | None = _true("rate of saturation", "rad/s")
    resolution: float = setting(0.0, "Step of the output; 0 for none.", unit="rad/s", minimum=0)
    bias: tuple[float, ...] = setting(_ZERO, "First bias.", unit="rad/s", lengths=(3,))
    bias_sigma: float = setting(0.0, "Spread of a drawn bias, added.", unit="rad/s", minimum=0)
    scale: tuple[float, ...] = setting(
        _ZERO, "S in reading = (I + S) rate: its diagonal, or nine numbers by rows.", lengths=(3, 9)
    )
    scale_sigma: float = setting(0.0, "Spread of a drawn diagonal of S, added.", minimum=0)
    misalignment_sigma: float = setting(0.0, "The same, off the diagonal.", unit="rad", minimum=0)


@dataclass(frozen=True)
class Magnetometer(Sensor):
    sigma: float | None = _true("noise on each axis", "T")
    bias: tuple[float, ...] = setting(
        _ZERO, "b in field = (I + D) raw - b.", unit="T", lengths=(3,)
    )
    D: tuple[float, ...] = setting(
        (0.0,) * 6, "D11, D22, D33, D12, D13, D23.", minimum=-0.9, maximum=10, lengths=(6,)
    )
    resolution: float = setting(0.0, "Step of the output; 0 for none.", unit="T", minimum=0)


@dataclass(frozen=True)
class StarTracker(Sensor):
    sigma: tuple[float, ...] = setting(
        (),
        "True noise about x, y and the boresight; empty for the stated one.",
        unit="rad",
        minimum=0,
        lengths=(0, 1, 3),
    )
    sun_exclusion: float = _exclusion("the Sun")
    earth_exclusion: float = _exclusion("the Earth's limb")
    moon_exclusion: float = _exclusion("the Moon")
    max_rate: float = setting(0.0, "No fix above it; 0 for no limit.", unit="rad/s", minimum=0)


@dataclass(frozen=True)
class SunSensor(Sensor):
    sigma: float | None = _true("noise across the direction", "rad")
    half_angle: float = setting(
        math.pi, "It sees this far from its +z axis.", unit="rad", above=0, maximum=math.pi
    )


@dataclass(frozen=True)
class Accelerometer(Sensor):
    sigma: float | None = _true("noise on each axis", "m/s^2")
    bias: tuple[float, ...] = setting(_ZERO, "Constant bias.", unit="m/s^2", lengths=(3,))


@dataclass(frozen=True)
class Slew:
    """`motion: slews` turns from rest to rest about one body axis after another."""

    rate: float = setting(math.radians(2), "Top rate.", unit="rad/s", above=0, maximum=100)
    angle: float = setting(math.pi / 2, "Size of each slew.", unit="rad", minimum=1e-6)
    ramp: float = setting(5.0, "Time to reach the top rate.", unit="s", minimum=0.001)
    pause: float = setting(20.0, "Rest before each slew.", unit="s", minimum=0)


@dataclass(frozen=True)
class Simulation:
    duration: float = setting(600.0, "Length of a run.", unit="s", above=0, maximum=_LONGEST)
    step: float = setting(0.1, "Period of the truth.", unit="s", minimum=1e-5, maximum=3600)
    seed: int = setting(0, "Decides all that is random.", minimum=0)
    start: float = setting(0.0, "The first stamp.", unit="s", minimum=0, maximum=2e9)
    start_spread: float = setting(
        0.0,
        "A run starts up to this much later along the orbit, at random.",
        unit="s",
        minimum=0,
        maximum=_LONGEST,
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
        _ZERO, "First rate of a tumble.", unit="rad/s", minimum=-100, maximum=100, lengths=(3,)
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

    slew: Slew = section(Slew)
    gyro: Gyro = section(Gyro)
    magnetometer: Magnetometer = section(Magnetometer)
    star_tracker: StarTracker = section(StarTracker)
    star_tracker2: StarTracker = section(StarTracker)
    star_tracker3: StarTracker = section(StarTracker)
    sun_sensor: SunSensor = section(SunSensor)
    accelerometer: Accelerometer = section(Accelerometer)
