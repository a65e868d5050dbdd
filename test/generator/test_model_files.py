import ast
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from generated import Built, write_model
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from attitude_estimation.cli import main
from attitude_estimation.generator import quaternions, special, text

needs_c = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")

SENSOR = {"name": "'a'", "function": "lambda x: x", "noise": "[0.1, 0.2]"}
MODEL = {
    "state": "['p', 'q']",
    "initial_state": "[1, 0]",
    "initial_covariance": "[1, 1]",
    "propagate": "move",
    "process_noise": "[0.1, 0.1]",
    "parameters": "{'dt': 0.1}",
    "measurements": "[sensor]",
}
FUNCTIONS = """
def move(x, dt): return [x[0] + dt * x[1], x[1]]
def see(x): return x
def wrong(dt): return [[1, -dt], [0, 1]]
def in_place(x):
    x[0] += 1
    return x
"""
PLAIN = {"symbolic": "False", "sensor.function": "see"}


def model_file(folder, changes, name="mine"):
    parts = {f"sensor.{key}": value for key, value in SENSOR.items()} | MODEL | changes
    sensor = ", ".join(f"{k[7:]}={v}" for k, v in parts.items() if k.startswith("sensor."))
    model = ", ".join(f"{k}={v}" for k, v in parts.items() if not k.startswith("sensor."))
    body = f"{FUNCTIONS}sensor = Measurement({sensor})\nmodel = Model({model})\n"
    return write_model(folder, body, name)


ERROR_STATE = {"error": "['p', 'q']", "add_error": "lambda x, dx: x + dx"}
REFUSALS = [
    ({"propagate": "lambda x: [1, 2, 3]"}, "", "propagate: gives 3 numbers, but must give 2"),
    ({"process_noise": "np.eye(3)"}, "", "process_noise: gives a 3 x 3 matrix"),
    ({"process_noise": "[1, -1]"}, "", "process_noise: is not positive semidefinite"),
    ({"initial_covariance": "[[1, 1], [0, 1]]"}, "", "initial_covariance: is not symmetric"),
    ({"initial_state": "['1', 0]"}, "", "initial_state: '1' is not a number"),
    ({"sensor.noise": "[1, 1, 1]"}, "", "measurement 'a', noise: gives 3 numbers"),
    ({"sensor.noise": "[1, 0]"}, "", "measurement 'a', noise: is not positive definite"),
    ({"propagate": "lambda x, dtt: x"}, "", "propagate: unknown symbol 'dtt'"),
    ({"propagate": "lambda x: x * sp.Symbol('k')"}, "", "propagate: unknown symbol 'k'"),
    ({"propagate": "lambda x: x * k"}, "", "propagate: line 13: NameError: name 'k'"),
    ({"propagate": "lambda x: x * sp.Function('f')(1)"}, "", "propagate: 'f(1)' has no form"),
    ({"propagate": "lambda x: x * np.sin(x[0])"}, "", "Use SymPy's functions"),
    ({"propagate": "lambda x: x * sp.log(-x[0])"}, "", "propagate, near the initial state"),
    ({"sensor.subset": "[1, 0]"}, "", "measurement 'a', subset: is not what it sees"),
    ({"sensor.subset": "[0, 2]"}, "", "subset: must list indices from 0 to 1"),
    ({"sensor.innovation": "lambda z, x: x - z"}, "", "the noise does not simply add"),
    ({"sensor.innovation": "lambda z, x: z"}, "", "is not zero for a reading without noise"),
    (ERROR_STATE, "", "take_error: is missing"),
    (ERROR_STATE | {"take_error": "lambda x, origin: origin - x"}, "", "does not undo add_error"),
    ({"jacobian": "wrong"}, "", "jacobian: entry [0, 1] is -0.1, but finite differences give 0.1"),
    (PLAIN | {"jacobian": "wrong"}, "", "jacobian: entry [0, 1] is -0.1"),
    (PLAIN | {"sensor.jacobian": "np.eye(3)"}, "", "measurement 'a', jacobian: gives a 3 x 3"),
    (PLAIN | {"propagate": "lambda x: x"}, "", "propagate: must be a def"),
    (PLAIN | {"propagate": "in_place"}, "", "propagate: changes its arguments"),
    (PLAIN, "--language c", "--language c contradicts symbolic=False"),
    ({"sensor.noise": "[[2, 1], [1, 2]]"}, "--diagonal-r", "--diagonal-r contradicts measurement"),
    ({}, "--kind ud --joseph", "--joseph contradicts --kind ud"),
    ({}, "--process-noise augmented", "--process-noise augmented contradicts --kind ekf"),
    ({}, "--precision float", "--precision float contradicts --language python"),
    ({}, "--kind ukf --unscented 1 2 -5", "KAPPA must be above -2"),
    ({}, "--set dtt=1", "Did you mean 'dt'"),
    ({}, "--set dt=fast", "parameter 'dt': must be a finite number"),
    ({}, "--set dt=1e-50 --language c --precision float", "float cannot hold"),
    ({"sensor.name": "'a(); b'"}, "", "measurements: 'a(); b' is not a usable name"),
    ({"inputs": "{'double': 1}"}, "", "'double' is a word of Python or C"),
    ({"inputs": "{'cross': 1}"}, "", "inputs: the filter uses the name 'cross'"),
    ({"measurements": "[sensor, sensor]"}, "", "measurements: 'a' is there twice"),
    ({"steps": "2 +"}, "", "line 13: SyntaxError"),
    ({"format": "2", "novelty": "1"}, "", "has format 2, and this version reads 1"),
]


