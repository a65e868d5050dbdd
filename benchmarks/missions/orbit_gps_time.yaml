extends: nadir_control.yaml
sun_sensor.sigma: 0.005
input.pos.time_offset: 18 # as `inspect` and `replay` say without it
