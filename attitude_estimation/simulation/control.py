"""Control laws that see nothing but the estimate: B-dot, quaternion feedback and unloading."""

import math

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation import environment, rotations
from attitude_estimation.rotations.quaternions import cross
from attitude_estimation.samples import Floats
from attitude_estimation.settings import Settings
from attitude_estimation.simulation.dynamics import limit_dipole, limit_torque
from attitude_estimation.simulation.schedule import Schedule

_BRAKING_SHARE = 0.5  # of the wheels' torque; the rest is for gyroscopic terms and errors
_QUICKEST_LOOP = 0.5  # the most that the rate loop's gain times the period may be
_MISSED = 3  # estimates in a row, at least, before they count as stopped


class Controller:
    """Commands stay within the actuators' limits, so they are also what acts on the body."""

    def __init__(self, settings: Settings) -> None:
        self._schedule = Schedule(settings, lambda key: key.startswith("control."))
        self._take(settings)
        self._momentum = np.array(settings.spacecraft.wheel_momentum)  # summed from the commands
        self._torque = np.zeros(3)
        self._time: int | None = None
        self._period = settings.simulation.step
        self._held_for = math.inf  # s that the last torque acted, if it ended before the next step

    @property
    def settings(self) -> Settings:
        """With the scheduled changes so far."""
        return self._schedule.settings

    def reconfigure(self, settings: Settings) -> None:
        self._schedule.amend(settings, self._take)

    def stop(self, after: float) -> None:
        """The actuators were set to rest this many seconds after the last step."""
        self._held_for = min(self._held_for, after)

    def step(
        self,
        time: int,
        q: ArrayLike,
        rate: ArrayLike,
        field_body: ArrayLike,
        position: ArrayLike,
        velocity: ArrayLike,
    ) -> tuple[Floats, Floats]:
        """Wheel torque and rod dipole, in body axes, to hold until the next step."""
        self._schedule.advance(time)
        settings, control = self.settings, self.settings.control
        dt = settings.simulation.step
        if self._time is not None and time > self._time:
            dt = (time - self._time) * 1e-9
            self._momentum = self._momentum - self._torque * min(dt, self._held_for)
            dt = self._period if self._held_for < dt else dt  # an outage is not the loop's period
        self._time, self._period, self._held_for = time, dt, math.inf

        q, rate, field = (np.asarray(given, dtype=float) for given in (q, rate, field_body))
        torque, dipole = np.zeros((2, 3))
        if control.mode == "open_loop":
            torque, dipole = np.array(control.torque), np.array(control.dipole)
        elif control.mode == "detumble":
            dipole = self._dipole_for(-control.bdot_gain * rate, field)
        elif control.mode == "point":
            torque = self._feedback(q, rate, rotations.normalize(control.target), np.zeros(3), dt)
        elif control.mode == "earth_pointing" and (normal := cross(position, velocity)).any():
            orbit_rate = normal / np.dot(np.asarray(position), np.asarray(position))
            target = environment.orbital_frame(position, velocity)
            torque = self._feedback(q, rate, target, orbit_rate, dt)
        if control.unloading and control.mode in ("point", "earth_pointing"):
            dipole = self._dipole_for(-control.unloading * self._momentum, field)
            torque = torque - cross(dipole, field)  # so that the body does not feel the rods
        if not math.isfinite(torque.sum() + dipole.sum()):
            torque, dipole = np.zeros((2, 3))
        self._torque = limit_torque(settings, torque, self._momentum, dt)
        return self._torque, limit_dipole(settings, dipole)

    def _take(self, settings: Settings) -> None:
        self._inertia = environment.inertia_tensor(settings.spacecraft.inertia)
        self._largest_moment = float(np.linalg.eigvalsh(self._inertia)[-1])

    def _dipole_for(self, torque: Floats, field: Floats) -> Floats:
        """The rods give the part of a torque across the field. For -k rate, that is B-dot."""
        if not (square := field @ field) > 0:
            return np.zeros(3)
        return _within(cross(field, torque) / square, self.settings.spacecraft.max_dipole)

    def _feedback(
        self, q: Floats, rate: Floats, target: Floats, target_rate: Floats, dt: float
    ) -> Floats:
        """Turn about the eigenaxis, no faster than the limit, or than the wheels can stop."""
        control, most = self.settings.control, self.settings.spacecraft
        rate_gain = min(2 * control.damping * control.bandwidth, _QUICKEST_LOOP / dt)
        angle_gain = rate_gain / (2 * control.damping) ** 2
        to_body = rotations.conjugate(q)
        error = rotations.to_rotation_vector(rotations.multiply(to_body, target))
        angle = math.sqrt(error @ error)
        braking = _BRAKING_SHARE * most.max_torque / self._largest_moment
        speed = min(angle_gain * angle, control.max_rate, math.sqrt(2 * braking * angle))
        wanted = rotations.rotate(to_body, target_rate) + error * (speed / angle if angle else 0.0)
        gyroscopic = cross(rate, self._inertia @ rate + self._momentum)
        return _within(rate_gain * self._inertia @ (wanted - rate) + gyroscopic, most.max_torque)


class Watchdog:
    """Says when the estimates have stopped. Times are seconds by any one clock."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self.heard = math.inf  # when the last estimate came
        self._period = 0.0

    def hear(self, now: float) -> None:
        # After an outage the period may only double, so that the next is met as quickly.
        longest = 2 * self._timeout() / _MISSED
        self._period, self.heard = min(max(now - self.heard, 0.0), longest), now

    def has_expired(self, now: float) -> bool:
        return now - self.heard > self._timeout()

    def _timeout(self) -> float:
        return max(self._controller.settings.control.timeout, _MISSED * self._period)


def _within(command: Floats, most: float) -> Floats:
    """Scaled down as a whole, so that it keeps its direction."""
    largest = np.abs(command).max()
    return command if largest <= most else command * (most / largest)
