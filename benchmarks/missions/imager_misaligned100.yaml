extends: imager_control.yaml
star_tracker2.mounting_sigma: 5.0e-4 # 100 arcsec
