"""The studies, at a small size. docs/results.md has the figures at full size."""

import json
import math

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from attitude_estimation import load_settings
from attitude_estimation.cli import main
from attitude_estimation.evaluation.montecarlo import Campaign
from attitude_estimation.evaluation.montecarlo.statistics import share_by
from attitude_estimation.evaluation.studies import challa, lam, lam_runs
from attitude_estimation.evaluation.studies.challa import Case
from attitude_estimation.evaluation.studies.units import ARCSEC

ORBIT = 5492.3
TEN_HERTZ = {"simulation.step": 0.1}


def convergence(cases, runs, orbits):
    with Campaign(runs=runs, overrides={"simulation.duration": orbits * ORBIT}) as campaign:
        return challa.run_cases(campaign, cases).values()


@pytest.mark.parametrize(
    ("bias", "prior", "flight"),
    [
        (0.1, 1.0, ""),
        (0.1, 20.0, ""),
        (5.0, 6.0, ""),
        (5.0, 20.0, "any fixed attitude"),
        (5.0, 20.0, "inclined 98 deg"),
    ],
)
def test_the_magnetometer_alone_converges_within_half_an_orbit(bias, prior, flight):
    cases = [Case(name, bias, prior, True, flight) for name in ("ekf", "ukf")]
    for score in convergence(cases, runs=70, orbits=2):
        assert share_by(score.under_for_good, ORBIT / 2) >= 0.97
        assert share_by(score.under_for_good, ORBIT) == 1
        assert 2.5 < score.overall_nees < 3.5


def test_a_bias_of_100_degrees_an_hour_converges_within_an_orbit():
    cases = [Case(name, 100.0, 400.0, True) for name in ("ekf", "ukf")]
    for score in convergence(cases, runs=70, orbits=2):
        assert share_by(score.under_for_good, ORBIT) >= 0.97


def test_without_acquisition_a_loose_prior_defeats_the_ukf_as_in_the_paper():
    tight, loose = convergence([Case("ukf", 0.1, 1.0), Case("ukf", 0.1, 20.0)], 100, orbits=2.5)
    assert share_by(tight.first_under, 2.5 * ORBIT) > 0.9
    assert 0.45 < share_by(loose.first_under, 2.5 * ORBIT) < 0.75


@pytest.mark.parametrize("changes", [{}, {"gyro.rrw": 1e-5, "simulation.star_tracker.period": 4}])
def test_farrenkopfs_formula_solves_the_riccati_equation(changes):
    settings = load_settings("lam_slews", changes)
    r, dt = settings.star_tracker.sigma[0], settings.simulation.star_tracker.period
    v, u = (settings.gyro.arw / r) ** 2, (settings.gyro.rrw / r) ** 2
    noise = [[v * dt + u * dt**3 / 3, -u * dt**2 / 2], [-u * dt**2 / 2, u * dt]]
    before = solve_discrete_are([[1, 0], [-dt, 1]], [[1], [0]], noise, [[1]])[0, 0]
    assert lam_runs.farrenkopf(settings) == pytest.approx(r * math.sqrt(before / (before + 1)))


def accuracy(gyro, filters):
    with Campaign(overrides=TEN_HERTZ) as campaign:
        return lam_runs.measure(campaign, "", lam.GYROS[gyro], filters, runs=6)


@pytest.fixture(scope="module")
def limit():
    return lam_runs.farrenkopf(load_settings("lam_slews"))


def test_each_filter_reaches_farrenkopfs_limit_unless_it_is_mistuned(limit):
    filters = {name: {"filter": name} for name in ("ekf", "ukf", "mmae")}
    deaf = {"gyro.arw": 8e-6, "gate.enabled": False}
    *sound, mistuned = accuracy("6 states", {**filters, "mistuned": deaf}).values()
    assert limit == pytest.approx(3.2 * ARCSEC, rel=0.01)
    for result in sound:
        assert result.rms == pytest.approx(limit, rel=0.05)
        assert 2.7 < result.nees < 3.3
    assert mistuned.rms > 1.2 * limit
    assert mistuned.nees > 10


def test_fifteen_states_keep_the_limit_in_fast_slews_and_six_do_not(limit):
    results = accuracy("15 states", lam.FILTERS)
    for name in ("ekf, 15 states", "ukf, 15 states", "mmae"):
        assert results[name].rms == pytest.approx(limit, rel=0.05)
    assert results["ekf, 6 states"].rms > 1.3 * limit


@pytest.mark.parametrize(("index", "gyro"), list(enumerate(lam.GYROS)))
def test_the_weight_goes_to_the_simplest_model_that_fits(index, gyro):
    assert accuracy(gyro, {"mmae": {"filter": "mmae"}})["mmae"].weights[-1, index] > 0.9


@pytest.mark.parametrize(("factor", "bank"), [(0.25, "noise"), (4.0, "noise"), (2.6, "both")])
def test_the_noise_bank_finds_the_true_arw(factor, bank):
    with Campaign(runs=2, overrides={"simulation.step": 0.5}) as campaign:
        result = lam.identify_noise(campaign, factor, bank)
    true = factor * load_settings("lam_slews").gyro.arw
    assert result.final_noise[:, 0, 0] == pytest.approx(true, rel=0.15)
    assert 2.5 < result.nees < 3.5


def reproduced(out, *arguments):
    assert main(["reproduce", *arguments, "--jobs", 1, "--out", out]) == 0
    assert "<img" in (out / "report.html").read_text()
    return json.loads((out / "summary.json").read_text())


def test_mcclures_three_filters_agree_and_pass_his_tests(tmp_path):
    here = reproduced(tmp_path, "mcclure", "--runs", 60)["here"]
    blind = here.pop("ekf without bias states")
    for row in here.values():
        assert row.pop("rms_arcsec") * 5 < blind["rms_arcsec"]
        assert min(row.values()) > 0.8
        assert row == pytest.approx({key: here["ekf"][key] for key in row}, abs=0.02)
    assert blind["nees_inside"] < 0.1


def test_challas_study_covers_his_fourteen_batches(tmp_path):
    summary = reproduced(tmp_path, "challa", "--runs", 2)
    assert sum(not case["acquires"] for case in summary["cases"]) == 14
    assert 0.931 in [point["paper"] for point in summary["beside_the_paper"]]


def test_lams_study_shows_that_arw_matters_and_rrw_does_not(tmp_path):
    told = reproduced(tmp_path, "lam", "--runs", 1, "--set", "simulation.step=0.5")["sensitivity"]
    error = {name: np.linalg.norm(result["error"]) for name, result in told.items()}
    assert error["arw 0.3"] > 1.2 * error["arw 1"]
    assert error["rrw 0.3"] == pytest.approx(error["rrw 1"], rel=1e-3)


def test_without_a_gyro_sekhavats_cases_converge(tmp_path):
    cases = reproduced(tmp_path, "sekhavat", "--runs", 2)["cases"]
    ours = [case for case in cases if "norm" not in case["start"]]
    assert [case["under_for_good"]["converged"] for case in ours] == [1.0] * 7
