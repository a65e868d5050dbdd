# The imager's gyro, with a Sun sensor and an Earth sensor.
gyro:
  arw: 5.8e-6 # 0.02 deg/h^0.5
  rrw: 0
  bias_sigma: 2.4e-5 # 5 deg/h at turn-on
  instability_sigma: 1.45e-6 # 0.3 deg/h
  instability_time: 500
sun_sensor.sigma: 1.745e-4 # 0.01 deg
earth_sensor.sigma: 8.73e-4 # 0.05 deg
