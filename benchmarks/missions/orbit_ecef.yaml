extends: nadir_control.yaml
sun_sensor.sigma: 0.005
input.pos.frame: ecef # as `inspect` and `replay` say without it
