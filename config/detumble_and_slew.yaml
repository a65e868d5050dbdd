# A loop closed on the estimate: torque rods take out a 3 deg/s tumble, then wheels turn the body
# to the reference axes and, 200 s later, by 90 deg about z. The rods disturb the magnetometer.
# They cannot slow the turn about the field until the field itself has turned: hence half an orbit.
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
  dipole_coupling:
    - [-1.2e-7, -3.9e-9, -5.1e-8]
    - [-1.3e-9, -1.7e-7, -1.1e-8]
    - [4.9e-9, -2.2e-8, 1.7e-7]
control:
  mode: detumble
simulation:
  duration: 3400
  step: 1
  motion: tumble
  random_attitude: true
  rate: [0.0302, -0.0302, 0.0303]
  gyro:
    bias_sigma: 1.0e-4
  magnetometer:
    enabled: true
  star_tracker:
    enabled: true
    period: 1
    max_rate: 0.04 # blind in the tumble
  schedule:
    - 3000 control.mode=point
    - 3200 control.target=[0, 0, 0.70710678, 0.70710678]
