# SUCHAI-3's workbooks as they were saved. Add --set orbit.tle=FILE.
input:
  gyro: {columns: [acc_x, acc_y, acc_z], unit: deg/s} # despite their names
  mag: {unit: mG}
  css: {columns: [sun3, sun2, sun4]}
gyro:
  sampling: instantaneous
  arw: 3.0e-3
  rrw: 1.0e-4 # it drifts with heat, and there is no thermometer
  bias_sigma: 0.06 # at a steady spin, this also covers the scale
magnetometer:
  sigma: 5.0e-7
  bias_sigma: 1.0e-4 # inside the bus
  bias_walk: 1.0e-7
  matrix_sigma: 0.08
  mounting_sigma: 0.03
  latency_sigma: 0.1
  model_sigma: 2.0e-7
photodiodes:
  normals: [[-1, 0, 0], [0, -1, 0], [0, 0, -1]]
  full_sun: 570
  sigma: 0.05
  gain_sigma: 0.1
  latency_sigma: 0.1
timing.angular_acceleration: 1.0e-4 # a steady spin
