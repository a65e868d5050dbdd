"""The units in which the papers speak, in SI."""

import math

ARCSEC = math.radians(1) / 3600
DEG_PER_HOUR = math.radians(1) / 3600
