"""How gravity and the local magnetic field are used on the ground (`frame: map`)."""

import math
from dataclasses import dataclass

from attitude_estimation.settings.schema import setting


@dataclass(frozen=True)
class Ground:
    averaging_time: float = setting(
        1.0, "Accelerations quicker than this are averaged out.", unit="s", minimum=0.1, maximum=100
    )
    tilt_sigma: float = setting(
        0.004, "Lasting error of the vertical that the accelerometer shows.", unit="rad", above=0
    )
    field_sigma: float = setting(
        0.008, "Lasting error of an undisturbed field, as a share of its strength.", above=0
    )
    field_tolerance: float = setting(
        0.1, "A field that differs from the learnt one by this share is not used.", above=0
    )
    relearn_time: float = setting(
        20.0, "A new field or direction is believed once it has held this long.", unit="s", above=0
    )
    declination: float = setting(
        0.0,
        "Magnetic north lies this far east of the frame's y axis.",
        unit="rad",
        minimum=-math.pi,
        maximum=math.pi,
    )
    rest_time: float = setting(
        1.5, "Stillness this long measures the gyro's bias; 0 for never.", unit="s", minimum=0
    )
    g_sensitivity: float = setting(
        2e-4, "Error of the gyro for each unit of acceleration.", unit="rad s/m", minimum=0
    )
    delay_sigma: float = setting(
        0.002, "Error of the gyro's stamps, its own filter's delay included.", unit="s", minimum=0
    )
