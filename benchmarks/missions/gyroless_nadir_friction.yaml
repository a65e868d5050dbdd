extends: gyroless_nadir.yaml
