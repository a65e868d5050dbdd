import shutil
from pathlib import Path

import erfa
import numpy as np
import pytest
from every_error import SETTINGS, attitude_nees
from scipy.spatial.transform import Rotation

from attitude_estimation import Estimator, InputError, Stream, load_settings
from attitude_estimation.sensors.common.stated_blocks import (
    body_definition,
    check_owners,
    sized_blocks,
)
from attitude_estimation.settings import override
from attitude_estimation.simulation import simulate

SAMPLE = Path(__file__).parents[1] / "formats" / "parameters_1.yaml"
SHORT = {"simulation.duration": 200, "simulation.schedule": []}
MOUNTING = np.array([2.8e-4, -1.5e-4, 3.7e-4])


@pytest.fixture(scope="module")
def imager():
    settings = load_settings("imager", SHORT)
    return settings, simulate(settings)


def finished(settings, log, changes=()):
    estimator = Estimator(override(settings, dict(changes)), calibrates=True)
    return estimator, estimator.run(log)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"star_tracker.latency_sigma": -1}, "latency_sigma must be at least 0"),
        ({"magnetometer.bias_sigma": float("nan")}, "bias_sigma must be finite"),
        ({"gyro.instability_time": 0}, "instability_time must be at least"),
        (
            {"magnetometer.enabled": False, "magnetometer.bias_sigma": 1e-6},
            "magnetometer.enabled is off",
        ),
        ({"thermometer.enabled": False, "gyro.thermal_sigma": 1e-6}, "thermometer.enabled is off"),
        ({"body.dipole_sigma": 0.01}, "needs spacecraft.inertia"),
        ({"consider": ["star_tracker.latncy"]}, "Did you mean 'star_tracker.latency'"),
        ({"consider": ["star_tracker.latency"]}, "has no size"),
        ({"body.anchor": "compass"}, "body.anchor must be"),
        ({"initial.parameters": "absent.yaml"}, "no such file"),
    ],
)
def test_a_block_that_makes_no_sense_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Estimator(load_settings(None, changes))


def test_a_block_needs_its_sensor_in_the_log():
    with pytest.raises(InputError, match=r"star_tracker2\.mounting_sigma .* no 'star2' samples"):
        check_owners(load_settings("imager"), ["gyro", "star", "temperature"])


def test_a_layout_above_the_limit_is_refused():
    more = {f"star_tracker3.{name}_sigma": 1e-4 for name in ("mounting", "drift")}
    with pytest.raises(InputError, match="76 states, and the limit is 72"):
        Estimator(override(SETTINGS, more))


def test_the_most_exact_sensor_defines_the_body_if_none_is_fixed():
    free = load_settings(
        "imager", {"star_tracker.mounting_sigma": 1e-3, "star_tracker.sigma": 1e-3}
    )
    groups = ["gyro", "star", "star2"]
    assert body_definition(free, groups) == "star_tracker2"
    assert "star_tracker2.mounting" not in sized_blocks(free)
    assert (
        body_definition(override(free, {"body.anchor": "star_tracker"}), groups) == "star_tracker"
    )
    assert body_definition(override(free, {"body.anchor": "none"}), groups) == ""


def test_latency_and_alignment_are_learnt(imager):
    estimator, _ = finished(*imager)
    for name, true in (("star_tracker2.mounting", MOUNTING), ("star_tracker.latency", 0.05)):
        found = estimator.parameters()[name]
        assert np.all(np.abs(found.estimate - true) < 3 * found.sigma)
        assert np.all(found.sigma < 0.2 * found.prior_sigma)
    assert not estimator.health().notices


