# Format 1 of the settings file. Every later release must read this file as it stands.
format: 1
filter: mmae
epoch: 2024-03-01T12:00:00Z
mmae: {bank: both}
gyro:
  arw: 1e-4
  calibrate: full
magnetometer.sigma: 2e-07
star_tracker: {sigma: [1e-4, 1e-4, 5e-4]}
spacecraft:
  inertia: [[5, 0, 0], [0, 5.1, 0], [0, 0, 2]]
