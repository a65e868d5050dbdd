"""The layouts of devices and data sets whose names leave out a unit, a role or the axes.

Those that say everything, as phyphox and x-io do, are read by the general rules of `tables`.
Of several layouts that give one group, the earlier is preferred.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from attitude_estimation.rotations import multiply
from attitude_estimation.samples import Floats

_HALF_TURN_ABOUT_X = np.array([1.0, 0.0, 0.0, 0.0])
_ENU_FROM_NED = np.array([0.5**0.5, 0.5**0.5, 0.0, 0.0])


@dataclass(frozen=True)
class Layout:
    title: str
    groups: Mapping[str, tuple[tuple[str, ...], str]]  # columns in the order xyzw, and their unit
    time: tuple[str, str] = ("", "")  # the column and its unit
    name: str = ""  # a pattern for the file's stem, or for the message of an autopilot
    needs: tuple[str, ...] = ()  # further columns by which it is known
    tick: float = 0.0  # seconds, of a time that is a counter
    least_ticks: int = 0  # between two rows
    is_frd: bool = False


def from_frd(values: Floats) -> Floats:
    """Vectors or attitudes of an autopilot, on the axes of ROS."""
    if values.shape[1] == 4:
        return multiply(multiply(_ENU_FROM_NED, values), _HALF_TURN_ABOUT_X)
    return values * [1.0, -1.0, -1.0]


def _names(pattern: str, axes: str = "xyz", unit: str = "") -> tuple[tuple[str, ...], str]:
    return tuple(map(pattern.format, axes)), unit


def _px4(message: str, **groups: tuple[tuple[str, ...], str]) -> Layout:
    return Layout("PX4", groups, ("timestamp", "us"), message and f"(.*_)?{message}_0", is_frd=True)


def _ardupilot(message: str, **groups: tuple[tuple[str, ...], str]) -> Layout:
    return Layout("ArduPilot", groups, ("TimeUS", "us"), f"({message})(_0)?", is_frd=True)


def _phone(file: str, group: str, unit: str) -> Layout:
    groups = {group: _names("{}", unit=unit)}
    return Layout(SENSOR_LOGGER, groups, ("time", "ns"), file, ("seconds_elapsed",))


def _xsens(rate: str, quaternion: str = "xyzw") -> dict[str, tuple[tuple[str, ...], str]]:
    return {
        "gyro": _names("Gyr_{}", unit=rate),
        "accel": _names("Acc_{}"),
        "mag": _names("Mag_{}", unit="a.u."),
        "estimate": _names("Quat_{}" if quaternion == "xyzw" else "Quat_q{}", quaternion),
    }


SENSOR_LOGGER = "Sensor Logger"
_PX4_SENSORS = {
    "gyro": _names("gyro_rad[{}]", "012"),
    "accel": _names("accelerometer_m_s2[{}]", "012"),
    "mag": _names("magnetometer_ga[{}]", "012", "G"),
}
PX4 = (
    _px4("sensor_combined", **_PX4_SENSORS),
    _px4("vehicle_magnetometer", mag=_PX4_SENSORS["mag"]),
    _px4("", **_PX4_SENSORS),
    _px4("vehicle_attitude", estimate=_names("q[{}]", "1230")),
    _px4("vehicle_attitude_groundtruth", true=_names("q[{}]", "1230")),
    _px4("sensor_gyro", gyro=_names("{}")),
    _px4("sensor_accel", accel=_names("{}")),
    _px4("sensor_mag", mag=_names("{}", unit="G")),
)
ARDUPILOT = (
    _ardupilot("IMU", gyro=_names("Gyr{}", "XYZ"), accel=_names("Acc{}", "XYZ")),
    _ardupilot("MAG", mag=_names("Mag{}", "XYZ", "mG")),
    # The EKF's own attitude is the IMU's, where ATT is turned by the vehicle's trim.
    _ardupilot("XKQ1?|NKQ1?", estimate=_names("Q{}", "2341")),
    _ardupilot("ATT", estimate=(("Yaw", "Pitch", "Roll"), "")),
)
_EUROC_TRUTH = {"true": _names("q_RS_{}", "xyzw"), "true_bias": _names("b_w_RS_S_{}")}
_FINE = ("SampleTimeFine", "")
TABLES = (
    Layout("EuRoC", {"gyro": _names("w_RS_S_{}"), "accel": _names("a_RS_S_{}")}),
    Layout("EuRoC", _EUROC_TRUTH, needs=("b_w_RS_S_x",)),
    Layout("EuRoC", _EUROC_TRUTH),  # of the markers, whose axes need not be the IMU's
    *PX4,
    _phone("Gyroscope", "gyro", "rad/s"),
    _phone("GyroscopeUncalibrated", "gyro", "rad/s"),
    _phone("Magnetometer", "mag", "uT"),
    _phone("MagnetometerUncalibrated", "mag", "uT"),
    _phone("TotalAcceleration", "accel", "m/s^2"),
    _phone("Accelerometer", "accel", "m/s^2"),
    Layout("Xsens DOT", _xsens("deg/s"), _FINE, tick=1e-6, least_ticks=4000),
    Layout("Xsens", _xsens("rad/s", "1230"), _FINE, tick=1e-4, least_ticks=1),
    Layout("Xsens", _xsens("rad/s", "1230"), needs=("PacketCounter", "Gyr_X")),
    Layout("Xsens", _xsens("rad/s"), needs=("Counter", "Gyr_X", "Acc_X")),
)
