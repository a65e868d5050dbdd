extends: gyroless_drift.yaml
