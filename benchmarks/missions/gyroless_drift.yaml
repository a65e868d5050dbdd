# The 3U CubeSat's data sheet and drawing.
filter: gyroless
spacecraft.inertia: [0.04305, 0.04171, 0.0081]
body:
  dipole_sigma: 0.01
  inertia_sigma: 0.08
  torque_sigma: 1.0e-8
  torque_time: 1500
magnetometer:
  sigma: 1.0e-7
  model_sigma: 9.0e-8
  model_time: 200
