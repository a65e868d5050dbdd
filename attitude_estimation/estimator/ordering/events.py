"""The kinds of event. At one stamp they are taken in this order."""

GROUPS = (
    *("ref", "pos", "sun_ref"),
    "gyro",
    *("star", "star2", "star3", "sun", "accel", "mag"),
    *("dipole", "torque"),  # commands act from their stamp on, so after its measurements
)
REF, POS, SUN_REF, GYRO, STAR, STAR2, STAR3, SUN, ACCEL, MAG, DIPOLE, TORQUE = range(len(GROUPS))
SWITCH = len(GROUPS)  # new settings
KINDS = {group: kind for kind, group in enumerate(GROUPS)}

# An event's numbers: up to four values, then a covariance as xx, xy, xz, yy, yz, zz.
COVARIANCE, WIDTH = 4, 10
