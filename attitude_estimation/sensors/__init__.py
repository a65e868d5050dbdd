"""Private. One model a sensor, for the nodes and for offline simulation alike."""

from attitude_estimation.sensors.accelerometer import Accelerometer
from attitude_estimation.sensors.base import Sensor, Truth, random_numbers, step_of
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.magnetometer import Magnetometer
from attitude_estimation.sensors.star_tracker import StarTracker
from attitude_estimation.sensors.sun_sensor import SunSensor

__all__ = ["MODELS", "Gyro", "Sensor", "Truth", "random_numbers", "step_of"]

MODELS: dict[str, type[Sensor]] = {
    "gyro": Gyro,
    "mag": Magnetometer,
    "star": StarTracker,
    "star2": StarTracker,
    "star3": StarTracker,
    "sun": SunSensor,
    "accel": Accelerometer,
}
