# Crassidis's magnetometer and a gyro, in a slow tumble for just over two orbits. The calibration
# is learnt on the way, and the attitude with it.
format: 1
extends: trmm_calibration
spacecraft:
  inertia: [5.0, 5.1, 2.0]
simulation:
  duration: 12000
  step: 4
  motion: tumble
  random_attitude: true
  rate: [0.004, -0.003, 0.005]
