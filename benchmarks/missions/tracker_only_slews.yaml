gyro.enabled: false
star_tracker:
  mounting: [0.892399100833, 0.0990457605413, -0.239117618394, 0.369643810614]
  sigma: [4.848e-5, 4.848e-5, 3.394e-4] # 10, 10 and 70 arcsec
