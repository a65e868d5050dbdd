import numpy as np
import pytest

from attitude_estimation import environment, load_settings, rotations
from attitude_estimation.simulation import Controller, Spacecraft

POINTING = {
    "orbit.altitude": 5e5,
    "orbit.inclination": 1.7,
    "spacecraft.inertia": [0.04, 0.04, 0.01],
    "spacecraft.wheel_momentum": [2e-3, -3e-3, 1e-3],
    "spacecraft.max_dipole": 0.2,
    "spacecraft.gravity_gradient": False,
    "control.mode": "point",
    "simulation.step": 2.0,
}


@pytest.mark.parametrize(("unloading", "left"), [(0.0, 1.0), (0.003, 0.0)])
def test_the_rods_unload_the_wheels_without_turning_the_body(unloading, left):
    settings = load_settings(None, {**POINTING, "control.unloading": unloading})
    craft, controller = Spacecraft(settings), Controller(settings)
    ephemeris, first, worst = environment.Ephemeris(settings), np.linalg.norm(craft.momentum), 0.0
    for _ in range(1500):
        position, velocity, field = ephemeris.at(craft.time)
        field = rotations.rotate(rotations.conjugate(craft.q), field)
        craft.advance(*controller.step(craft.time, craft.q, craft.rate, field, position, velocity))
        worst = max(worst, rotations.angle_between(craft.q, settings.control.target))
    assert np.linalg.norm(craft.momentum) / first == pytest.approx(left, abs=0.1)
    assert np.degrees(worst) < 0.02


def test_an_outage_leaves_the_wheels_as_they_were_when_the_commands_stopped():
    settings = load_settings(None, {**POINTING, "control.unloading": 0.001})
    state = (rotations.IDENTITY, [0.01, 0, 0], [0, 0, 3e-5], [0] * 3, [0] * 3)
    stopped, steady = Controller(settings), Controller(settings)
    stopped.step(0, *state), steady.step(0, *state)
    stopped.stop(after=2.0)
    assert np.allclose(stopped.step(500 * 10**9, *state), steady.step(2 * 10**9, *state), atol=0)
