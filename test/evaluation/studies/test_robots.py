import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation import load_settings
from attitude_estimation.cli import main
from attitude_estimation.evaluation.studies import robot_motion, robot_trial


@pytest.mark.parametrize("robot", robot_motion.ROBOTS)
def test_the_readings_are_those_of_the_motion(robot):
    rng, seconds = np.random.default_rng(0), np.arange(1500) / 50
    motion = robot_motion.ROBOTS[robot](rng, seconds)
    readings, truth = robot_motion.sense(rng, seconds, motion), Rotation.from_quat(motion.attitude)
    rates = (truth[:-1].inv() * truth[1:]).as_rotvec() * 50
    assert np.std(readings.gyro[1:] - rates, axis=0).max() < 0.01
    gained = (truth.apply(readings.accel) - [0, 0, 9.80665]).sum(axis=0) / 50
    assert gained == pytest.approx(motion.velocity[-1] - motion.velocity[0], abs=3)


def test_the_verdict_exposes_an_estimate_that_is_silently_wrong():
    plan = robot_trial.make_plan(0, load_settings("ground_imu"), fault="")
    assert robot_trial.judge(plan, list(robot_trial.play(plan))) == (0, True, False)
    turned = Rotation.from_rotvec([0.2, 0, 0]) * Rotation.from_quat(plan.messages.truth)
    plan.messages.truth = turned.as_quat()
    verdict = robot_trial.judge(plan, list(robot_trial.play(plan)))
    assert (verdict.silently_wrong > 10, verdict.recovered) == (True, False)


def test_a_small_campaign_passes(tmp_path):
    assert main(["reproduce", "robots", "--runs", "6", "--jobs", "1", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["silently_wrong"], summary["recovered"], summary["failed"]) == (0, 1, [])
