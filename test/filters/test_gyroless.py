import numpy as np
import pytest
from attitude_estimation.filters.state import OBSERVATION, STEP, WORK
from scipy.spatial.transform import Rotation

from attitude_estimation import Estimates, Estimator, InputError, Status, load_settings, rotations
from attitude_estimation.environment.rigid_body import Load, coast
from attitude_estimation.filters import catalog, euler_model, gyroless, gyroless_norm
from attitude_estimation.samples import delivered_between
from attitude_estimation.settings import override
from attitude_estimation.simulation import simulate

INERTIA = [5.0, 0.2, -0.1, 0.2, 4.0, 0.3, -0.1, 0.3, 2.0]
NO_GUESS = {
    "simulation.random_attitude": True,
    "simulation.random_rate": np.radians(3),
    "initial.rate": [0, 0, 0],
    "initial.rate_sigma": 0.05,
}
WHEELS = {
    **NO_GUESS,
    "simulation.duration": 400,
    "simulation.step": 0.5,
    "simulation.gyro.enabled": True,
    "simulation.star_tracker.enabled": True,
    "simulation.star_tracker.period": 2,
    "spacecraft.wheel_momentum": [0, 0.1, 0],
    "control.mode": "open_loop",
    "control.torque": [2e-3, 0, -1e-3],
    "simulation.schedule": ["60 control.torque=[0, 0, 0]", "150 control.torque=[-1e-3, 1e-3, 0]"],
}


def sensed(log):
    return {group: stream for group, stream in log.items() if not group.startswith("true")}


def errors(estimates, log):
    """Degrees, and NEES."""
    true = log["true"].values[np.searchsorted(log["true"].times, estimates.times)]
    error = rotations.difference(true, estimates.quaternion)
    nees = np.einsum("ni,nij,nj->n", error, np.linalg.inv(estimates.covariance), error)
    return np.degrees(np.linalg.norm(error, axis=1)), nees


def fly(scenario, changes, seed=0, told=()):
    settings = load_settings(scenario, changes)
    log = simulate(settings, seed)
    return errors(Estimator(override(settings, dict(told))).run(sensed(log)), log)


@pytest.mark.parametrize("frame", ["eci", "map"])
def test_the_transition_matrix_is_that_of_finite_differences(frame):
    body = {"spacecraft.inertia": INERTIA, "spacecraft.imbalance": [1e-4, 0, -3e-4], "frame": frame}
    model = euler_model.describe_model(load_settings(None, body))[0]
    still, position = (0.0, 0.0, 0.0), (4e5, -3e5, 2e5)  # so near that the gradient matters
    load = Load(
        (1e-3, 0, 0), (0.1, 0, -0.2), (30, -9, 5), still, (2e-5, 0, 4e-5), still, position, still
    )
    q, rate, transition = (
        Rotation.from_rotvec([1, -2, 0.5]),
        np.array([0.03, -0.02, 0.04]),
        np.eye(6),
    )
    euler_model.linearised_step(model, load, 3.0, tuple(q.as_quat()), tuple(rate), transition)

    def after(error):
        turned = (Rotation.from_rotvec(error[:3]) * q).as_quat()
        return coast(model.body, load, 3.0, tuple(turned), tuple(rate + error[3:]))

    for row, error in zip(transition, 1e-6 * np.eye(6), strict=True):
        (q_plus, plus), (q_minus, minus) = after(error), after(-error)
        slope = np.r_[rotations.difference(q_plus, q_minus), np.subtract(plus, minus)] / 2e-6
        assert np.abs(row - slope).max() < 5e-3 * np.abs(slope).max()


def started(form):
    changes = {"spacecraft.inertia": INERTIA, "initial.attitude_sigma": 0.2, "gyroless.form": form}
    settings = load_settings("npsat1", changes)
    design = catalog.design(settings, "gyroless")
    catalog.load(design.family, design.members, catalog.prior(settings))
    return design.family, design.members[0], np.zeros(1, WORK)[0]


def sigma_points(P):
    root = np.linalg.cholesky(len(P) * P).T
    return np.vstack([root, -root])


def test_a_prediction_is_the_papers_unscented_transform():
    family, member, work = started("multiplicative")
    step = np.zeros(1, STEP)[0]
    step.dt, step.position, step.field, step.dipole = 4.0, (7e6, 0, 0), (0, 2e-5, 4e-5), (30, 0, 9)
    q, rate, load = Rotation.from_quat(member.q), member.rate.copy(), euler_model.load_of(step)
    moved = [
        coast(
            family.models[0].body,
            load,
            4.0,
            (Rotation.from_rotvec(e[:3]) * q).as_quat(),
            rate + e[3:],
        )
        for e in np.vstack([np.zeros(6), sigma_points(member.P[:6, :6])])
    ]
    points = np.array([[*rotations.difference(own, moved[0][0]), *spin] for own, spin in moved[1:]])
    gyroless._predict(family, member, step, work)
    mean = [*rotations.difference(member.q, moved[0][0]), *member.rate]
    assert mean == pytest.approx(points.mean(axis=0), abs=1e-12)
    assert member.P[:6, :6] == pytest.approx(np.cov(points.T, bias=True), abs=1e-12)


