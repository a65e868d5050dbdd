"""Code that is not compiled yet runs rewritten, and on views. It must do the same."""

import itertools
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from attitude_estimation import Estimator, load_settings
from attitude_estimation.estimator import smooth
from attitude_estimation.filters import ekf, euler_model, family, kalman
from attitude_estimation.jit import kernel
from attitude_estimation.jit.inlining import inlined
from attitude_estimation.jit.marks import MARKS, Method
from attitude_estimation.jit.views import view
from attitude_estimation.recordings.tables.digits import format_rows
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.simulation import simulate
from attitude_estimation.state.records import Member

JOBS = [
    *(("tumble_and_slew", 8, {"filter": name}) for name in ("ekf", "ukf", "ud", "mmae")),
    ("trmm_magnetometer_only", 300, {}),
    ("imager", 5, {}),
    ("cubesat", 20, {}),
    ("npsat1", 10, {}),
    ("ground_imu", 3, {"field.constant": [0, 2e-5, -4e-5], "simulation.step": 0.02}),
]
FITTED = {f"simulation.{name}.enabled": True for name in ("accelerometer", "magnetometer")}

UNCOMPILED = """
import pickle, sys
from attitude_estimation.jit import Background, entry
from test_inlining import results

def strict(self, *arguments, usual=entry._Entry._on_views):
    try:
        return usual(self, *arguments)
    except Exception as error:
        raise SystemExit(f"{self._function.__name__}: {error!r}")

entry._Entry._on_views = strict
with Background(float("inf"), long_calls=True) as background:
    pickle.dump((results(), background.spent), sys.stdout.buffer)
"""


def results():
    found = []
    for name, duration, changes in JOBS:
        changes = {"simulation.duration": duration, "simulation.schedule": [], **changes}
        settings = load_settings(name, changes | (FITTED if name == "ground_imu" else {}))
        log = {g: s for g, s in simulate(settings).items() if not g.startswith("true")}
        estimates = Estimator(settings, details=True, calibrates=True).run(log)
        found.append((estimates.quaternion, estimates.covariance))
        if name == "imager":
            estimates = smooth(log, settings, calibrates=True)
            found.append((estimates.quaternion, estimates.covariance))
    numbers = np.array([[0.1, -1e-300, np.nan, np.inf, 2.0**60]])
    return found, bytes(format_rows(np.array([-1_500_000_000]), numbers, ","))


def test_every_kind_of_work_gives_the_compiled_result_without_falling_back(tmp_path):
    pytest.importorskip("numba")
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join([os.path.dirname(__file__), *sys.path]),
    }
    environment |= {"NUMBA_CACHE_DIR": str(tmp_path), "ATTITUDE_COMPILE": ""}
    done = subprocess.run([sys.executable, "-c", UNCOMPILED], env=environment, capture_output=True)
    assert not done.returncode, done.stderr.decode()
    (ours, our_text), spent = pickle.loads(done.stdout)
    theirs, their_text = results()
    assert spent > 0 and our_text == their_text
    for (q, covariance), (their_q, their_covariance) in zip(ours, theirs, strict=True):
        assert len(q) > 3 and np.abs(q - their_q).max() < 1e-7
        size = np.trace(their_covariance, axis1=1, axis2=2)[:, None, None]
        assert np.abs((covariance - their_covariance) / size).max() < 1e-6


def test_every_marked_function_of_the_package_can_be_rewritten():
    bodies = [mark.body for mark in list(MARKS.values()) if not isinstance(mark.body, Method)]
    ours = [body for body in bodies if body.__module__.startswith("attitude_estimation.")]
    assert len(ours) > 200
    assert [body.__qualname__ for body in ours if inlined(body) is body] == []


@kernel
def _swapped(pair):
    first, second = pair
    first, second = second, first
    return first, second


@kernel
def _at(values, index):
    found = values[index]
    return found + 0.0


