format: 1
gyro: {bias_sigma: 0.0002, scale_sigma: 0.0005, calibrate: full}
magnetometer: {sigma: 1.0e-07, calibration: online}
star_tracker:
  sigma: [2.5e-05, 2.5e-05, 0.00015]
orbit: {altitude: 500000.0, inclination: 1.7}
simulation:
  duration: 3.0
  step: 0.2
  motion: slews
  attitude: [0.2, -0.4, 0.1, 0.9]
  schedule: [200 filter=ukf, 400 filter=mmae, 480 simulation.star_tracker.fault=dropout,
    600 simulation.star_tracker.fault=none, 780 filter=ekf]
  slew: {rate: 0.0698131701, angle: 2.0943951024, pause: 15.0}
  gyro: {bias_sigma: 0.0002, scale_sigma: 0.0005, misalignment_sigma: 0.0005}
  magnetometer:
    enabled: true
    period: 1.0
    bias: [5.0e-06, 3.0e-06, 6.0e-06]
    D: [0.05, 0.1, 0.05, 0.05, 0.05, 0.05]
  star_tracker: {enabled: true, period: 1.0, latency: 0.2}
