# A 3U CubeSat with a MEMS gyro, an uncalibrated magnetometer, six photodiodes, rods and wheels.
# It detumbles, acquires, calibrates and points at the Earth on its own estimate, and then loses its
# gyro. Copy all but `simulation`: every size is one that a data sheet or a drawing gives.
format: 1
orbit:
  altitude: 500.0e3
  inclination: 1.7 # 97.4 deg
  ascending_node: 5.3 # 13:30 local time at `epoch`
spacecraft:
  inertia: [0.042, 0.042, 0.008] # from CAD
  max_torque: 2.0e-4
  max_momentum: 6.0e-3
  max_dipole: 0.2
wheels:
  inertia: 9.0e-6
body:
  dipole_sigma: 0.01
  inertia_sigma: 0.08
  torque_sigma: 1.0e-8 # drag
  torque_time: 1500
gyro:
  arw: 8.7e-5 # 0.3 deg/h^0.5
  rrw: 0
  bias_sigma: 1.75e-3 # 0.1 deg/s at turn-on
  instability_sigma: 3.9e-5 # 8 deg/h
  instability_time: 300
  thermal_sigma: 1.45e-5 # 3 deg/h a kelvin
  calibrate: scale
  scale_sigma: 0.005
magnetometer:
  sigma: 1.0e-7
  bias_sigma: 5.0e-6
  matrix_sigma: 0.02
  mounting_sigma: 0.01
  coupling_sigma: 2.0e-6 # to the rods
  model_sigma: 9.0e-8
  model_time: 200
photodiodes: # they define the body
  normals: [[1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, 0, 0], [0, -1, 0], [0, 0, -1]]
  half_angle: 1.4835 # 85 deg
  sigma: 0.005
  gain_sigma: 0.02
  albedo_sigma: 0.1
gyroless:
  torque_noise: 2.0e-8
control:
  mode: detumble
  bdot_gain: 1.0e-4
  bandwidth: 0.05
  max_rate: 0.02
  unloading: 0.002
simulation: # draws each error above at its stated size
  duration: 8400
  step: 1
  start_spread: 5700
  motion: tumble
  random_attitude: true
  random_rate: 0.09 # up to 5 deg/s
  torque_noise: 2.0e-8
  gyro:
    bias_sigma: 1.75e-3
    scale_sigma: 0.005
  magnetometer:
    enabled: true
  photodiodes:
    enabled: true
  thermometer:
    enabled: true
    period: 10
  schedule:
    - 3000 control.mode=earth_pointing
    - 5400 simulation.gyro.fault=dropout
