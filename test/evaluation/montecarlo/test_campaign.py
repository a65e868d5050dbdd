"""Seeds, workers and checkpoints."""

import multiprocessing
import shutil
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from campaign_trials import CALLS, draw, fail
from hypothesis import given, settings
from hypothesis import strategies as st

from attitude_estimation import InputError, load_settings
from attitude_estimation.evaluation.montecarlo import Campaign, Figures, campaign
from attitude_estimation.evaluation.montecarlo.checkpoint import Checkpoint

SAMPLE = Path(__file__).parents[2] / "formats" / "checkpoint_1.sqlite"


def tally(trial=draw, *arguments, **choices):
    with Campaign(**choices) as running:
        return running.tally("test", trial, *arguments, runs=30)


def interrupted(after, *arguments, **choices):
    @contextmanager
    def progress(label, runs):
        def show(done):
            if done >= after:
                raise KeyboardInterrupt

        yield show

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(campaign, "_SAVE_PERIOD", -1.0)
        tally(*arguments, progress=progress, **choices)


def assert_same(a, b):
    assert a.seeds == b.seeds
    assert np.array_equal(a.each["values"], b.each["values"])
    assert np.array_equal(a.sums["values"], b.sums["values"])


def test_every_run_counts_once():
    expected = np.array([draw(seed).each["values"] for seed in range(30)])
    result = tally()
    assert np.array_equal(result.each["values"], expected)
    assert result.sums["values"] == pytest.approx(expected.sum(axis=0))


@pytest.mark.parametrize("jobs", [2, 5])
def test_any_number_of_jobs_gives_the_same_bits(jobs):
    result = tally(jobs=jobs)
    assert_same(result, tally())
    assert len(set(result.each["process"])) > 1
    assert not multiprocessing.active_children()


def test_a_run_can_be_repeated_alone():
    assert np.array_equal(tally(seed=3, only=17).each["values"], tally(seed=3).each["values"][[17]])


def test_neighbouring_seeds_share_no_run():
    assert not np.intersect1d(tally(seed=1).each["values"], tally(seed=2).each["values"]).size


@settings(max_examples=12)
@given(st.integers(1, 30), st.integers(1, 2))
def test_interruptions_change_nothing_and_lose_nothing(tmp_path_factory, stop, jobs):
    path = tmp_path_factory.mktemp("out") / "checkpoint.sqlite"
    interrupted(stop, checkpoint=path, jobs=jobs)
    CALLS.clear()
    notices = []
    resumed = tally(checkpoint=path, notice=notices.append)
    assert len(CALLS) <= 30 - stop
    assert "from the checkpoint" in notices[0]
    assert_same(resumed, tally())
    assert not path.exists()


def test_other_arguments_neither_use_nor_destroy_a_checkpoint(tmp_path):
    path = tmp_path / "checkpoint.sqlite"
    interrupted(12, draw, 1.0, checkpoint=path)
    assert_same(tally(draw, 2.0, checkpoint=path), tally(draw, 2.0))
    CALLS.clear()
    tally(draw, 1.0, checkpoint=path)
    assert min(CALLS) >= 12


def size_of_orbit_file(seed, settings):
    return Figures({"size": Path(settings.orbit.tle).stat().st_size})


def test_runs_on_a_file_that_has_changed_since_are_not_reused(tmp_path):
    path, orbit = tmp_path / "checkpoint.sqlite", tmp_path / "orbit.txt"
    scenario = load_settings(None, {"orbit.tle": str(orbit)})
    orbit.write_text("a")
    interrupted(12, size_of_orbit_file, scenario, checkpoint=path)
    orbit.write_text("abc")
    assert set(tally(size_of_orbit_file, scenario, checkpoint=path).each["size"]) == {3}


def test_the_first_format_still_opens(tmp_path):
    store = Checkpoint(Path(shutil.copy(SAMPLE, tmp_path)))
    runs, sums = store.totals("sample")
    assert (runs, sums["square"].tolist()) == (3, [14.0])
    assert store.each("sample")["value"].tolist() == [1.0, 2.0, 3.0]
    store.close()


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    with pytest.raises(InputError, match="format 2 is unknown"):
        tally(checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("content", [b"some text " * 50, SAMPLE.read_bytes()[:5000]], ids=len)
def test_a_damaged_checkpoint_is_named(tmp_path, content):
    path = tmp_path / "checkpoint.sqlite"
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"checkpoint\.sqlite: not a sound checkpoint"):
        tally(checkpoint=path)


def test_two_campaigns_cannot_share_a_checkpoint(tmp_path):
    path = tmp_path / "checkpoint.sqlite"
    with Campaign(checkpoint=path), pytest.raises(InputError, match="another campaign"):
        tally(checkpoint=path)


@pytest.mark.parametrize(
    ("how", "error", "text"),
    [
        ("input", InputError, "bad orbit"),
        ("bug", RuntimeError, "seed 7 failed"),
        ("kill", InputError, "worker was killed"),
    ],
)
def test_a_failed_run_is_explained_and_leaves_no_worker(how, error, text):
    with pytest.raises(error, match=text):
        tally(fail, how, jobs=2)
    assert not multiprocessing.active_children()
