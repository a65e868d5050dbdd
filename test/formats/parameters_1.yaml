format: 1
parameters:
  star_tracker.latency:
    unit: s
    estimate: [0.05]
    sigma: [0.0004]
  star_tracker2.mounting:
    unit: rad
    estimate: [0.00028, -0.00015, 0.00037]
    sigma: [1.0e-05, 1.0e-05, 4.0e-05]
correlation:
- [1.0, 0.2, 0.0, 0.0]
- [0.2, 1.0, 0.0, 0.0]
- [0.0, 0.0, 1.0, 0.0]
- [0.0, 0.0, 0.0, 1.0]
