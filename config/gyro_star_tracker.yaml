# McClure's study: a MEMS gyro at 20 Hz and a star tracker at 1 Hz, through a minute of slews.
# The paper gives neither the gyro's figures nor the slews; those here are this package's.
format: 1
gyro:
  arw: 4.3633231e-5 # 0.15 deg/sqrt(h)
  rrw: 1.0e-6
  bias_sigma: 1.2120342e-3 # 250 deg/h
star_tracker:
  sigma: [4.8481368e-4, 4.8481368e-4, 9.6962736e-4] # 100 arcsec across the boresight, 200 about it
simulation:
  duration: 60
  step: 0.05
  motion: slews
  random_attitude: true
  slew:
    rate: 0.0872664626 # 5 deg/s
    angle: 0.7853981634 # 45 deg
    ramp: 2
    pause: 3
  gyro:
    bias_sigma: 1.2120342e-3
  star_tracker:
    enabled: true
    period: 1
