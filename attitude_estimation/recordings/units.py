"""Units as people write them."""

import math
import re
import unicodedata

from attitude_estimation.environment.earth import STANDARD_GRAVITY

_DEGREE = math.pi / 180

# Dimension -> the SI value of each unit -> its spellings, the usual one first. Letter case is
# ignored, since the dimension tells mG from mg.
_UNITS: dict[str, dict[float, str]] = {
    "rate": {
        1.0: "rad/s rads radps radians/s radian/s",
        1e-3: "mrad/s",
        1e-6: "urad/s",
        _DEGREE: "deg/s dps degs degps degrees/s degree/s",
        _DEGREE / 1000: "mdeg/s mdps",
        _DEGREE / 3600: "deg/h deg/hr dph arcsec/s",
        math.tau / 60: "rpm",
    },
    "field": {
        1.0: "T tesla",
        1e-3: "mT millitesla",
        1e-4: "G gauss gs",
        1e-6: "uT microtesla",
        1e-7: "mG mgauss milligauss",
        1e-9: "nT nanotesla gamma",
        5e-5: "a.u.",  # Xsens and x-io scale the field where they calibrate to one
    },
    "acceleration": {
        1.0: "m/s^2 m/s/s mps2 ms2",
        STANDARD_GRAVITY: "g",
        STANDARD_GRAVITY / 1000: "mg",
    },
    "length": {1.0: "m meter meters metre metres", 1e3: "km", 0.3048: "ft"},
    "speed": {1.0: "m/s mps", 1e3: "km/s kmps"},
    "angle": {_DEGREE: "deg degree degrees degn dege", 1.0: "rad radian radians"},
    "dipole": {1.0: "A*m^2", 1e-3: "mA*m^2"},
    "torque": {1.0: "N*m", 1e-3: "mN*m", 1e-6: "uN*m"},
    "momentum": {1.0: "N*m*s kg*m^2/s", 1e-3: "mN*m*s", 1e-6: "uN*m*s"},
    "temperature": {1.0: "C degC celsius K kelvin", 5 / 9: "F degF fahrenheit"},
    "direction": {1.0: "1 - unit unitless"},
    "attitude": {1.0: "1 - unitless"},
    "time": {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec millis millisecond milliseconds",
        1e-6: "us usec micros microsecond microseconds",
        1e-9: "ns nsec nanos nanosecond nanoseconds",
        60.0: "min minute minutes",
        3600.0: "h hr hour hours",
        86400.0: "d day days jd mjd excel",
    },
}
# The zeros of temperature scales, in the degrees Celsius that this package uses.
_ZEROS = {"k": -273.15, "kelvin": -273.15} | dict.fromkeys(("f", "degf", "fahrenheit"), -160 / 9)


def plain(unit: str) -> str:
    """One spelling for µT and uT, for °/sec and deg_s, for m s^-2 and m/s²."""
    text = unicodedata.normalize("NFKC", unit.replace("\u00ba", "°")).strip().lower()
    text = text.replace("\u03bc", "u").replace("°", "deg").replace("\u2212", "-")
    text = re.sub(r"[ _.*\u00b7\u22c5]*(s|h)\^?-([12])$", r"/\1\2", text).replace("/s1", "/s")
    text = re.sub(r"(?:[ _]per[ _]|_| ?/ ?)(?:s|sec|second)(?![a-z])", "/s", text)
    return re.sub(r"[\s^*_.\u00b7\u22c5]", "", text.replace("/h1", "/h"))


_FACTORS = {
    dimension: {plain(name): factor for factor, names in units.items() for name in names.split()}
    for dimension, units in _UNITS.items()
}


def factor(dimension: str, unit: str) -> float | None:
    """The SI value of a unit, if it is one of this dimension.

    A dimension that is not listed is a raw reading, such as a photodiode's, and stays as logged.
    """
    return _FACTORS[dimension].get(plain(unit)) if dimension in _FACTORS else 1.0


def scale(dimension: str, unit: str) -> tuple[float, float]:
    """The factor and the zero of a known unit. No unit means SI, but degrees for an angle."""
    usual = _DEGREE if dimension == "angle" else 1.0
    zero = _ZEROS.get(plain(unit), 0.0) if dimension == "temperature" else 0.0
    return factor(dimension, unit) or usual, zero


def dimensions(unit: str) -> list[str]:
    return [dimension for dimension in _FACTORS if factor(dimension, unit) is not None]


def choices(dimension: str) -> str:
    if dimension == "temperature":
        return "C, K, F"
    return ", ".join(names.split()[0] for names in _UNITS[dimension].values())
