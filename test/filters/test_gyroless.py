import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation import Estimates, Estimator, InputError, Status, load_settings, rotations
from attitude_estimation.environment.rigid_body import Load, coast
from attitude_estimation.filters import catalog, euler_model, gyroless, gyroless_norm
from attitude_estimation.filters.family import Work
from attitude_estimation.filters.prior import prior_of
from attitude_estimation.samples import delivered_between
from attitude_estimation.settings import override
from attitude_estimation.simulation import simulate
from attitude_estimation.state.records import Observation, Step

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
    sizes = {f"body.{name}_sigma": 0.1 for name in ("dipole", "inertia", "torque")}
    prior = prior_of(load_settings(None, body | sizes))
    design = catalog.design(prior, catalog.GUESS, "dynamics")
    catalog.load(design, design.members, prior.belief)
    model, member, work = design.family.models[0], design.members[0], Work.zeros()[0]
    member.x[3:9] = 0.03, -0.02, 0.04, 3.0, -1.0, 2.0
    still, position = (0.0, 0.0, 0.0), (4e5, -3e5, 2e5)  # so near that the gradient matters
    load = Load(
        (1e-3, 0, 0), (0.1, 0, -0.2), (30, -9, 5), still, (2e-5, 0, 4e-5), still, position, still
    )
    q, n = Rotation.from_rotvec([1, -2, 0.5]), member.layout.states
    assert n == 18

    def after(error):
        turned, x = (Rotation.from_rotvec(error[:3]) * q).as_quat(), member.x[:n] + error
        own = euler_model.with_errors(model, member.layout, x, load, work.body)
        return coast(work.body, own, 3.0, tuple(turned), tuple(x[3:6]))

    own = euler_model.with_errors(model, member.layout, member.x, load, work.body)
    euler_model.linearised_step(
        member.layout, own, 3.0, tuple(q.as_quat()), tuple(member.x[3:6]), work
    )
    for row, error in zip(work.root[:n, :6], 1e-6 * np.eye(n), strict=True):
        (q_plus, plus), (q_minus, minus) = after(error), after(-error)
        slope = np.r_[rotations.difference(q_plus, q_minus), np.subtract(plus, minus)] / 2e-6
        assert np.abs(row - slope).max() < 5e-3 * np.abs(slope).max()


def started(form):
    changes = {"spacecraft.inertia": INERTIA, "initial.attitude_sigma": 0.2, "gyroless.form": form}
    settings = load_settings("npsat1", changes)
    design = catalog.design(prior_of(settings), "gyroless", "dynamics")
    catalog.load(design, design.members, prior_of(settings).belief)
    return design.family, design.members[0], Work.zeros()[0]


def sigma_points(P):
    root = np.linalg.cholesky(len(P) * P).T
    return np.vstack([root, -root])


def test_a_prediction_is_the_papers_unscented_transform():
    family, member, work = started("multiplicative")
    step = Step.zeros()[0]
    step.dt, step.position, step.field, step.dipole = 4.0, (7e6, 0, 0), (0, 2e-5, 4e-5), (30, 0, 9)
    q, rate, load = (
        Rotation.from_quat(member.q),
        member.rate.copy(),
        euler_model.load_of(family.models[0], step),
    )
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
    seen = Observation.zeros()[0]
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
    assert [*member.q * member.x[0], *member.rate] == pytest.approx(state, abs=1e-10)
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


BODY = {"body.dipole_sigma": 2.0, "body.inertia_sigma": 0.05, "simulation.duration": 3000}


def test_it_learns_an_inertia_that_is_off():
    true = np.add(
        np.diag(load_settings("npsat1").spacecraft.inertia),
        [[0.15, 0.05, 0], [0.05, -0.1, 0.04], [0, 0.04, 0.05]],
    )
    changes = {**NO_GUESS, **BODY, "body.dipole_sigma": 0.0, "simulation.inertia": true}
    learnt, fixed = (
        np.concatenate(
            [np.transpose(fly("npsat1", changes, seed, told))[1000:] for seed in range(3)]
        )
        for told in ({}, {"body.inertia_sigma": 0.0, "gyroless.adaptive": False})
    )
    assert learnt[:, 0].mean() < 0.1 * fixed[:, 0].mean()
    assert learnt[:, 1].mean() < 4 < 20 < fixed[:, 1].mean()


@pytest.mark.parametrize("enabled", [True, False])
def test_a_tracker_alone_gives_the_rate(enabled):
    changes = {
        "gyro.enabled": enabled,
        "simulation.gyro.enabled": False,
        "simulation.step": 0.5,
        "simulation.motion": "slews",
        "simulation.star_tracker.enabled": True,
        "star_tracker.sigma": [5e-5, 5e-5, 3e-4],
    }
    settings = load_settings(None, changes)
    log, estimator = simulate(settings), Estimator(settings)
    estimates = estimator.run(sensed(log))
    missed = estimates.rate[20:] - log["true_rate"].values[20:]
    assert np.linalg.norm(missed) < 0.05 * np.linalg.norm(log["true_rate"].values)
    assert 1.5 < errors(estimates, log)[1].mean() < 5
    assert estimator.health().counts["restarts"] == 0
    assert any("no gyro" in notice for notice in estimator.health().notices) == enabled


def test_the_body_is_learnt_while_the_gyro_lives_and_serves_when_it_dies():
    changes = {
        **WHEELS,
        **BODY,
        "filter": "ekf",
        "simulation.duration": 1500,
        "simulation.random_rate": np.radians(1),
        "simulation.star_tracker.enabled": False,
        "simulation.schedule": [
            *WHEELS["simulation.schedule"],
            "220 control.torque=[0, 0, 0]",
            "1200 simulation.gyro.fault=dropout",
        ],
    }
    settings, scores = load_settings("npsat1", changes), []
    for seed in range(10):
        true, estimator = {}, Estimator(settings)
        log = simulate(settings, seed, errors=true)
        estimator.process(delivered_between(sensed(log), 0, 1190 * 10**9))
        assert estimator.health().filter == "ekf"
        for name in ("body.dipole", "body.inertia"):
            found = estimator.parameters()[name]
            scores += list((found.estimate - true[name]) / found.sigma)
            assert np.median(found.sigma / found.prior_sigma) < 0.25
        estimates = estimator.run(delivered_between(sensed(log), 1190 * 10**9, 10**18))
        assert estimator.health().filter == "gyroless"
        assert errors(estimates, log)[0].max() < 1.0
    assert 0.1 < np.mean(np.square(scores)) < 1.6
