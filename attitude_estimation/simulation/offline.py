"""A whole run without ROS, with the samples that the live graph would give."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from attitude_estimation import environment
from attitude_estimation.errors import InputError
from attitude_estimation.samples import NANOSECONDS, Floats, Log, Stamps, Stream
from attitude_estimation.sensors import SECTIONS
from attitude_estimation.sensors.common.simulated import Truth, step_of
from attitude_estimation.sensors.common.stated_blocks import check_owners
from attitude_estimation.settings import Settings
from attitude_estimation.settings.schema import replaced
from attitude_estimation.simulation.ephemeris_table import EphemerisRows, ephemeris_at
from attitude_estimation.simulation.errors import true_blocks
from attitude_estimation.simulation.instruments import Instrument, fitted_sensors
from attitude_estimation.simulation.schedule import Schedule, scheduled_changes, start_time
from attitude_estimation.simulation.spacecraft import Spacecraft
from attitude_estimation.state.blocks import Block

_MOST_STEPS = 10_000_000  # about 5 GB at the peak


def simulate(
    settings: Settings,
    seed: int | None = None,
    progress: Callable[[float], None] | None = None,
    errors: dict[str, Floats] | None = None,
) -> Log:
    """Truth and sensor samples of a scenario.

    `progress` hears the share done of a slow run. `errors` receives each block's last true value.
    """
    body_blocks, sensor_blocks = _blocks(settings)
    if seed is not None:
        if seed < 0:
            raise InputError(f"The seed, {seed}, must not be negative.")
        settings = replaced(settings, simulation=replaced(settings.simulation, seed=int(seed)))
    times = _steps(settings)
    craft = Spacecraft(settings, body_blocks)
    instruments = [Instrument(group, settings, blocks) for group, blocks in sensor_blocks.items()]
    along = ephemeris_at(settings, times)
    attitude, rate, torque, dipole = _move(craft, settings, times, along, progress)

    dipole_before = np.concatenate([np.zeros((1, 3)), dipole[:-1]]) if craft.is_free else dipole
    truth = Truth(times, attitude, rate, along.position, along.field, dipole_before)
    log = {"true": Stream(times, attitude), "true_rate": Stream(times, rate)}
    for instrument in instruments:
        log |= {group: stream for group, stream in instrument.record(truth).items() if len(stream)}
        if errors is not None:
            errors |= instrument.errors
    if errors is not None:
        errors |= craft.errors
    if settings.wheels.inertia:
        spent = (
            np.cumsum(np.concatenate([np.zeros((1, 3)), torque[:-1]]), axis=0)
            * step_of(settings)
            * 1e-9
        )
        log["wheel_h"] = Stream(times, settings.spacecraft.wheel_momentum - spent)
    log |= _places(log, settings, truth)
    if settings.control.mode != "none":
        log |= {"torque": Stream(times, torque), "dipole": Stream(times, dipole)}
    return log


@lru_cache(maxsize=2)
def _blocks(settings: Settings) -> tuple[list[Block], dict[str, list[Block]]]:
    """The true blocks of the body and of each fitted sensor, which the runs of a campaign share."""
    groups = fitted_sensors(settings)
    check_owners(settings, groups)
    return true_blocks(settings, "body"), {g: true_blocks(settings, SECTIONS[g]) for g in groups}


def _steps(settings: Settings) -> Stamps:
    simulation, step = settings.simulation, step_of(settings)
    count = round(simulation.duration * NANOSECONDS) // step + 1
    if count > _MOST_STEPS:
        raise InputError(
            f"simulation.duration / simulation.step is {count:,} steps, and a run is held in "
            f"memory: the limit is {_MOST_STEPS:,}."
        )
    return start_time(settings) + step * np.arange(count)


def _move(
    craft: Spacecraft,
    settings: Settings,
    times: Stamps,
    along: EphemerisRows,
    progress: Callable[[float], None] | None,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Attitude, rate, wheel torque and dipole at each step."""
    modes = {change.value for change in scheduled_changes(settings) if change.key == "control.mode"}
    if (modes | {settings.control.mode}) - {"none", "open_loop"}:
        from attitude_estimation.simulation.closed_loop import fly_on_estimate

        return fly_on_estimate(craft, settings, times, progress)
    torque, dipole = np.zeros((2, len(times), 3))
    if not craft.is_free:
        return *craft.guided(times, along.orbital), torque, dipole
    schedule = Schedule(settings, lambda key: key.startswith("control."))
    for rows, _ in schedule.stretches(times):
        if (control := schedule.settings.control).mode == "open_loop":
            torque[rows], dipole[rows] = control.torque, control.dipole
    torque[-1] = 0.0  # no step follows
    trajectory = craft.fly(torque, dipole, along.position, along.field)
    return trajectory.attitude, trajectory.rate, trajectory.torque, trajectory.dipole


def _places(log: Log, settings: Settings, truth: Truth) -> Log:
    """`ref` and `pos` at the magnetometer's pace, through its outages too, else once a second."""
    if not environment.has_ephemeris(settings):
        return {}
    simulation, step = settings.simulation, step_of(settings)
    period = simulation.magnetometer.period if simulation.magnetometer.enabled else 1.0
    wanted = np.zeros(len(truth.times), dtype=bool)
    wanted[:: max(round(period * NANOSECONDS / step), 1)] = True
    if "mag" in log:
        wanted[(log["mag"].times - truth.times[0]) // step] = True
    rows = np.flatnonzero(wanted)
    places = {"ref": truth.field}
    places |= {"pos": truth.position} if environment.has_orbit(settings) else {}
    times = truth.times[rows]
    return {g: Stream(times, values.take(rows, axis=0)) for g, values in places.items()}
