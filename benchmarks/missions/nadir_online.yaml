extends: nadir_mag.yaml
magnetometer:
  calibration: online
  bias_sigma: 5.0e-6
  matrix_sigma: 0.02
