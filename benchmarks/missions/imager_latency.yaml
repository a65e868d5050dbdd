extends: imager_control.yaml
star_tracker.latency_sigma: 0.1
star_tracker2.latency_sigma: 0.1
