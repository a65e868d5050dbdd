"""Private. A file for each sensor: settings, errors, measurement, simulation, columns and topic.

`SENSORS` is the one list of them. Start with `common/description`, then read `sun_sensor`.
"""

from attitude_estimation.sensors import (
    accelerometer,
    earth_sensor,
    gyro,
    magnetometer,
    photodiodes,
    star_tracker,
    sun_sensor,
    thermometer,
)

# Samples of one stamp are taken in this order. Those that measure the attitude follow the gyro.
SENSORS = (
    thermometer.THERMOMETER,
    gyro.GYRO,
    *star_tracker.STAR_TRACKERS,
    sun_sensor.SUN_SENSOR,
    earth_sensor.EARTH_SENSOR,
    photodiodes.PHOTODIODES,
    accelerometer.ACCELEROMETER,
    magnetometer.MAGNETOMETER,
)
BY_GROUP = {sensor.group: sensor for sensor in SENSORS}
SECTIONS = {sensor.group: sensor.section for sensor in SENSORS}
