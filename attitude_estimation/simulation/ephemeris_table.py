"""The orbit and field at every step of a run. Runs that differ only by seed share one table."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from attitude_estimation import environment
from attitude_estimation.environment.ephemeris import drawn_lead
from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.sensors.common.simulated import step_of
from attitude_estimation.settings import Settings
from attitude_estimation.settings.schema import replaced
from attitude_estimation.settings.simulation import Simulation
from attitude_estimation.simulation.guidance import orbital_motion

_LARGEST_TABLE = 500_000  # steps, about 60 MB


class EphemerisRows(NamedTuple):
    """Not to be written to."""

    position: Floats
    field: Floats
    orbital: tuple[Floats, Floats] | None  # attitude and rate of the orbital frame, if needed


def ephemeris_at(settings: Settings, times: Stamps) -> EphemerisRows:
    simulation, step = settings.simulation, step_of(settings)
    if not environment.has_ephemeris(settings):
        return EphemerisRows(np.zeros((len(times), 3)), np.zeros((len(times), 3)), None)
    count = len(times) + int(simulation.start_spread / simulation.step)
    if settings.orbit.tle or count > _LARGEST_TABLE:  # a file may change between runs
        return _compute(settings, times)
    shared = replaced(settings, simulation=_bare(simulation.motion))
    whole = _table(shared, int(times[0]), step, count)
    first = drawn_lead(settings) // step
    rows = slice(first, first + len(times))
    orbital = whole.orbital and (whole.orbital[0][rows], whole.orbital[1][rows])
    return EphemerisRows(whole.position[rows], whole.field[rows], orbital)


@lru_cache
def _bare(motion: str) -> Simulation:
    return Simulation(motion=motion)


@lru_cache(maxsize=2)
def _table(settings: Settings, start: int, step: int, count: int) -> EphemerisRows:
    return _compute(settings, start + step * np.arange(count))


def _compute(settings: Settings, times: Stamps) -> EphemerisRows:
    ephemeris = environment.Ephemeris(settings)
    position, _, field = ephemeris.over(times)
    follows_orbit = settings.simulation.motion == "earth_pointing"
    return EphemerisRows(
        position, field, orbital_motion(ephemeris, times) if follows_orbit else None
    )
