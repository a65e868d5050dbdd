extends: nadir_online.yaml
gyro.thermal_sigma: 0 # this log has no temperature
