extends: slow_online.yaml
gyro:
  sampling: instantaneous
  calibrate: full
  scale_sigma: 0.005
magnetometer:
  bias_sigma: 1.0e-5
  matrix_sigma: 0.03
