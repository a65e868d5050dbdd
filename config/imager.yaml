# An imaging satellite that slews between targets. Its two star trackers are 50 ms late, drift with
# heat and see stellar aberration, and the second is 100 arcsec askew. The filter is told how large
# such errors may be, and learns them.
format: 1
orbit:
  altitude: 500.0e3
  inclination: 1.7 # 97.4 deg
gyro:
  arw: 5.8e-6 # 0.02 deg/h^0.5
  bias_sigma: 2.4e-5 # 5 deg/h
  instability_sigma: 1.45e-6 # 0.3 deg/h
  instability_time: 500
  thermal_sigma: 2.4e-7 # 0.05 deg/h a kelvin
  calibrate: full
  scale_sigma: 5.0e-4
star_tracker: # defines the body
  mounting: [0.3826834324, 0, 0, 0.9238795325] # 45 deg to one side
  sigma: [2.4e-5, 2.4e-5, 1.9e-4] # 5 arcsec across the boresight, 40 about it
  latency_sigma: 0.1
  drift_sigma: 2.4e-5
  aberration: true
star_tracker2:
  mounting: [-0.3826834324, 0, 0, 0.9238795325] # and to the other
  sigma: [2.4e-5, 2.4e-5, 1.9e-4]
  mounting_sigma: 5.0e-4
  latency_sigma: 0.1
  drift_sigma: 2.4e-5
  aberration: true
simulation:
  duration: 600
  step: 0.1
  motion: slews
  attitude: [0.2, -0.4, 0.1, 0.9]
  slew:
    rate: 0.0244346095 # 1.4 deg/s
    angle: 0.7853981634 # 45 deg
    pause: 20
  gyro:
    bias_sigma: 2.4e-5
    scale_sigma: 5.0e-4
    misalignment_sigma: 5.0e-4
  thermometer: {enabled: true, period: 5}
  star_tracker: {enabled: true, period: 0.5}
  star_tracker2: {enabled: true, period: 0.5}
  errors: # the others are drawn at their stated sizes
    - star_tracker.latency=0.05
    - star_tracker2.latency=0.05
    - star_tracker2.mounting=[2.8e-4, -1.5e-4, 3.7e-4]
  schedule:
    - 300 filter=ukf