@pytest.mark.parametrize(("changes", "flags", "message"), REFUSALS)
def test_a_fault_is_refused_with_its_part(tmp_path, capsys, changes, flags, message):
    out = tmp_path / "out"
    assert main(["generate", model_file(tmp_path, changes), *flags.split(), "--out", out]) == 2
    assert message in capsys.readouterr().err
    assert not out.exists()


def test_the_model_is_never_overwritten(tmp_path):
    path = model_file(tmp_path, {}, "truth")
    before = path.read_text()
    assert main(["generate", path, "--out", tmp_path]) == 2
    assert path.read_text() == before


def test_a_model_of_the_first_format_still_gives_a_sound_filter(tmp_path):
    built = Built(Path(__file__).parents[1] / "formats" / "model_1.py", tmp_path)
    assert built.check.main(["--runs", "10"]) == 0


def test_jacobians_that_plain_functions_lack_become_arguments(tmp_path):
    built = Built(model_file(tmp_path, PLAIN), tmp_path)
    assert list(built.product.entries[-1].arguments) == ["x", "P", "F", "z_a", "H_a"]
    assert built.check.main(["--runs", "10", "--steps", "30"]) == 0


def test_a_plain_models_own_names_do_not_replace_the_filters(tmp_path):
    changes = PLAIN | {"propagate": "predict", "initial_covariance": "[[1, 0.9], [0.9, 1]]"}
    path = model_file(tmp_path, changes)
    own = "from numpy.linalg import cholesky\ndef predict(x): return cholesky(np.eye(2)) @ x\n"
    path.write_text(own + path.read_text())
    built = Built(path, tmp_path, kind="ukf")
    P = built.call("predict", built.call("initialize", {}))["P"]
    assert np.allclose(P, [[1.1, 0.9], [0.9, 1.1]])


@pytest.mark.parametrize("language", ["python", pytest.param("c", marks=needs_c)])
def test_names_and_comments_stay_text(tmp_path, language):
    awkward = "Neigungswinkel \u03b8 \"\"\" */ stray /* ''' ??/\nstray = 1 {{ 7 }} @FILTER@ \\"
    path = model_file(tmp_path, {"state": repr([awkward, "*\u200b/"])}, "2 odd*name")
    path.write_text(f"{awkward!r}\n{path.read_text()}", encoding="utf-8")
    built = Built(path, tmp_path, language=language)
    assert built.check.main(["--runs", "10", "--steps", "20"]) == 0
    for name, source in built.product.files.items():
        assert source.isascii()
        assert "Neigungswinkel" in source or name == "check.py"
        if name.endswith(".py"):
            assert "stray" not in {getattr(n, "id", "") for n in ast.walk(ast.parse(source))}


