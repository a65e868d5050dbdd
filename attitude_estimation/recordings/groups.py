"""The quantities of a recording: their columns, their topics and their units."""

from dataclasses import dataclass

from attitude_estimation import sensors
from attitude_estimation.settings import Settings
from attitude_estimation.settings.inputs import Attitude, Quantity, Vector

IMU = "sensor_msgs/msg/Imu"
FIELD = "sensor_msgs/msg/MagneticField"
FIX = "sensor_msgs/msg/NavSatFix"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
VECTOR = "geometry_msgs/msg/Vector3Stamped"
WRENCH = "geometry_msgs/msg/WrenchStamped"


@dataclass(frozen=True)
class Group:
    """One quantity, and where the nodes of this package publish it."""

    dimension: str
    topic: str
    type: str
    field: str

    @property
    def is_attitude(self) -> bool:
        return self.dimension == "attitude"


# A table has the gyro's columns first, then those of the vectors.
_LISTED = sorted(
    sensors.SENSORS,
    key=lambda s: (s.group != "gyro", s.group != "mag", len(s.columns) != 3, s.tracker == 0),
)
GROUPS = {
    **{s.group: Group(s.dimension, s.topic, s.message, s.field) for s in _LISTED},
    "dipole": Group("dipole", "actuators/dipole", VECTOR, "vector"),
    "torque": Group("torque", "actuators/torque", WRENCH, "wrench.torque"),
    "wheel_h": Group("momentum", "actuators/wheel_momentum", VECTOR, "vector"),
    "ref": Group("field", "field/reference", FIELD, "magnetic_field"),
    "pos": Group("length", "orbit/odometry", ODOMETRY, "pose.pose.position"),
    "vel": Group("speed", "orbit/odometry", ODOMETRY, "twist.twist.linear"),
    "geodetic": Group("geodetic", "orbit/fix", FIX, ""),
    "true": Group("attitude", "truth/imu", IMU, "orientation"),
    "true_rate": Group("rate", "truth/imu", IMU, "angular_velocity"),
    "true_bias": Group("rate", "truth/gyro_bias", VECTOR, "vector"),
    "estimate": Group("attitude", "attitude/pose", POSE, "pose.pose.orientation"),
    "estimate_bias": Group("rate", "attitude/gyro_bias", VECTOR, "vector"),
    "mag_calibrated": Group("field", "imu/mag_calibrated", FIELD, "magnetic_field"),
}

SENSORS = tuple(s.group for s in _LISTED if s.model or s.group == "gyro")


def column_names(group: str) -> list[str]:
    """The columns of a group in a table of this package."""
    if group == "geodetic":
        return ["lat", "lon", "alt"]
    if sensor := sensors.BY_GROUP.get(group):
        return [f"{group}_{suffix}".rstrip("_") for suffix in sensor.columns]
    axes = ("qx", "qy", "qz", "qw") if GROUPS[group].is_attitude else "xyz"
    return [f"{group}_{axis}" for axis in axes]


def options(settings: Settings, group: str) -> Quantity:
    """The settings `input.GROUP`. What only this package's nodes publish has none."""
    default = Attitude() if GROUPS[group].is_attitude else Vector()
    return getattr(settings.input, group, default)
