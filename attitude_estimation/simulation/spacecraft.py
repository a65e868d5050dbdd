"""The embedded spacecraft."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation import environment, rotations
from attitude_estimation.environment.randomness import random_numbers
from attitude_estimation.environment.rigid_body import RigidBody, describe_body
from attitude_estimation.errors import InputError
from attitude_estimation.rotations.scalar import SYMMETRIC_COLUMN, SYMMETRIC_ROW
from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.sensors.common.simulated import step_of
from attitude_estimation.sensors.common.true_errors import TrueErrors
from attitude_estimation.settings import Settings
from attitude_estimation.simulation import guidance
from attitude_estimation.simulation.dynamics import Trajectory, fly, limit_dipole
from attitude_estimation.simulation.errors import true_blocks
from attitude_estimation.simulation.schedule import scheduled_changes, start_time
from attitude_estimation.state.blocks import Block

_READ_AHEAD = 256  # steps of guided motion
_THINNEST = 0.2  # of the least moment, by which two drawn moments exceed the third


class Spacecraft:
    """It obeys the torques if it tumbles or has a controller, and else follows its guidance."""

    def __init__(self, settings: Settings, blocks: Sequence[Block] | None = None) -> None:
        simulation = settings.simulation
        _check(settings)
        self.is_free = simulation.motion == "tumble" or settings.control.mode != "none"
        self.time = start_time(settings)
        self.momentum = np.array(settings.spacecraft.wheel_momentum)
        self._settings, self._step = settings, step_of(settings)
        blocks = true_blocks(settings, "body") if blocks is None else blocks
        self._errors = TrueErrors([b for b in blocks if b.name != "body.inertia"], settings)
        self._inertia_error = [block for block in blocks if block.name == "body.inertia"]
        self.errors: dict[str, Floats] = {}  # the true value of each of the body's blocks, by now
        self._ahead: list[tuple[Floats, Floats]] = []

        attitude, rate = np.array(simulation.attitude), np.array(simulation.rate)
        if self.is_free or simulation.random_attitude:
            self._random = random = random_numbers(settings, "spacecraft")
            drawn_attitude, direction = random.standard_normal(4), random.standard_normal(3)
            drawn_rate = rotations.normalize(direction) * simulation.random_rate * random.random()
            attitude = drawn_attitude if simulation.random_attitude else attitude
            rate = drawn_rate if simulation.random_rate else rate
        self._first, self._first_rate = rotations.normalize(attitude), rate
        self._state: tuple[Floats, Floats] | None = None
        if self.is_free:
            self._bodies = RigidBody.zeros()
            describe_body(self._bodies[0], self.inertia, settings)
            if self._inertia_error:
                self.errors["body.inertia"] = self.inertia[SYMMETRIC_ROW, SYMMETRIC_COLUMN]

    @cached_property
    def _ephemeris(self) -> environment.Ephemeris | None:
        settings = self._settings
        return environment.Ephemeris(settings) if environment.has_ephemeris(settings) else None

    @property
    def inertia(self) -> Floats:
        if true := self._settings.simulation.inertia:
            return environment.inertia_tensor(true, "simulation.inertia")
        tensor = environment.inertia_tensor(self._settings.spacecraft.inertia)
        if self._inertia_error:
            drawn = TrueErrors(self._inertia_error, self._settings).advance(1, 0.0)["inertia"][0]
            tensor[SYMMETRIC_ROW, SYMMETRIC_COLUMN] = tensor[SYMMETRIC_COLUMN, SYMMETRIC_ROW] = (
                drawn
            )
            moments, axes = np.linalg.eigh(tensor)
            moments[2] = min(moments[2], moments[1] + (1 - _THINNEST) * moments[0])
            tensor = environment.inertia_tensor(
                (axes * moments @ axes.T).ravel(), "The drawn inertia"
            )
        return tensor

    def unmodelled(self, steps: int) -> tuple[Floats, Floats]:
        """The residual dipole and the slow torque, in body axes, during each of the next steps."""
        drawn = self._errors.advance(steps, self._step * 1e-9)
        self.errors |= {f"body.{name}": rows[-1] for name, rows in drawn.items() if steps}
        none = np.zeros((steps, 3))
        return drawn.get("dipole", none), drawn.get("torque", none)

    @property
    def q(self) -> Floats:
        return self._now()[0]

    @property
    def rate(self) -> Floats:
        return self._now()[1]

    def advance(self, torque: ArrayLike, dipole: ArrayLike) -> None:
        """One step under commands in body axes. A command that is not finite counts as zero."""
        if not self.is_free:
            if not self._ahead:
                times = self.time + self._step * np.arange(_READ_AHEAD, 0, -1)
                self._ahead = list(zip(*self.guided(times), strict=True))
            self._state = self._ahead.pop()
            self.time += self._step
            return
        commands, places = np.empty((2, 2, 3)), np.zeros((3, 2, 3))
        commands[0], commands[1] = torque, dipole
        commands[~np.isfinite(commands)] = 0.0
        if self._ephemeris:
            places[:, 0] = self._ephemeris.at(self.time)
            places[:, 1] = self._ephemeris.at(self.time + self._step)
        self.fly(commands[0], commands[1], places[0], places[2])

    def fly(self, torque: Floats, dipole: Floats, position: Floats, field: Floats) -> Trajectory:
        """Free motion through a block, whose first row is now."""
        settings, count, dt = self._settings, len(torque), self._step * 1e-9
        rate, momentum, disturbance = np.zeros((3, count, 3))
        attitude = np.empty((count, 4))
        attitude[0], rate[0], momentum[0] = self.q, self.rate, self.momentum
        if density := settings.simulation.torque_noise:
            disturbance[:-1] = self._random.normal(0, density / math.sqrt(dt), (count - 1, 3))
        rods, (residual, slow) = limit_dipole(settings, dipole), self.unmodelled(count - 1)
        dipole = rods.copy()
        dipole[:-1] += residual
        disturbance[:-1] += slow
        trajectory = Trajectory(
            attitude, rate, momentum, torque, dipole, disturbance, position, field
        )
        most = settings.spacecraft
        fly(self._bodies, trajectory, dt, most.max_torque, most.max_momentum)
        self._state, self.momentum = (attitude[-1].copy(), rate[-1].copy()), momentum[-1].copy()
        self.time += (count - 1) * self._step
        return trajectory._replace(dipole=rods)

    def guided(
        self, times: Stamps, orbital: tuple[Floats, Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """Attitude and rate of the guidance; `orbital` is the orbital frame's, if at hand."""
        simulation = self._settings.simulation
        if simulation.motion == "earth_pointing":
            if orbital is None:
                assert self._ephemeris
                orbital = guidance.orbital_motion(self._ephemeris, times)
            return guidance.offset_from(orbital, self._first)
        if simulation.motion == "slews":
            seconds = np.asarray((times - start_time(self._settings)) * 1e-9, dtype=float)
            return guidance.slews(simulation.slew, self._first, seconds)
        return np.tile(self._first, (len(times), 1)), np.zeros((len(times), 3))

    def _now(self) -> tuple[Floats, Floats]:
        if self._state is None:
            attitude, rate = self.guided(np.array([self.time]))
            tumbles = self._settings.simulation.motion == "tumble"
            self._state = attitude[0], self._first_rate if tumbles else rate[0]
        return self._state


def _check(settings: Settings) -> None:
    simulation = settings.simulation
    modes = [change.value for change in scheduled_changes(settings) if change.key == "control.mode"]
    modes += [settings.control.mode]
    if "earth_pointing" in (simulation.motion, *modes) and not environment.has_orbit(settings):
        raise InputError(
            "earth_pointing needs frame: eci and an orbit: set orbit.tle, or orbit.altitude and "
            "orbit.inclination."
        )
    if "detumble" in modes and not environment.has_ephemeris(settings):
        raise InputError("control.mode: detumble needs a field: set an orbit, or field.constant.")
    if simulation.start <= 1e8 < simulation.start + simulation.duration:
        raise InputError("A run must not pass 1e8 s, where stamps turn into Unix times.")
