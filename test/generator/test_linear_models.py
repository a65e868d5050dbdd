"""On a linear model, whatever the options, the answer is the textbook Kalman filter's."""

import itertools
import shutil

import numpy as np
import pytest
from generated import Built, write_model

from attitude_estimation.errors import InputError
from attitude_estimation.generator import assembly, python_target
from attitude_estimation.generator.loading import load_system
from attitude_estimation.generator.options import OUTPUTS, Options

F = np.array([[1.0, 0.1, 0.0], [0.0, 0.9, 0.2], [-0.1, 0.0, 0.95]])
G = np.array([[0.5, 0.0], [1.0, 0.3], [0.0, 1.0]])
B = np.array([0.0, 1.0, 0.5])
P0 = np.array([[2.0, 0.3, 0.0], [0.3, 1.0, -0.2], [0.0, -0.2, 0.5]])
X0 = np.array([1.0, -1.0, 0.5])
H = np.array([[1.0, 0.5, 0.0], [0.0, -1.0, 2.0]])
M = np.array([[1.0, 0.0, 0.5], [0.0, 2.0, 0.0]])
CORRELATED = np.array([[0.2, 0.05], [0.05, 0.1]])
READINGS = np.random.default_rng(3).normal(size=(3, 2))

# Name -> the model's words, the matrix through which its noise acts, and that noise.
PROCESSES = {
    "additive": ("lambda x, u: F * x + B * u", np.eye(3), G @ CORRELATED @ G.T),
    "additive diagonal": ("lambda x, u: F * x + B * u", np.eye(3), np.diag([0.1, 0.0, 0.3])),
    "inside": ("lambda x, w, u: F * x + B * u + G * w", G, CORRELATED),
    "inside diagonal": ("lambda x, w, u: F * x + B * u + G * w", G, np.diag([0.2, 0.1])),
}
# Likewise, with H.
SENSORS = {
    "correlated": ("function=lambda x: H * x", H, np.eye(2), CORRELATED),
    "subset": ("subset=[2, 0]", np.eye(3)[[2, 0]], np.eye(2), np.diag([0.2, 0.1])),
    "inside": ("function=lambda x, v: H * x + M * v", H, M, np.diag([0.2, 0.1, 0.3])),
    "innovation": (
        "function=lambda x: H * x, innovation=lambda z, x: z - H * x",
        *(H, np.eye(2), np.diag([0.2, 0.1])),
    ),
}
CHOICES = {
    "kind": ["ukf", "ekf", "ud"],
    "process_noise": ["additive", "augmented"],
    "measurement_noise": ["additive", "augmented"],
    "diagonal_r": [False, True],
    "joseph": [False, True],
    "external_propagation": [False, True],
    "intermittent": [False, True],
    "outputs": [(), tuple(OUTPUTS)],
    "arguments": [(), ("Q", "R")],
}
MODELS = list(zip(PROCESSES, SENSORS, strict=True))


def linear_model(folder, process, sensor):
    matrices = {"F": F, "G": G, "B": B, "H": H, "M": M}
    body = "".join(f"{name} = sp.Matrix({m.tolist()})\n" for name, m in matrices.items())
    body += f"""
sensor = Measurement(name="a", {SENSORS[sensor][0]}, noise={SENSORS[sensor][3].tolist()})
model = Model(
    state=["a", "b", "c"], initial_state={X0.tolist()}, initial_covariance={P0.tolist()},
    propagate={PROCESSES[process][0]}, process_noise={PROCESSES[process][2].tolist()},
    measurements=[sensor], inputs={{"u": 0.7}},
)
"""
    return write_model(folder, body)


def valid_options(sensor):
    for values in itertools.product(*CHOICES.values()):
        choices = dict(zip(CHOICES, values, strict=True))
        try:
            Options(**choices)
        except InputError:
            continue
        if not (choices["diagonal_r"] and sensor == "correlated"):
            yield choices


