import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
from generated import Built, covariance_gap, import_file, write_model
from spacecraft_logs import fly

from attitude_estimation import Estimator
from attitude_estimation.cli import main
from attitude_estimation.settings import load_settings

KINDS = ("ukf", "ekf", "ud")
needs_c = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")


@pytest.fixture(scope="module")
def papers(tmp_path_factory):
    """The paper's three filters, in Python."""
    return {k: Built("gyro_star_tracker", tmp_path_factory.mktemp(k), kind=k) for k in KINDS}


def test_the_papers_three_filters_have_the_same_rms_error(papers):
    flight, truth = papers["ekf"].flight(600), papers["ekf"].truth
    rms = []
    for built in papers.values():
        pairs = zip(flight, built.run(flight)[0], strict=True)
        angles = [truth.take_error(x, estimate)[:3] for (_, x, _), estimate in pairs]
        rms.append(np.sqrt(np.mean(np.square(angles[-100:]))))
    assert max(rms) < 1.01 * min(rms)
    assert max(rms) < truth.MODEL_CROSS_SIGMA


@needs_c
@pytest.mark.parametrize("kind", KINDS)
def test_the_c_equals_the_python_and_passes_its_check(papers, tmp_path, kind):
    built = Built("gyro_star_tracker", tmp_path, kind=kind, language="c")
    flight = built.flight(200)
    (x, P), (x_python, P_python) = built.run(flight), papers[kind].run(flight)
    assert np.abs(x - x_python).max() < 1e-12
    assert np.abs(P - P_python).max() < 1e-12 * np.abs(P).max()
    assert built.check.main(["--runs", "10"]) == 0


def test_the_check_fails_when_the_filters_q_is_ten_times_too_small(papers, capsys):
    folder = papers["ud"].folder
    assert papers["ud"].check.main(["--runs", "4", "--steps", "200"]) == 0
    source = folder / "gyro_star_tracker_ud.py"
    shrunk = "Q = process_noise(dt) / 10"
    source.write_text(source.read_text().replace("Q = process_noise(dt)", shrunk))
    assert papers["ud"].check.main(["--runs", "4"]) == 1
    assert "FAIL" in next(
        line for line in capsys.readouterr().out.splitlines()[::-1] if "NEES" in line
    )


def test_the_magnetometer_model_passes_its_check_unless_r_is_wrong(tmp_path):
    built = Built("gyro_magnetometer", tmp_path, diagonal_r=True)
    assert built.check.main(["--runs", "6", "--steps", "400"]) == 0
    assert built.check.main(["--runs", "6", "--steps", "400", "--true-r", "1.5"]) == 1


def test_a_quaternion_of_either_sign_and_a_rate_of_zero_do_no_harm(papers):
    for built in papers.values():
        start = built.call("initialize", {})
        resting = built.call("predict", start | {"gyro": np.zeros(3), "dt": 0.05})
        z = np.array([1e-3, 0, 0, 1]) / np.hypot(1e-3, 1)
        plus, minus = (built.call("update_star", resting | {"z": s * z})["x"] for s in (1, -1))
        assert 9e-4 < plus[0] < 1e-3
        assert np.allclose(plus, minus, rtol=0, atol=1e-15)


