extends: imager_control.yaml
sun_sensor.sigma: 1.745e-4 # 0.01 deg
