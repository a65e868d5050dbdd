extends: imager_latency.yaml
gyro.thermal_sigma: 2.4e-7 # 0.05 deg/h a kelvin
star_tracker:
  drift_sigma: 2.424e-5 # 5 arcsec
  drift_time: 600
  aberration: true
star_tracker2:
  mounting_sigma: 5.0e-4 # 100 arcsec
  drift_sigma: 2.424e-5
  drift_time: 600
  aberration: true