def test_trackers_that_disagree_without_a_block_are_named():
    plain = {
        f"star_tracker{n}.{e}_sigma": 0 for n in ("", 2) for e in ("mounting", "latency", "drift")
    }
    askew = {"simulation.errors": [f"star_tracker2.mounting={MOUNTING.tolist()}"]}
    sound, settings = (
        load_settings("imager", SHORT | plain | e) for e in ({"simulation.errors": []}, askew)
    )
    assert not finished(sound, simulate(sound))[0].health().notices
    (notice,) = finished(settings, simulate(settings))[0].health().notices
    assert "star_tracker2.mounting_sigma" in notice
    assert int(notice.split()[4]) == pytest.approx(
        np.degrees(np.linalg.norm(MOUNTING)) * 3600, abs=20
    )


def test_a_tracker_that_shifts_is_aligned_again():
    shift = ["100 simulation.star_tracker2.fault=bias_step"]
    settings = load_settings(
        "imager",
        {**SHORT, "simulation.schedule": shift, "simulation.star_tracker2.fault_size": 2e-3},
    )
    log = simulate(settings)
    estimator, estimates = finished(settings, log)
    assert estimator.parameters()["star_tracker2.mounting"].estimate == pytest.approx(
        MOUNTING + 2e-3, abs=1.5e-4
    )
    assert estimator.health().sensors["star2"].rejected < 10
    assert attitude_nees(estimates, log) < 10


def test_aberration_is_the_shift_of_the_stars_that_erfa_gives():
    time = np.array([1_780_000_000 * 10**9])
    velocity = erfa.epv00(2440587.5, 1_780_000_069.184 / 86400)[1]["v"] / erfa.DC
    true = Rotation.random(1, 3)[0]
    stars = true.apply([[0.05, 0, 1], [-0.05, 0, 1], [0, 0.05, 1], [0, -0.05, 1]]) / np.hypot(
        1, 0.05
    )
    apparent = erfa.ab(stars, velocity, 1.0, np.sqrt(1 - velocity @ velocity))
    fix = Rotation.align_vectors(stars, true.inv().apply(apparent))[0]
    log = {"star": Stream(time, fix.as_quat()[None])}
    found = Estimator(load_settings(None, {"star_tracker.aberration": True})).run(log).quaternion[0]
    assert (fix * true.inv()).magnitude() > 5e-5
    assert (Rotation.from_quat(found) * true.inv()).magnitude() < 1e-6


def test_what_was_learnt_is_the_next_runs_prior(imager, tmp_path):
    first, path = finished(*imager)[0], tmp_path / "parameters.yaml"
    names = first.save_parameters(path)
    assert {"star_tracker2.mounting", "gyro.scale"} <= set(names)
    assert not {"gyro.bias", "star_tracker.drift"} & set(names)
    second = Estimator(
        override(imager[0], {"initial.parameters": str(path), "star_tracker.latency_sigma": 0})
    )
    old, new = first._core.belief(), second._core.belief()
    ours, theirs = (belief.layout.indices(names)[3:] for belief in (old, new))
    assert np.array_equal(old.x[ours], new.x[theirs])
    np.testing.assert_allclose(
        new.covariance[np.ix_(theirs, theirs)], old.covariance[np.ix_(ours, ours)], rtol=1e-12
    )


def test_parameters_of_format_1_open():
    found = Estimator(load_settings(None, {"initial.parameters": str(SAMPLE)})).parameters()
    assert found["star_tracker.latency"].estimate == pytest.approx([0.05])
    assert found["star_tracker2.mounting"].sigma == pytest.approx([1e-5, 1e-5, 4e-5])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format: 1", "format: 2", "has format 2"),
        ("tracker.latency", "tracker.lateness", "Did you mean"),
        ("[0.05]", "[.nan]", "not a file of parameters"),
        ("[0.05]", "[0.05, 1]", "not a file of parameters"),
        ("0.2", "1.2", "not symmetric and positive"),
        ("parameters:", "- [", "not a file of parameters"),
    ],
)
def test_a_spoilt_file_of_parameters_is_refused(tmp_path, old, new, message):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        Estimator(load_settings(None, {"initial.parameters": str(path)}))