PACKAGE_DISCRETISATION = """
def propagate(x, w, gyro, dt):
    turn = quat.from_rotation_vector((gyro - x[4:, 0] - w[3:, 0] / 2) * dt)
    q = quat.multiply(quat.from_rotation_vector(w[:3]), quat.multiply(x[:4], turn))
    return [*q, *(x[4:, 0] + w[3:, 0])]

def turn_between(origin, q):
    return quat.to_rotation_vector(quat.multiply(q, quat.conjugate(origin)))

def tracker(x, v):
    return quat.multiply(x[:4], quat.from_rotation_vector(v))

model = Model(
    state=[*"xyzwabc"], error=[*"xyzabc"], unit_norm=[range(4)],
    add_error=lambda x, dx: [
        *quat.multiply(quat.from_rotation_vector(dx[:3]), x[:4]), *(x[4:, 0] + dx[3:, 0])
    ],
    take_error=lambda x, origin: [*turn_between(origin[:4], x[:4]), *(x[4:, 0] - origin[4:, 0])],
    initial_state=[0, 0, 0, 1, 0, 0, 0], initial_covariance=[0.01**2] * 3 + [1e-3**2] * 3,
    propagate=propagate,
    process_noise=lambda dt: [(1e-4**2 + 1e-6**2 * dt**2 / 12) * dt] * 3 + [1e-6**2 * dt] * 3,
    measurements=[
        Measurement(
            name="star", function=tracker, noise=[1e-3**2, 2e-4**2, 3e-4**2],
            innovation=lambda z, x, v: turn_between(tracker(x, v), z),
        ),
        Measurement(
            name="mag", noise=[5e-8**2] * 3,
            function=lambda x, field: quat.rotate(quat.conjugate(x[:4]), field),
        ),
    ],
    inputs={"gyro": [0.1, 0, 0.2], "dt": 0.5, "field": [1e-5, 2e-5, -2e-5]},
)
"""


def test_the_generated_ekf_equals_the_packages_own(tmp_path):
    noises = {"gyro.arw": 1e-4, "gyro.rrw": 1e-6, "star_tracker.sigma": [1e-3, 2e-4, 3e-4]}
    log = fly(load_settings(None, noises), 400, 0.5, star=10, mag=3)
    log = {g: s[s.times % 5_000_000_000 > 0] if g in ("mag", "ref") else s for g, s in log.items()}
    first = log["true"].values[0]
    start = {"initial.attitude": first.tolist(), "initial.attitude_sigma": 0.01}
    plain = {"filter": "ekf", "acquisition.enabled": False, "gate.enabled": False}
    own = Estimator(load_settings(None, noises | start | plain)).run(log)

    Built(write_model(tmp_path, PACKAGE_DISCRETISATION), tmp_path)
    ekf = import_file(tmp_path / "mine_ekf.py")
    x, P = ekf.initialize()
    x[:4] = first
    at = {g: dict(zip(s.times, s.values, strict=True)) for g, s in log.items()}
    assert list(own.times) == list(at["gyro"])
    for row, time in enumerate(own.times):
        if row:
            x, P = ekf.predict(x, P, at["gyro"][time], 0.5)
        if time in at["star"]:
            x, P = ekf.update_star(x, P, at["star"][time])
        if time in at["mag"]:
            x, P = ekf.update_mag(x, P, at["mag"][time], at["ref"][time])
        assert np.abs(x - [*own.quaternion[row], *own.bias[row]]).max() < 1e-9
        assert covariance_gap(P[:3, :3], own.covariance[row]) < 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_plain_functions_give_the_same_filter_as_sympy(tmp_path, kind):
    symbolic = Built("pendulum", tmp_path / "sympy", kind=kind)
    plain = Built("pendulum_numpy", tmp_path / "numpy", kind=kind)
    flight = symbolic.flight(100)
    for found, expected in zip(plain.run(flight), symbolic.run(flight), strict=True):
        assert np.allclose(found, expected, rtol=1e-10, atol=1e-14)


@pytest.mark.filterwarnings("error")
def test_numba_compiles_the_python(tmp_path):
    ekf = Built("pendulum", tmp_path, diagonal_r=True).call.module
    arguments = (*ekf.initialize(), 0.3, np.array([0.45]))
    for found, expected in zip(numba.njit(ekf.step)(*arguments), ekf.step(*arguments), strict=True):
        assert np.allclose(found, expected, rtol=1e-12, atol=0)


def test_the_command_writes_a_check_that_runs_on_numpy_alone(tmp_path):
    assert main(["generate", "pendulum_numpy", "--kind", "ud", "--out", tmp_path]) == 0
    alone = (
        "import runpy, sys;"
        "sys.modules.update(dict.fromkeys(['attitude_estimation', 'numba', 'scipy', 'sympy']));"
        f"runpy.run_path({str(tmp_path / 'check.py')!r}, run_name='__main__')"
    )
    done = subprocess.run(
        [sys.executable, "-c", alone, "--runs", "5"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert all(test in done.stdout for test in ("NEES", "NMEE", "NIS", "TAC"))
