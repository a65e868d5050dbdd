extends: tumble_online_mag.yaml
gyro:
  thermal_sigma: 1.45e-5 # 3 deg/h a kelvin
  rrw: 0
# Albedo bends this Sun vector by degrees, in a way that turns with the body. No block describes that.
sun_sensor.enabled: false
