import json
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from spacecraft_logs import fly

from attitude_estimation import Estimator, Stream, load_settings
from attitude_estimation.cli import main
from attitude_estimation.evaluation.replay import comparison
from attitude_estimation.evaluation.replay.advice.likelihood import Likelihood
from attitude_estimation.evaluation.replay.advice.search import advise
from attitude_estimation.evaluation.replay.verdict import suggest
from attitude_estimation.recordings import write_table

SETTINGS = load_settings()
ARCSEC = np.radians(1 / 3600)
TURN = np.array([47.0, -38.0, 79.0]) * ARCSEC


def two_trackers(turn=(0, 0, 0), late=0, seed=0):
    """`late` is in steps of 0.1 s."""
    log, random = fly(SETTINGS, 3000, 0.1, seed, star=5), np.random.default_rng(seed)
    truth, rows = Rotation.from_quat(log["true"].values), np.arange(5, 3000, 5)
    for group, mounting in (("star", np.zeros(3)), ("star2", turn)):
        noise = random.normal(0, SETTINGS.star_tracker.sigma[0], (len(rows), 3))
        fixes = truth[rows - late] * Rotation.from_rotvec(mounting + noise)
        log[group] = Stream(log["true"].times[rows], fixes.as_quat())
    return log


def blind(log):
    return {group: stream for group, stream in log.items() if not group.startswith("true")}


def replay(folder, log, *arguments):
    write_table(folder / "log.csv", log)
    assert main(["replay", folder / "log.csv", "--out", folder / "out", *arguments]) == 0
    return json.loads((folder / "out" / "summary.json").read_text())


def test_a_replays_own_pass_serves_the_search_only_if_it_is_of_the_same_samples(monkeypatch):
    log = blind(two_trackers(TURN, late=1))
    whole = comparison.compare([log], SETTINGS, ["ekf"])
    assert whole.whole
    reused, afresh = suggest(whole, lambda *_: None), advise(whole.opening, SETTINGS)
    assert (reused.changes, reused.held_out_gain) == (afresh.changes, afresh.held_out_gain)
    monkeypatch.setattr(comparison, "OPENING", 2000)
    assert not comparison.compare([log], SETTINGS, ["ekf"]).whole


def test_a_turned_and_late_tracker_is_named_learnt_and_cured(tmp_path):
    log, out = two_trackers(TURN, late=1), tmp_path / "out"
    first = replay(tmp_path, blind(log))
    assert set(first["suggested"]["changes"]) == {
        "star_tracker2.mounting_sigma",
        "star_tracker.latency_sigma",
        "star_tracker2.latency_sigma",
    }
    words = " ".join(finding["text"] for finding in first["verdict"])
    turned = re.search(r"tracker 2 is turned by ([\d.]+) ± [\d.]+ arcsec", words)
    assert float(turned[1]) == pytest.approx(np.linalg.norm(TURN) / ARCSEC, abs=1.5)
    assert float(re.search(r"trackers are ([\d.]+) ±", words)[1]) == pytest.approx(100, abs=2)

    (out / "suggested.yaml").rename(tmp_path / "better.yaml")
    second = replay(tmp_path, log, "--config", tmp_path / "better.yaml")
    assert not (out / "suggested.yaml").exists()
    assert 2 < second["estimates"]["ekf"]["error"]["nees"] < 4.5
    assert second["body_defined_by"] == "star_tracker"
    mounting = second["parameters"]["star_tracker2.mounting"]
    assert np.all(np.abs(mounting["estimate"] - TURN) < 4 * np.array(mounting["sigma"]))
    assert (mounting["unit"], mounting["prior_sigma"]) == ("rad", [5e-4] * 3)
    assert "Not observable" in (out / "report.html").read_text()

    kept = load_settings(
        tmp_path / "better.yaml", {"initial.parameters": str(out / "parameters.yaml")}
    )
    resumed = Estimator(kept).parameters()["star_tracker2.mounting"]
    np.testing.assert_allclose(resumed.estimate, mounting["estimate"])


@pytest.mark.parametrize("seed", range(2))
def test_a_sound_log_gets_no_advice(seed):
    assert advise(blind(two_trackers(seed=seed)), SETTINGS) is None


def test_what_only_the_fitted_part_shows_is_not_suggested():
    log = blind(two_trackers())
    early = log["star2"].values[:300]
    noise = np.random.default_rng(0).normal(0, 4 * SETTINGS.star_tracker.sigma[0], (300, 3))
    early[:] = (Rotation.from_quat(early) * Rotation.from_rotvec(noise)).as_quat()
    noisier = {"star_tracker2.sigma": (2 * SETTINGS.star_tracker.sigma[0],)}
    assert Likelihood(log, SETTINGS).gains({}, noisier)["star2"] > 100
    assert advise(log, SETTINGS) is None


def test_the_search_reports_its_progress():
    shares = []
    advise(blind(two_trackers(TURN)), SETTINGS, lambda share, task: shares.append(share))
    assert len(set(shares)) > 10
    assert shares == sorted(shares)
