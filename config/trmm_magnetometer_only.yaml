# Challa's study: TRMM points at the Earth for seven orbits, with only a gyro and a magnetometer.
# Each seed starts somewhere in the first three orbits and draws its own gyro bias.
format: 1
epoch: 2015-01-01T00:00:00Z # the paper gives no date
orbit:
  altitude: 350.0e3
  inclination: 0.6108652382 # 35 deg
  j2: false # the paper's period, 5492.3 s, is Kepler's
field:
  degree: 10
gyro:
  arw: 3.1623e-7
  rrw: 3.1623e-10
  bias_sigma: 9.6962736e-5 # 20 deg/h, the loosest prior of the paper
magnetometer:
  sigma: 5.0e-8
simulation:
  duration: 38500
  step: 10
  start_spread: 16477
  motion: earth_pointing
  gyro:
    bias_sigma: 2.4240684e-5 # 5 deg/h, the largest of the paper
  magnetometer:
    enabled: true
