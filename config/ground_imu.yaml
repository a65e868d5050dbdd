# A robot or an air-bearing table with a MEMS gyro, accelerometer and magnetometer.
# The noises are those of a consumer-grade part. See docs/ground.md.
format: 1
frame: map
gyro:
  arw: 2.0e-4 # 0.011 deg/s/sqrt(Hz)
  rrw: 6.0e-5 # the bias wanders 0.2 deg/s in an hour
  bias_sigma: 0.015 # 0.9 deg/s
  scale_sigma: 0.003
accelerometer:
  sigma: 0.05
magnetometer:
  sigma: 6.0e-7
  error_time: 10.0
initial:
  rate_sigma: 1.0
timing:
  angular_acceleration: 3.0
