"""The kinds of event that are no sensor's samples, and the two sensors that `ground` is about."""

from attitude_estimation.sensors.common.dispatch import GROUPS, KINDS

WHEELS, REF, POS, SKY = (KINDS[group] for group in ("wheel_h", "ref", "pos", "sky"))
DIPOLE, TORQUE = KINDS["dipole"], KINDS["torque"]  # the sensors lie between SKY and DIPOLE
SWITCH = len(GROUPS)  # new settings
ACCEL, MAG = KINDS["accel"], KINDS["mag"]
