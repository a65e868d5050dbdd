"""The orbit, the field and the spacecraft."""

from dataclasses import dataclass

from attitude_estimation.settings.schema import setting


@dataclass(frozen=True)
class Orbit:
    tle: str = setting("", "A file of one or many TLEs; the nearest in time is used.", path=True)
    altitude: float | None = setting(None, "Height above the equator.", unit="m", above=0)


@dataclass(frozen=True)
class Spacecraft:
    inertia: tuple[float, ...] = setting(
        (), "Three principal moments, or nine numbers.", unit="kg m^2", lengths=(0, 3, 9)
    )
