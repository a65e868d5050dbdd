extends: nadir_control.yaml
gyro.thermal_sigma: 1.45e-5 # 3 deg/h a kelvin
magnetometer:
  bias_sigma: 5.0e-7
  model_sigma: 9.0e-8
  model_time: 200
