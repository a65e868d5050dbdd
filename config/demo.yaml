# Slews in a polar orbit, with an imperfect gyro, an uncalibrated magnetometer, and a star tracker
# that is late and drops out for two minutes. The filter learns their errors, and is switched
# while it all runs.
format: 1
orbit:
  altitude: 500.0e3
  inclination: 1.7 # 97.4 deg
gyro:
  bias_sigma: 2.0e-4
  instability_sigma: 5.0e-6 # 1 deg/h
  scale_sigma: 5.0e-4
  calibrate: full
magnetometer:
  sigma: 1.0e-7
  calibration: online
  mounting_sigma: 0.01
  model_sigma: 9.0e-8
star_tracker:
  sigma: [2.5e-5, 2.5e-5, 1.5e-4] # 5 arcsec across the boresight, 31 about it
  latency_sigma: 0.1
simulation:
  duration: 900
  step: 0.2
  motion: slews
  attitude: [0.2, -0.4, 0.1, 0.9]
  slew:
    rate: 0.0698131701 # 4 deg/s
    angle: 2.0943951024 # 120 deg
    pause: 15
  gyro:
    bias_sigma: 2.0e-4
    scale_sigma: 5.0e-4
    misalignment_sigma: 5.0e-4
  magnetometer:
    enabled: true
    period: 1
    bias: [5.0e-6, 3.0e-6, 6.0e-6]
    D: [0.05, 0.1, 0.05, 0.05, 0.05, 0.05]
  star_tracker:
    enabled: true
    period: 1
    latency: 0.2
  errors:
    - star_tracker.latency=0.04
    - magnetometer.mounting=[0.008, -0.012, 0.005]
  schedule:
    - 200 filter=ukf
    - 400 filter=mmae
    - 480 simulation.star_tracker.fault=dropout
    - 600 simulation.star_tracker.fault=none
    - 780 filter=ekf
