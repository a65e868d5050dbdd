extends: tumble_online.yaml
gyro.thermal_sigma: 0 # this log has no temperature
magnetometer.mounting_sigma: 0.0175 # 1 deg
