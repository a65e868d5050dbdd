# The imager's data sheet.
gyro:
  arw: 5.8e-6 # 0.02 deg/h^0.5
  rrw: 0
  bias_sigma: 2.4e-5 # 5 deg/h at turn-on
  instability_sigma: 1.45e-6 # 0.3 deg/h
  instability_time: 500
  calibrate: full
  scale_sigma: 5.0e-4
star_tracker: # defines the body
  mounting: [0.892399100833, 0.0990457605413, -0.239117618394, 0.369643810614]
  sigma: [2.424e-5, 2.424e-5, 1.939e-4] # 5, 5 and 40 arcsec
star_tracker2:
  mounting: [-0.892399100833, 0.0990457605413, 0.239117618394, 0.369643810614]
  sigma: [2.424e-5, 2.424e-5, 1.939e-4]
