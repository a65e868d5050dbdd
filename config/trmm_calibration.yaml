# Crassidis's study: eight hours of TRMM, with a magnetometer that needs calibrating.
# The gyro, which calibration does not use, is Challa's.
format: 1
epoch: 2004-01-01T00:00:00Z # the paper gives no date
orbit:
  altitude: 402.0e3
  inclination: 0.6108652382 # 35 deg
field:
  degree: 10
gyro:
  arw: 3.1623e-7
  rrw: 3.1623e-10
  bias_sigma: 4.8481368e-6 # 1 deg/h
magnetometer:
  sigma: 5.0e-8
  calibration: online
simulation:
  duration: 28800
  step: 10
  motion: earth_pointing
  gyro:
    bias_sigma: 4.8481368e-6
  magnetometer:
    enabled: true
    bias: [5.0e-6, 3.0e-6, 6.0e-6]
    D: [0.05, 0.1, 0.05, 0.05, 0.05, 0.05]
