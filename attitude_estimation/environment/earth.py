"""Constants of the Earth: WGS 84 and EGM96."""

EQUATORIAL_RADIUS = 6_378_137.0  # m
GM = 3.986004418e14  # m^3/s^2
J2 = 1.08262668e-3
STANDARD_GRAVITY = 9.80665  # m/s^2
