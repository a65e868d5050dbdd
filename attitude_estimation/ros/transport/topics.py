"""The topics of the graph, as plain data. Relative names follow the node's namespace."""

from dataclasses import dataclass

from attitude_estimation.sensors import SENSORS

BODY_FRAME = "base_link"

IMU_TYPE = "sensor_msgs/msg/Imu"
FIELD_TYPE = "sensor_msgs/msg/MagneticField"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
POSE_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"
VECTOR_TYPE = "geometry_msgs/msg/Vector3Stamped"
WRENCH_TYPE = "geometry_msgs/msg/WrenchStamped"
LIST_TYPE = "sensor_msgs/msg/Joy"
TF_TYPE = "tf2_msgs/msg/TFMessage"


@dataclass(frozen=True)
class Topic:
    """`frames` are the header's frame and the child's: `reference`, `body`, or a sensor's name."""

    name: str
    type: str
    frames: tuple[str, ...] = ("body",)


_REFERENCE = ("reference",)

CLOCK = Topic("/clock", "rosgraph_msgs/msg/Clock", ())
TRUTH = Topic("truth/imu", IMU_TYPE)
TRUE_BIAS = Topic("truth/gyro_bias", VECTOR_TYPE, ("gyro",))
ORBIT = Topic("orbit/odometry", ODOMETRY_TYPE, _REFERENCE * 2)
FIX = Topic("orbit/fix", "sensor_msgs/msg/NavSatFix")
RECEIVER = Topic("orbit/receiver", ODOMETRY_TYPE)
REFERENCE_FIELD = Topic("field/reference", FIELD_TYPE, _REFERENCE)

# By group. A pose is in the reference frame, and the accelerometer shares the gyro's message.
SENSOR_TOPICS = {
    s.group: Topic(s.topic, s.message, _REFERENCE if s.message == POSE_TYPE else (s.section,))
    for s in SENSORS
    if s.group != "accel"
}
GYRO, MAG, SUN = (SENSOR_TOPICS[group] for group in ("gyro", "mag", "sun"))
STARS = {s.group: SENSOR_TOPICS[s.group] for s in SENSORS if s.tracker}

MAG_CALIBRATED = Topic("imu/mag_calibrated", FIELD_TYPE, ("magnetometer",))
MAG_BIAS = Topic("imu/mag_bias", FIELD_TYPE, ("magnetometer",))

POSE = Topic("attitude/pose", POSE_TYPE, _REFERENCE)
ODOMETRY = Topic("attitude/odometry", ODOMETRY_TYPE, ("reference", "body"))
IMU = Topic("imu/data", IMU_TYPE)
GYRO_BIAS = Topic("attitude/gyro_bias", VECTOR_TYPE, ("gyro",))
TF = Topic("/tf", TF_TYPE, ("reference", "body"))

TORQUE = Topic("actuators/torque", WRENCH_TYPE)
DIPOLE = Topic("actuators/dipole", VECTOR_TYPE)
WHEEL_STATES = Topic("joint_states", "sensor_msgs/msg/JointState", ())
WHEEL_MOMENTUM = Topic("actuators/wheel_momentum", VECTOR_TYPE)

DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", ())

# Not /clock: `ros2 bag play --clock` makes its own.
RECORDED = (
    *(TRUTH, TRUE_BIAS, ORBIT, REFERENCE_FIELD, *SENSOR_TOPICS.values()),
    *(MAG_CALIBRATED, MAG_BIAS, POSE, ODOMETRY, IMU, GYRO_BIAS, TORQUE, DIPOLE),
    *(WHEEL_MOMENTUM, DIAGNOSTICS),
)
