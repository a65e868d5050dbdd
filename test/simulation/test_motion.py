import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from attitude_estimation import InputError, environment, load_settings, rotations
from attitude_estimation.simulation import Controller, Spacecraft, simulate

INERTIA = np.array([[5.0, 0.2, -0.1], [0.2, 4.0, 0.3], [-0.1, 0.3, 2.0]])
ORBIT = {"orbit.altitude": 5e5, "orbit.inclination": 1.0, "spacecraft.inertia": INERTIA}
TUMBLE = {"simulation.motion": "tumble", "simulation.rate": [0.02, -0.03, 0.04]}


def test_the_motion_under_all_torques_is_that_of_scipy():
    torque, dipole, stored = np.array([2e-4, 0, -1e-4]), np.array([9, -20, 5]), [0.1, 0, 0.2]
    commands = {"control.mode": "open_loop", "control.torque": torque, "control.dipole": dipole}
    run = {"simulation.step": 0.5, "simulation.duration": 200, "spacecraft.wheel_momentum": stored}
    settings = load_settings(None, {**ORBIT, **TUMBLE, **commands, **run})
    ephemeris = environment.Ephemeris(settings)

    def slope(t, y):
        R, rate = y[:9].reshape(3, 3), y[9:]
        position, _, field = (R.T @ v for v in ephemeris.at(round(t * 1e9)))
        gradient = np.cross(position, INERTIA @ position) / np.linalg.norm(position) ** 5
        total = torque + np.cross(dipole, field) + 3 * 3.986004418e14 * gradient
        total -= np.cross(rate, INERTIA @ rate + stored - torque * t)
        return [*np.cross(R, rate).ravel(), *np.linalg.solve(INERTIA, total)]

    start = [*np.eye(3).ravel(), *settings.simulation.rate]
    exact = solve_ivp(slope, (0, 200), start, "DOP853", rtol=1e-9, atol=1e-11).y[:, -1]
    log = simulate(settings)
    assert rotations.to_matrix(log["true"].values[-1]).ravel() == pytest.approx(exact[:9], abs=1e-5)
    assert log["true_rate"].values[-1] == pytest.approx(exact[9:], abs=1e-6)


def test_a_free_body_keeps_its_momentum_and_energy_in_long_steps():
    run = {"spacecraft.inertia": INERTIA, "simulation.step": 30, "simulation.duration": 30_000}
    log = simulate(load_settings(None, {**TUMBLE, **run}))
    rate = log["true_rate"].values
    momentum = Rotation.from_quat(log["true"].values).apply(rate @ INERTIA)
    assert np.ptp(momentum, axis=0).max() < 1e-6 * np.linalg.norm(momentum[0])
    assert np.sum(rate * (rate @ INERTIA), axis=1) == pytest.approx(rate[0] @ INERTIA @ rate[0])


def test_the_air_bearing_table_swings_as_a_pendulum():
    tilted = {"simulation.attitude": [0.005, 0, 0, 1], "control.dipole": [0, 0, 0]}
    true = simulate(load_settings("air_bearing", tilted))["true"]
    swing = np.cos(np.sqrt(59 * 9.80665 * 0.56e-3 / 2.6) * true.times * 1e-9)
    assert true.values[:, 0] == pytest.approx(0.005 * swing, abs=2e-5)


@pytest.mark.parametrize("motion", ["slews", "earth_pointing"])
def test_a_guided_rate_is_the_rate_of_the_attitude(motion):
    run = {"simulation.motion": motion, "simulation.random_attitude": True}
    log = simulate(load_settings(None, {**ORBIT, **run, "simulation.duration": 700}))
    attitude, rate = Rotation.from_quat(log["true"].values), log["true_rate"].values
    turned = (attitude[:-2].inv() * attitude[2:]).as_rotvec() / 0.2
    assert np.abs(turned - rate[1:-1]).max() < 1e-3 * np.abs(rate).max()


def test_lams_slews_reach_six_degrees_a_second_about_each_axis():
    rate = simulate(load_settings("lam_slews"))["true_rate"].values
    assert np.degrees([rate.max(axis=0), -rate.min(axis=0)]) == pytest.approx(np.full((2, 3), 6))


def test_wheels_give_no_more_than_their_torque_and_momentum():
    run = {"control.mode": "open_loop", "control.torque": [0, 0, 9], "simulation.duration": 40}
    log = simulate(load_settings(None, {"spacecraft.inertia": [5, 5, 4], **run}))
    expected = np.minimum(0.05 * log["true"].times * 1e-9, 1.0) / 4
    assert log["true_rate"].values[:, 2] == pytest.approx(expected)
    assert log["torque"].values[[0, 300], 2] == pytest.approx([0.05, 0])


def test_the_controller_locks_on_the_earth_within_its_rate_limit():
    run = {"control.mode": "earth_pointing", "simulation.step": 0.5}
    settings = load_settings(None, {**ORBIT, **run})
    craft, controller = Spacecraft(settings), Controller(settings)
    ephemeris, fastest = environment.Ephemeris(settings), 0.0
    for _ in range(400):
        position, velocity, _ = ephemeris.at(craft.time)
        craft.advance(
            *controller.step(craft.time, craft.q, craft.rate, [0] * 3, position, velocity)
        )
        fastest = max(fastest, np.linalg.norm(craft.rate))
    target = environment.orbital_frame(*ephemeris.at(craft.time)[:2])
    assert np.degrees(rotations.angle_between(craft.q, target)) < 0.01
    assert np.degrees(fastest) == pytest.approx(2, abs=0.1)


def test_the_loop_closed_on_the_estimate_detumbles_and_slews():
    settings = load_settings("detumble_and_slew")
    log = simulate(settings)
    rate = np.degrees(np.linalg.norm(log["true_rate"].values, axis=1))
    assert rate[0] == pytest.approx(3, abs=0.01)
    assert rate[np.flatnonzero(log["torque"].values.any(axis=1))[0]] < 0.15
    error = rotations.angle_between(log["true"].values[-1], [0, 0, 0.5**0.5, 0.5**0.5])
    assert np.degrees(error) < 0.02


def test_the_controller_steers_by_the_estimate_and_not_by_the_truth():
    fault = {"simulation.star_tracker.fault": "bias_step", "control.mode": "point"}
    fault |= {"simulation.star_tracker.fault_size": [0.1, 0, 0], "spacecraft.inertia": INERTIA}
    run = {"simulation.step": 0.5, "simulation.duration": 200, "simulation.random_attitude": False}
    log = simulate(load_settings("gyro_star_tracker", {**fault, **run}))
    assert rotations.to_rotation_vector(log["true"].values[-1]) == pytest.approx(
        [-0.1, 0, 0], abs=2e-3
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (TUMBLE, "spacecraft.inertia is needed"),
        ({**TUMBLE, "spacecraft.inertia": [1, -1, 1]}, "positive principal moments"),
        ({**TUMBLE, "simulation.inertia": [1, 1, 0, 0, 1, 0, 0, 0, 1]}, "symmetric"),
        ({"simulation.motion": "earth_pointing"}, "needs frame: eci and an orbit"),
        ({"simulation.duration": 1e7}, "held in memory"),
    ],
)
def test_an_impossible_motion_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(load_settings(None, changes))