def test_the_norm_form_is_the_papers_update_of_four_measurements():
    family, member, work = started("norm")
    seen = np.zeros(1, OBSERVATION)[0]
    seen.reference, seen.noise = (0.3, -0.5, 0.8), 1e-4 * np.eye(3)
    seen.measured[:3] = Rotation.from_quat(member.q).inv().apply(seen.reference) + 0.05
    state, P = np.r_[member.q, member.rate], member.P[:7, :7].copy()
    points = state + sigma_points(P)
    square = np.sum(points[:, :4] ** 2, axis=1, keepdims=True)
    field = square * Rotation.from_quat(points[:, :4]).inv().apply(seen.reference)
    outputs = np.hstack([field, square - 1])
    joint = np.cov(np.hstack([points, outputs]).T, bias=True)
    S = joint[7:, 7:] + np.diag([1e-4] * 3 + [family.norm_variance])
    gain = joint[:7, 7:] @ np.linalg.inv(S)
    state += gain @ (np.r_[seen.measured[:3], 0] - outputs.mean(axis=0))
    gyroless_norm._correct(family, member, seen, work)
    assert [*member.q * member.P[7, 7], *member.rate] == pytest.approx(state, abs=1e-10)
    assert member.P[:7, :7] == pytest.approx(P - gain @ S @ gain.T, abs=1e-10)


@pytest.mark.parametrize("scenario", ["npsat1", "air_bearing"])
def test_it_converges_from_the_papers_first_guess(scenario):
    for seed in range(3):
        error, _ = fly(scenario, {"acquisition.enabled": False}, seed)
        assert error[0] > 10  # even after the first update
        assert error[len(error) // 2 :].max() < 0.3


@pytest.mark.parametrize("step", [2, 10])
def test_it_finds_any_tumble_from_the_field_alone(step):
    last = [fly("npsat1", {**NO_GUESS, "simulation.step": step}, seed)[0][-1] for seed in range(20)]
    assert np.mean(np.less(last, 0.5)) >= 0.95


def test_its_covariance_is_honest_unless_it_is_mistuned():
    def mean_nees(stated, runs, adaptive):
        truth = {**NO_GUESS, "simulation.torque_noise": 4e-6, "simulation.sun_sensor.enabled": True}
        told = {"gyroless.torque_noise": stated, "gyroless.adaptive": adaptive}
        return np.mean([fly("npsat1", truth, seed, told)[1][500:] for seed in range(runs)])

    assert 2.6 < mean_nees(4e-6, 12, adaptive=False) < 3.4
    assert mean_nees(8e-7, 3, adaptive=False) > 10


def test_adapting_the_torque_noise_saves_a_filter_that_lacks_a_torque():
    truth = {"simulation.torque_noise": 2e-4, "simulation.star_tracker.enabled": True}
    assert fly("npsat1", truth)[1][500:].mean() < 6
    assert fly("npsat1", truth, told={"gyroless.adaptive": False})[1][500:].mean() > 20


@pytest.mark.parametrize("fault", ["dropout", "stuck"])
def test_it_stands_in_for_a_dead_gyro_while_the_wheels_work(fault):
    outage = [f"100 simulation.gyro.fault={fault}", "300 simulation.gyro.fault=none"]
    schedule = {"simulation.schedule": [*WHEELS["simulation.schedule"], *outage]}
    settings = load_settings("npsat1", {**WHEELS, **schedule, "filter": "ekf"})
    log, estimator, parts, names = simulate(settings), Estimator(settings), [], []
    for start in range(0, 400, 80):
        block = delivered_between(sensed(log), start * 10**9, (start + 80) * 10**9)
        parts.append(estimator.process(block))
        names.append(estimator.health().filter)
    assert names == ["ekf", "gyroless", "gyroless", "ekf", "ekf"]
    estimates = Estimates.concatenate(parts)
    error, nees = (part[estimates.times > 120 * 10**9] for part in errors(estimates, log))
    # The gyro returns under its bias prior, which takes a few fixes to shrink again.
    returning = np.abs(estimates.times[-len(error) :] * 1e-9 - 303) <= 3
    assert error[~returning].max() < 0.02
    assert nees.max() < 25
    assert nees.mean() < 4
    assert np.array_equal(
        estimates.quaternion, Estimator(settings).run(sensed(log)).quaternion[: len(estimates)]
    )


def test_it_stands_in_for_a_gyro_that_never_speaks():
    settings = load_settings("npsat1", {"filter": "ekf", "simulation.duration": 1000})
    log = simulate(settings)
    estimates = Estimator(settings).run(sensed(log))
    assert estimates.status[-1] == Status.TRACKING
    assert errors(estimates, log)[0][-1] < 0.3


def test_without_an_inertia_it_is_refused():
    with pytest.raises(InputError, match=r"spacecraft\.inertia"):
        Estimator(load_settings(None, {"filter": "gyroless"}))
