"""The fault campaign at a small size, and whether its judge can be fooled."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from attitude_estimation import Estimator, load_settings, rotations
from attitude_estimation.cli import main
from attitude_estimation.evaluation.studies import fault_injection, fault_trial, faults
from attitude_estimation.simulation import simulate

SETTINGS = load_settings("faults")


def test_every_filter_survives_random_mixes_of_faults(tmp_path):
    assert main(["reproduce", "faults", "--runs", 42, "--jobs", 1, "--out", tmp_path]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["failed"] == []
    assert len(summary["false_fix_growth"]) == 7
    assert max(summary["false_fix_growth"].values()) < 0.05
    assert max(summary["fixes_to_recover"].values()) <= 10


@pytest.fixture(scope="module")
def flight():
    return fault_injection.own_copy(simulate(SETTINGS, 1))


@pytest.mark.parametrize("kind", fault_injection.FAULTS)
def test_each_fault_does_damage_and_is_survived_alone(flight, kind):
    start = int(flight["true"].times[400])
    rng = np.random.default_rng(0)
    scene = fault_injection.Scene(
        fault_injection.own_copy(flight), SETTINGS, rng, start, start + 30 * 10**9
    )
    fault_injection.FAULTS[kind](scene)
    assert any(
        not np.array_equal(getattr(scene.log[group], part), getattr(flight[group], part))
        for group in scene.inputs
        for part in ("times", "values", "covariance", "arrival")
    )
    plan = fault_trial.Plan(SETTINGS, [kind], scene.log, None, scene.stop, one_by_one=False)
    verdict = fault_trial.judge(plan, *fault_trial.run_plan(plan))
    assert faults.is_recovered(verdict._asdict())
    assert not verdict.stamps_fell


def test_the_judge_sees_each_way_of_failing(flight):
    plan = fault_trial.Plan(SETTINGS, [], flight, None, int(flight["true"].times[400]), False)
    sound = Estimator(SETTINGS).run(flight)

    def judged(**changes):
        return fault_trial.judge(plan, replace(sound, **changes), resets=0)

    assert judged().recovery < 10
    assert judged(rate=sound.rate * np.nan).not_finite
    assert judged(covariance=sound.covariance * [1, 1, -1]).indefinite
    assert judged(times=np.maximum(sound.times, sound.times[5])).stamps_fell
    turned = rotations.multiply(rotations.from_rotation_vector([1e-3, 0, 0]), sound.quaternion)
    assert judged(quaternion=turned).recovery == math.inf
    assert judged(covariance=sound.covariance * 1e4).recovery == math.inf


def test_a_crash_is_counted_and_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(fault_trial, "run_plan", lambda plan: 1 / 0)
    assert main(["reproduce", "faults", "--only", 0, "--no-report", "--out", tmp_path]) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["failed"][0]["result"] == "crashed"
    assert "The estimator broke" in capsys.readouterr().out
