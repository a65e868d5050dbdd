extends: nadir_mag.yaml
sun_sensor.enabled: false # the log's `sun` is made from the same diodes
photodiodes:
  normals: [[1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, 0, 0], [0, -1, 0], [0, 0, -1]]
  half_angle: 1.4835 # 85 deg
  sigma: 0.005
  gain_sigma: 0.02
  albedo: 0.3
