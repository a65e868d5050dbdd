# Five minutes of closed loop: a free tumble at 2.3 deg/s, which the wheels stop at the reference
# axes, then a slew of 90 deg about z.
format: 1
orbit:
  altitude: 500.0e3
  inclination: 1.7 # 97.4 deg
spacecraft:
  inertia: [5.0, 5.1, 2.0]
gyro:
  bias_sigma: 1.0e-4
magnetometer:
  sigma: 1.0e-7
control:
  mode: open_loop
simulation:
  duration: 300
  step: 0.1
  motion: tumble
  attitude: [0.2, -0.4, 0.1, 0.9]
  rate: [0.02, -0.025, 0.024]
  gyro:
    bias_sigma: 1.0e-4
  magnetometer:
    enabled: true
    period: 1
  star_tracker:
    enabled: true
    period: 0.5
  schedule:
    - 60 control.mode=point
    - 180 control.target=[0, 0, 0.70710678, 0.70710678]
