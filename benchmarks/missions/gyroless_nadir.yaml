extends: gyroless_drift.yaml
body.torque_time: 20000 # Held to the flow, the drag keeps its sense for orbits.
