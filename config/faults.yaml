# The sound flight that `reproduce faults` damages: a free tumble, so that gyroless can follow it
# too, with every kind of sensor and a star tracker that is always in view.
format: 1
orbit:
  altitude: 500.0e3
  inclination: 0.9
spacecraft:
  inertia: [5.0, 5.1, 2.0]
gyro:
  range: 0.5
magnetometer:
  range: 2.0e-4
simulation:
  duration: 240
  step: 0.1
  start: 1000 # so that a stamp of zero is a wrong one
  start_spread: 5700
  motion: tumble
  random_attitude: true
  random_rate: 0.05235988 # 3 deg/s
  gyro:
    bias_sigma: 1.0e-3
  magnetometer:
    enabled: true
    period: 1
  star_tracker:
    enabled: true
    period: 1
  sun_sensor:
    enabled: true
    period: 1