@given(st.text('*/\\"?\n \u200b\uff0a\uff0f\u0301a'))
def test_no_text_can_end_a_comment(raw):
    line = text.comment(raw)
    assert ast.literal_eval(f'"""{line}"""') == line
    assert not any(hazard in line for hazard in ("*/", "/*", "??", "\\", "\n"))


@needs_c
def test_c_and_python_agree_with_sympy_on_every_kind_of_function(tmp_path):
    formula = (
        "sp.Piecewise((sp.sqrt(a - 2), a > 2), (a**3, (a < 0) & (b > 0) | (b < -1)),"
        "(1 / (3 - a), True))"
        "+ sp.Max(a, b, 0) - sp.Min(a, b) * abs(b) + sp.atan2(a, b) + sp.exp(-a**2) / sp.pi"
        "+ sp.Mod(a, 2) * sp.sign(b) + sp.floor(b) / 3 - 2**a + (1 + b**2)**sp.Rational(-3, 2)"
        "- sp.Heaviside(a) / (b**2 * 3) + sp.tanh(a - (b - 1))**2"
    )
    moved = {"propagate": f"lambda x: [(lambda a, b: {formula})(*x), x[1]]"}
    path = model_file(tmp_path, moved)
    options = {"kind": "ukf", "unscented": (1e-3, 2, 0)}
    filters = [Built(path, tmp_path / k, language=k, **options) for k in ("python", "c")]
    for a, b in np.random.default_rng(0).uniform(-3, 3, (20, 2)):
        expected = float(eval(formula, {"sp": sp, "a": sp.Float(a), "b": sp.Float(b)}))
        for built in filters:
            x = built.call("predict", {"x": np.array([a, b]), "P": np.zeros((2, 2))})["x"]
            assert x[0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("order", range(5))
def test_stumpff_functions_match_their_series_on_both_sides_of_the_switch(order):
    code = {"math": math}
    exec(special.stumpff_source(order), code)
    for s in (0, 1e-9, 0.2499, 0.2501, 9.0):
        series = sum((-s) ** i / math.factorial(order + 2 * i) for i in range(30))
        assert code[f"stumpff{order}"](s) == pytest.approx(series, rel=1e-12)


def test_derived_jacobians_match_finite_differences_and_rotations_match_scipy(tmp_path):
    built = Built("gyro_magnetometer", tmp_path)
    ekf, truth = built.call.module, built.truth
    x = np.array([*Rotation.from_rotvec([0.3, -1, 2]).as_quat(), 1e-3, 0, 0])
    for gyro in (x[4:], np.array([0.9, -1.2, 0.4])):
        supplies = built.check.Supplies({"x": x, "P": 1e-4 * np.eye(6), "gyro": gyro, "dt": 1.0})
        F, G = ekf.linearize(x, gyro, 1.0)
        assert np.allclose(F, supplies["F"], rtol=0, atol=1e-8)
        assert np.allclose(G, supplies["G"], rtol=0, atol=1e-5)
    turn = np.array([2.0, -1.5, 1.0, 0, 0, 0])
    turned = Rotation.from_rotvec(turn[:3]) * Rotation.from_quat(x[:4])
    assert (Rotation.from_quat(truth.add_error(x, turn)[:4]) * turned.inv()).magnitude() < 1e-14
    assert np.allclose(truth.take_error(np.r_[-turned.as_quat(), x[4:]], x), turn)
    vector = np.array(quaternions.rotate(x[:4], [1, 2, 3]), float).ravel()
    assert np.allclose(vector, Rotation.from_quat(x[:4]).apply([1, 2, 3]))
