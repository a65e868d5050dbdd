extends: tumble_online_mag.yaml
magnetometer.mounting_sigma: 0.0175 # 1 deg
sun_sensor.enabled: false # as in tumble_online