def textbook(process, sensor, skipped=None):
    _, G, Q = PROCESSES[process]
    _, H, M, R = SENSORS[sensor]
    x, P = X0, P0
    for k, z in enumerate(READINGS):
        x, P = F @ x + B * 0.7, F @ P @ F.T + G @ Q @ G.T
        y, S = z - H @ x, H @ P @ H.T + M @ R @ M.T
        K = P @ H.T @ np.linalg.inv(S)
        extras = {"y": y, "S": S, "K": K, "dx": K @ y, "nis": y @ np.linalg.inv(S) @ y}
        if k == skipped:
            yield {"x": x, "P": P} | {name: 0 * value for name, value in extras.items()}
            continue
        x, P = x + K @ y, (np.eye(3) - K @ H) @ P
        yield {"x": x, "P": P} | extras


def assert_textbook(call, process, sensor, choices):
    skipped = 1 if choices["intermittent"] else None
    values = call("initialize", {})
    for k, expected in enumerate(textbook(process, sensor, skipped)):
        values |= {"u": 0.7, "z_a": READINGS[k], "has_a": k != skipped}
        values |= {"Q": PROCESSES[process][2], "R_a": SENSORS[sensor][3]}
        values = call("step", values | {"x_propagated": F @ values["x"] + B * 0.7})
        found = {name.removesuffix("_a"): value for name, value in values.items()}
        if "U" in found:
            U, D = found.pop("U"), found.pop("D")
            assert np.abs((U * D) @ U.T - expected["P"]).max() < 1e-12, choices
        assert len(found) == len(expected) or not choices["outputs"]
        for name, value in found.items():
            if name != "P" or "U" not in values or k != skipped:
                assert np.abs(value - expected[name]).max() < 1e-12, (name, choices)


@pytest.mark.parametrize(("process", "sensor"), MODELS)
def test_every_valid_set_of_options_gives_the_textbook_answer(tmp_path, process, sensor):
    path = linear_model(tmp_path, process, sensor)
    system = load_system(path, path.read_text(), Options())
    for choices in valid_options(sensor):
        entries = {e.function.name: e for e in assembly.assemble(system, Options(**choices))}
        sources = [entry.function.source for entry in entries.values()]
        module = {}
        exec(python_target.module(system, "", sources, jitable=False), module)

        def call(name, values, entries=entries, module=module):
            returned = module[name](*(values[key] for key in entries[name].arguments))
            return dict(zip(entries[name].results, returned, strict=True))

        assert_textbook(call, process, sensor, choices)


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
@pytest.mark.parametrize(("process", "sensor"), MODELS)
def test_a_seeded_draw_of_those_sets_does_so_in_c(tmp_path, process, sensor):
    path = linear_model(tmp_path, process, sensor)
    rng = np.random.default_rng(len(process))
    for kind in CHOICES["kind"]:
        choices = rng.choice([c for c in valid_options(sensor) if c["kind"] == kind])
        built = Built(path, tmp_path / kind, language="c", **choices)
        assert_textbook(built.call, process, sensor, choices)


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
def test_in_float_the_ud_filter_survives_where_the_covariance_form_fails(tmp_path):
    """Bierman's case: two nearly alike readings, whose variance is lost beside the prior."""
    path = write_model(
        tmp_path,
        """
sensor = Measurement(name="a", function=lambda x: [sum(x), x[0] + 1.001 * x[1]], noise=[1e-8] * 2)
model = Model(
    state=["a", "b"], initial_state=[0, 0], initial_covariance=[1, 1], propagate=lambda x: x,
    process_noise=[0, 0], measurements=[sensor], steps=20,
)
""",
    )
    options = {"language": "c", "diagonal_r": True}
    exact = Built(path, tmp_path / "double", kind="ekf", **options)
    plain = Built(path, tmp_path / "ekf", kind="ekf", precision="float", **options)
    factored = Built(path, tmp_path / "ud", kind="ud", precision="float", **options)
    assert [built.check.main([]) for built in (exact, plain, factored)] == [0, 1, 0]
    rows = np.array([[1, 1], [1, 1.001]])
    closed_form = np.linalg.inv(np.eye(2) + 20 * rows.T @ rows / 1e-8)
    assert np.allclose(factored.run(exact.flight(20))[1][-1], closed_form, rtol=1e-3, atol=0)