def _awkward(values, table):
    a, b = 1.0, 2.0
    a, b = _swapped((a, b))
    so3.put_vector(values, 0, so3.cross(so3.vector_at(values, 0), (a, b, table[1, 2])))
    index = 0
    while index < len(values) and _at(values, index) != 0.5:  # else it reads beyond the end
        index += 1
    last = _at(values, index) if index < len(values) else -1.0
    table[0, 1] += _at(values, 1)
    return a, b, index, last


def test_swaps_writes_and_guards_keep_their_meaning():
    random = np.random.default_rng(0)
    for _ in range(20):
        ours = random.normal(size=4), random.normal(size=(2, 3))
        theirs = tuple(part.copy() for part in ours)
        assert inlined(_awkward)(*view(ours)) == _awkward(*theirs)
        assert all(map(np.array_equal, ours, theirs))


@pytest.mark.parametrize("count", [3, 200])
def test_views_of_structs_share_their_memory(count):
    members = Member.zeros(count)
    members[count - 1].layout.at[2, 1] = 7
    last = view(members)[1:][count - 2]
    last.weight, last.P[71][70], last.layout.considers = 0.25, 3.0, True
    assert last.layout.at[2][1] == 7 and type(last.weight) is float
    own = members[count - 1]
    assert (own.weight, own.P[71, 70], own.layout.considers) == (0.25, 3.0, True)
    assert members["P"].sum() == 3.0
    with pytest.raises(IndexError):
        view(members)[count]


def _at_random(random):
    """Members and work for some number of states, of which some decay and some are considered."""
    members, works, n = Member.zeros(2), family.Work.zeros(), int(random.integers(6, 40))
    member, work = members[0], works[0]
    member.layout.states, member.layout.driving = n, random.integers(6, n + 1)
    member.layout.considered[6:n] = random.random(n - 6) < random.choice([0.0, 0.3])
    member.layout.considers = member.layout.considered.any()
    root = random.normal(size=(n, n))
    member.P[:n, :n] = root @ root.T
    for part in (member.x, work.cross, work.coupling, work.root, work.walk, work.linear.columns):
        part[:] = random.random(part.shape)
    work.decay[:] = np.minimum(2 * random.random(len(work.decay)), 1.0)
    work.linear.count = count = random.integers(7)
    work.linear.states[:count] = random.choice(n, count, replace=False)
    return members, works


IN_NUMPY = {
    family._copy_many_states: lambda members, work: (members[1], members[0]),
    kalman._update_many: lambda members, work: (members[0], work, *[(0.3, 0.7, 1.1)] * 3),
    kalman.add_columns: lambda members, work: (members[0], work, so3.diagonal(1.0, 2.0, 3.0)),
    kalman.follow_processes: lambda members, work: (members[0], work, 3),
    ekf._propagate_many: lambda members, work: (members[0], work, 0.4),
    euler_model._carry_motion: lambda members, work: (members[0], work),
}


@pytest.mark.parametrize("seen", [view, lambda arrays: arrays], ids=["views", "arrays"])
def test_each_routine_in_numpy_does_what_its_loops_do(seen):
    assert set(IN_NUMPY) == {called for called, mark in MARKS.items() if mark.in_numpy}
    for (in_numpy, arguments), seed in itertools.product(IN_NUMPY.items(), range(20)):
        ours, theirs = (_at_random(np.random.default_rng(seed)) for _ in range(2))
        result = in_numpy(*arguments(seen(ours[0]), seen(ours[1])[0]))
        expected = MARKS[in_numpy].body(*arguments(theirs[0], theirs[1][0]))
        assert np.allclose(result or 0.0, expected or 0.0, rtol=1e-12)
        for part, field in ((0, "x"), (0, "P"), (1, "cross"), (1, "correction")):
            assert np.allclose(ours[part][field], theirs[part][field], rtol=1e-12, atol=1e-11)
