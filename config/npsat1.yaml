# Sekhavat's orbit case: NPSAT1 tumbles in a tilted dipole's field, with only a magnetometer.
# The paper's angles are taken as yaw, pitch and roll from the orbital frame; it gives no noise
# and no sampling period. initial.* is its first guess, for acquisition.enabled=false.
format: 1
filter: gyroless
orbit:
  altitude: 599863 # a radius of 6978 km
  inclination: 0.6178465552 # 35.4 deg
  j2: false
field:
  model: dipole
spacecraft:
  inertia: [5.0, 5.1, 2.0]
magnetometer:
  sigma: 5.0e-8
initial:
  attitude: [-0.45865, 0.0, 0.0, 0.888617] # 90 deg about each axis
  attitude_sigma: 0.6
  rate: [0.004, 0.06, 0.04]
  rate_sigma: 0.03
simulation:
  duration: 5802 # one orbit
  step: 2
  motion: tumble
  attitude: [-0.423737, -0.116348, 0.364568, 0.820975] # 45 deg about each axis
  rate: [0.002, 0.03, 0.02]
  gyro:
    enabled: false
  magnetometer:
    enabled: true
