"""The parameters of imu_filter_madgwick, with its defaults."""

from dataclasses import dataclass

from attitude_estimation.settings.schema import setting

LIVE = ("gain", "zeta", "mag_bias_x", "mag_bias_y", "mag_bias_z", "orientation_stddev")
WITHOUT_EFFECT = ("gain", "zeta")


@dataclass(frozen=True)
class FilterParameters:
    use_mag: bool = setting(True, "Take the heading from imu/mag.")
    world_frame: str = setting("enu", "Axes of the world: enu, ned or nwu.")
    fixed_frame: str = setting("odom", "The world's name on /tf.")
    publish_tf: bool = setting(True, "Publish the orientation on /tf.")
    reverse_tf: bool = setting(False, "Make the IMU's frame the parent of the fixed one.")
    constant_dt: float = setting(
        0.0, "Time between samples; 0 to go by their stamps.", unit="s", maximum=3600
    )
    remove_gravity_vector: bool = setting(False, "Take gravity off the published acceleration.")
    publish_debug_topics: bool = setting(False, "Publish imu/rpy/filtered and imu/rpy/raw.")
    stateless: bool = setting(False, "Publish what each sample of gravity and the field gives.")
    yaw_offset: float = setting(0.0, "Added to the yaw of imu/data.", unit="rad")
    declination: float = setting(0.0, "Taken off the yaw of imu/data.", unit="rad")
    mag_bias_x: float = setting(0.0, "Taken off the field's x, in the unit of imu/mag.")
    mag_bias_y: float = setting(0.0, "Taken off the field's y, in the unit of imu/mag.")
    mag_bias_z: float = setting(0.0, "Taken off the field's z, in the unit of imu/mag.")
    orientation_stddev: float = setting(
        0.0, "Stated in place of the estimator's own covariance, unless 0.", unit="rad", minimum=0
    )
    gain: float = setting(0.1, "No effect: the gain follows from the sensors' noise.")
    zeta: float = setting(0.0, "No effect: the gyro's bias is always estimated.")
