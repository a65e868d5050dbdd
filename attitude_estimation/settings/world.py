"""The orbit, the field, the spacecraft and its controller."""

import math
from dataclasses import dataclass

from attitude_estimation.settings.schema import setting

_ZERO = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Orbit:
    """A file of element sets, or else mean elements in GCRF at `epoch`."""

    tle: str = setting(
        "",
        "A file of TLEs, or of OMMs in JSON, XML, KVN or CSV; the nearest in time is used.",
        path=True,
    )
    altitude: float | None = setting(
        None,
        "Semi-major axis less the equatorial radius. Also the height of a log with lat and lon.",
        unit="m",
        above=0,
        maximum=1e9,
    )
    inclination: float | None = setting(
        None, "With the altitude, this makes an orbit.", unit="rad", minimum=0, maximum=math.pi
    )
    eccentricity: float = setting(0.0, "Eccentricity.", minimum=0, maximum=0.95)
    ascending_node: float = setting(0.0, "Right ascension of the ascending node.", unit="rad")
    perigee: float = setting(0.0, "Argument of perigee.", unit="rad")
    anomaly: float = setting(0.0, "Mean anomaly.", unit="rad")
    j2: bool = setting(True, "Let the Earth's oblateness turn the node and the perigee.")
    receiver: bool = setting(
        False, "Live, take the position from orbit/fix or orbit/receiver while they speak."
    )


@dataclass(frozen=True)
class Field:
    """The model of the Earth's magnetic field. The dipole's moment and tilt are Sekhavat's."""

    model: str = setting("igrf", "IGRF-14, or a tilted dipole.", choices=("igrf", "dipole"))
    degree: int = setting(13, "Highest degree of IGRF.", minimum=1, maximum=13)
    constant: tuple[float, ...] = setting(
        (),
        "With frame: map, the field east, north and up, in place of a model.",
        unit="T",
        minimum=-0.01,
        maximum=0.01,
        lengths=(0, 3),
        nonzero=True,
    )
    dipole_moment: float = setting(7.943e15, "Strength of the dipole.", unit="T m^3", above=0)
    dipole_tilt: float = setting(
        math.radians(11.7), "Colatitude of its northern pole.", unit="rad", minimum=0, maximum=3.2
    )
    dipole_longitude: float = setting(math.radians(-72.7), "Longitude of that pole.", unit="rad")


@dataclass(frozen=True)
class Site:
    """The origin of `frame: map`, on WGS 84."""

    latitude: float | None = setting(
        None, "Geodetic latitude.", unit="rad", minimum=-math.pi / 2, maximum=math.pi / 2
    )
    longitude: float | None = setting(
        None, "Longitude, east.", unit="rad", minimum=-math.tau, maximum=math.tau
    )
    altitude: float = setting(0.0, "Height above the ellipsoid.", unit="m", minimum=-12e3)


@dataclass(frozen=True)
class Spacecraft:
    """The body, with three wheels and three torque rods along its axes."""

    inertia: tuple[float, ...] = setting(
        (), "Three principal moments, or nine numbers.", unit="kg m^2", lengths=(0, 3, 9)
    )
    gravity_gradient: bool = setting(True, "The gravity gradient turns the body, in orbit.")
    imbalance: tuple[float, ...] = setting(
        _ZERO,
        "On an air bearing: mass times the offset of its centre from the pivot, in body axes.",
        unit="kg m",
        lengths=(3,),
    )
    wheel_momentum: tuple[float, ...] = setting(
        _ZERO, "Momentum of the wheels at the start.", unit="N m s", lengths=(3,)
    )
    max_torque: float = setting(0.05, "Most torque of a wheel.", unit="N m", minimum=0)
    max_momentum: float = setting(1.0, "Most momentum of a wheel.", unit="N m s", minimum=0)
    max_dipole: float = setting(33.0, "Most dipole of a torque rod.", unit="A m^2", minimum=0)


@dataclass(frozen=True)
class Wheels:
    """Reaction wheels whose speeds are measured."""

    inertia: tuple[float, ...] = setting(
        (),
        "Of a rotor about its axis: one value, or one for each. Empty if no speed is measured.",
        unit="kg m^2",
        above=0,
    )
    names: tuple[str, ...] = setting(("wheel_x", "wheel_y", "wheel_z"), "Their joints' names.")
    axes: tuple[float, ...] = setting(
        (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0), "Their axes in the body: x, y, z for each."
    )


@dataclass(frozen=True)
class Control:
    mode: str = setting(
        "none",
        "none: no controller. open_loop: control.torque and control.dipole. detumble: B-dot. "
        "point: turn to control.target. earth_pointing: z to nadir, x forward.",
        choices=("none", "open_loop", "detumble", "point", "earth_pointing"),
    )
    target: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0, 1.0), "Attitude to point at (x, y, z, w).", lengths=(4,), nonzero=True
    )
    torque: tuple[float, ...] = setting(_ZERO, "Torque in open loop.", unit="N m", lengths=(3,))
    dipole: tuple[float, ...] = setting(_ZERO, "Dipole in open loop.", unit="A m^2", lengths=(3,))
    max_rate: float = setting(math.radians(2), "Fastest slew.", unit="rad/s", above=0)
    bandwidth: float = setting(0.2, "Natural frequency of pointing.", unit="rad/s", above=0)
    damping: float = setting(0.9, "Damping ratio of pointing.", above=0)
    bdot_gain: float = setting(
        0.02, "Torque for each unit of rate across the field.", unit="N m s", above=0
    )
    unloading: float = setting(
        0.0,
        "While pointing, the rods shed this share of the wheels' momentum a second; 0 for none.",
        unit="1/s",
        minimum=0,
        maximum=1,
    )
    timeout: float = setting(
        2.0, "Commands fall to zero when estimates stop for this long.", unit="s", above=0
    )
