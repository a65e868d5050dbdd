extends: nadir_online.yaml
gyro:
  thermal_sigma: 0
  rrw: 2.0e-6 # No temperature is logged: 3 deg/h a kelvin, over 5 K in a quarter of an orbit.
