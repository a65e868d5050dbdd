# The 3U CubeSat's data sheet, without the errors that this log leaves out.
gyro:
  arw: 8.7e-5 # 0.3 deg/h^0.5
  rrw: 0
  bias_sigma: 1.75e-3 # 0.1 deg/s at turn-on
  instability_sigma: 3.9e-5 # 8 deg/h
  instability_time: 300
magnetometer.sigma: 1.0e-7
