# Sekhavat's air-bearing table, with all three rods on full and only a magnetometer. The paper
# gives no unit for the rods' field (gauss is taken), no noise, and no field of the laboratory.
# initial.* is the paper's first guess, for acquisition.enabled=false.
format: 1
filter: gyroless
frame: map
epoch: 2006-01-01T00:00:00Z
site: # Monterey
  latitude: 0.6387
  longitude: -2.1271
spacecraft:
  inertia: [2.6, 2.87, 1.45]
  imbalance: [0, 0, -0.03304] # 59 kg, 0.56 mm under the pivot
magnetometer:
  sigma: 5.0e-8
  dipole_coupling:
    - [-1.2e-7, -3.9e-9, -5.1e-8]
    - [-1.3e-9, -1.7e-7, -1.1e-8]
    - [4.9e-9, -2.2e-8, 1.7e-7]
initial:
  attitude: [0.4, -0.2, 0.1, 0.9]
  attitude_sigma: 0.6
  rate_sigma: 0.02
control:
  mode: open_loop
  dipole: [33, 33, 33]
simulation:
  duration: 600
  step: 0.5
  motion: tumble
  gyro:
    enabled: false
  magnetometer:
    enabled: true
