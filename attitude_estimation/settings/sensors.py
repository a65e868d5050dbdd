"""What the estimator is told about the sensors. The default gyro and tracker are Lam's."""

from dataclasses import dataclass
from typing import Any

from attitude_estimation.settings.schema import setting


def _mounting() -> Any:
    return setting(
        (0.0, 0.0, 0.0, 1.0),
        "Quaternion (x, y, z, w) that turns sensor axes into body axes.",
        lengths=(4,),
        nonzero=True,
    )


@dataclass(frozen=True)
class Gyro:
    arw: float = setting(2.908882e-5, "Angle random walk.", unit="rad/s^0.5", minimum=0)
    rrw: float = setting(3.162278e-10, "Rate random walk.", unit="rad/s^1.5", minimum=0)
    scale_walk: float = setting(
        0.0, "Random walk of the scale and misalignment errors.", unit="1/s^0.5", minimum=0
    )
    bias_sigma: float = setting(1e-3, "Prior on the bias.", unit="rad/s", above=0)
    scale_sigma: float = setting(1e-3, "Prior on scale and misalignment.", above=0, maximum=0.5)
    calibrate: str = setting(
        "bias",
        "What to estimate: 6, 9 or 15 states.",
        choices=("bias", "scale", "full"),
    )
    sampling: str = setting(
        "mean",
        "A sample is the mean rate over the step that ends at its stamp, or the rate at its stamp.",
        choices=("mean", "instantaneous"),
    )
    range: float = setting(
        0.0, "Rate at which an axis saturates; 0 if it does not.", unit="rad/s", minimum=0
    )
    mounting: tuple[float, ...] = _mounting()


@dataclass(frozen=True)
class Magnetometer:
    sigma: float = setting(5e-8, "Noise on each axis, model error included.", unit="T", above=0)
    calibration: str = setting("none", "none, online, or a calibration file.", path=True)
    error_time: float = setting(
        3600.0, "How long an error of the calibration stays alike.", unit="s", minimum=0
    )
    dipole_coupling: tuple[float, ...] = setting(
        (0.0,) * 9,
        "Field at the sensor, in its axes, for each unit of torque-rod dipole; by rows.",
        unit="T/(A m^2)",
        lengths=(9,),
    )
    range: float = setting(
        0.0, "Field at which an axis saturates; 0 if it does not.", unit="T", minimum=0
    )
    mounting: tuple[float, ...] = _mounting()


@dataclass(frozen=True)
class StarTracker:
    sigma: tuple[float, ...] = setting(
        (1.745329e-5,),
        "Noise about the tracker's axes: one number or three.",
        unit="rad",
        above=0,
        lengths=(1, 3),
    )
    mounting: tuple[float, ...] = _mounting()


@dataclass(frozen=True)
class SunSensor:
    sigma: float = setting(5e-3, "Noise across the direction.", unit="rad", above=0)
    mounting: tuple[float, ...] = _mounting()


@dataclass(frozen=True)
class Accelerometer:
    sigma: float = setting(0.05, "Noise on each axis.", unit="m/s^2", above=0)
    mounting: tuple[float, ...] = _mounting()
