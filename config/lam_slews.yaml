# Lam's study: slews at 6 deg/s, with gyro scale and misalignment errors of 1,000 ppm.
# The paper gives no slew profile; this one turns about each axis and back, with rests between.
format: 1
gyro:
  arw: 2.908882e-5 # 0.1 deg/sqrt(h)
  rrw: 3.162278e-10
  bias_sigma: 4.8481368e-6 # 1 deg/h
  scale_sigma: 1.0e-3
  calibrate: full
star_tracker:
  sigma: 1.745329e-5 # 0.001 deg
simulation:
  duration: 600
  step: 0.01
  motion: slews
  random_attitude: true
  slew:
    rate: 0.1047197551 # 6 deg/s
    angle: 1.5707963268
    ramp: 5
    pause: 15
  gyro:
    bias_sigma: 4.8481368e-6
    scale_sigma: 1.0e-3
    misalignment_sigma: 1.0e-3
  star_tracker:
    enabled: true
    period: 1
