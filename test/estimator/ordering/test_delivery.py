"""Neither the order of delivery nor the size of the blocks may show in the estimates."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from spacecraft_logs import angles, fly, nees

from attitude_estimation import Estimates, Estimator, InputError, Stream, load_settings
from attitude_estimation.samples import delivered_between, join_logs

SECOND = 10**9


def sensors(log):
    return {group: stream for group, stream in log.items() if not group.startswith("true")}


def eventful_flight(settings, seed):
    """Acquisition from the field, fixes between gyro samples, a gyro gap, a NaN and a jump."""
    log = sensors(fly(settings, 1200, 0.05, seed, star=21, mag=7))
    pairs = (log["gyro"].values[1:-1:2] + log["gyro"].values[2::2]) / 2
    pairs[100] = np.nan
    gyro = Stream(log["gyro"].times[2::2], pairs)
    fixes = log["star"].values.copy()
    fixes[40:] = fixes[40:, [1, 2, 0, 3]]
    return log | {
        "gyro": gyro[(gyro.times < 25 * SECOND) | (gyro.times > 26 * SECOND)],
        "star": Stream(log["star"].times, fixes)[15:],
    }


def delayed(log, rng, most):
    return {g: replace(s, arrival=s.times + rng.integers(0, most, len(s))) for g, s in log.items()}


def assert_same(a, b):
    assert np.array_equal(a.times, b.times)
    for name in ("quaternion", "rate", "bias", "covariance", "status", "weights"):
        assert np.array_equal(getattr(a, name), getattr(b, name)), name
    assert a.innovations.keys() == b.innovations.keys()
    for group, innovations in a.innovations.items():
        assert np.array_equal(innovations.nis, b.innovations[group].nis)


@given(st.integers(0, 10**6), st.sampled_from(["ekf", "ukf", "mmae", "ud"]), st.floats(0.02, 30))
def test_any_order_within_the_window_and_any_block_size_give_the_same(seed, name, block):
    settings = load_settings(None, {"filter": name})
    log = eventful_flight(settings, seed % 5)
    shuffled = delayed(log, np.random.default_rng(seed), 2 * SECOND)
    estimator, blocks = Estimator(settings, details=True), []
    for start, stop in itertools.pairwise(np.arange(0, 100, max(block, 0.25)) * SECOND):
        blocks.append(estimator.process(delivered_between(shuffled, start, stop)))
        estimator.latest()  # runs ahead, so that the next block must rewind
    assert_same(
        Estimates.concatenate([*blocks, estimator.finish()]),
        Estimator(settings, details=True).run(log),
    )


@pytest.mark.parametrize("seconds", [31, 77])
def test_long_blocks_are_the_callers_own_to_keep_and_to_change(seconds, monkeypatch):
    settings = load_settings(None, {})
    log = sensors(fly(settings, 15_000, 0.02, star=50, mag=5))
    expected = Estimator(settings, details=True).run(log)
    monkeypatch.setattr("attitude_estimation.estimator.estimator._CHUNK", 700)
    estimator, blocks = Estimator(settings, details=True), []
    for start in np.arange(0, 300, seconds) * SECOND:
        block = estimator.process(delivered_between(log, start, start + seconds * SECOND))
        blocks.append(Estimates.concatenate([block]))
        block.quaternion[:] *= -1.0
    assert_same(Estimates.concatenate([*blocks, estimator.finish()]), expected)


def test_a_jump_back_that_the_last_sample_proves_still_gives_its_rows():
    settings = load_settings(None, {"acquisition.enabled": False})
    times = np.r_[100:200, 0:4] * SECOND // 10
    gyro = Stream(times, np.zeros((104, 3)), None, np.arange(104))
    assert np.array_equal(Estimator(settings).run({"gyro": gyro}).times, times)


def test_the_latest_estimate_outlasts_a_long_block_of_extrapolations():
    settings = load_settings(None, {})
    log = sensors(fly(settings, 100, 0.1, star=5))
    times = 10 * SECOND + np.arange(3000) * 10**7
    estimator = Estimator(settings)
    rows = estimator.run(log | {"pos": Stream(times, np.full((3000, 3), 4e6))})
    assert len(rows) == 3100 and estimator.latest().time == rows.times[99]
    assert np.array_equal(estimator.latest().quaternion, rows.quaternion[99])


@pytest.mark.parametrize("name", ["ekf", "mmae"])
def test_single_samples_in_any_order_end_in_the_same_state(name):
    settings = load_settings(None, {"filter": name})
    log = sensors(fly(settings, 5000, 0.02, star=50, mag=5))
    shuffled = delayed(log, np.random.default_rng(0), SECOND)
    events = [
        (s.arrival[k], g, s.times[k], s.values[k])
        for g, s in shuffled.items()
        for k in range(len(s))
    ]
    estimator, stamps = Estimator(settings), []
    for _, group, time, values in sorted(events, key=lambda event: event[0]):
        estimator.push(group, time, values)
        stamps += [estimator.latest().time] if estimator.latest() else []
    whole = Estimator(settings).run(log)
    assert np.diff(stamps).min() >= 0
    assert abs(estimator.latest().quaternion @ whole.quaternion[-1]) == pytest.approx(1, abs=1e-15)
    assert np.array_equal(estimator.latest().covariance, whole.covariance[-1])


def test_no_row_uses_a_later_sample():
    settings = load_settings()
    log = eventful_flight(settings, 0)
    whole = Estimator(settings).run(log)
    for end in whole.times[5::37]:
        part = Estimator(settings).run(delivered_between(log, 0, end + 1))
        assert part.times[-1] == end
        assert np.array_equal(part.quaternion, whole.quaternion[: len(part)])
        assert np.array_equal(part.covariance, whole.covariance[: len(part)])


def test_samples_beyond_the_window_and_repeats_are_counted_and_change_nothing():
    settings = load_settings()
    log = sensors(fly(settings, 300, 0.1, star=10))
    star = log["star"]
    stale = Stream(star.times[:20] + 1, star.values[:20], arrival=star.times[:20] + 3 * SECOND)
    estimator = Estimator(settings, details=True)
    result = estimator.run(join_logs([log, {"star": stale, "gyro": log["gyro"][:7]}]))
    assert_same(result, Estimator(settings, details=True).run(log))
    counts = estimator.health().counts
    assert (counts["late"], counts["duplicates"], estimator.health().resets) == (20, 7, 0)


@pytest.mark.parametrize("wild", [0, 130 * SECOND, 10**18, -(2**63)])
def test_one_wild_stamp_is_dropped(wild):
    settings = load_settings()
    log = sensors(fly(settings, 300, 0.1, star=10))
    stray = Stream([wild], [[1.0, 1, 1]], arrival=[15 * SECOND + 1])
    estimator = Estimator(settings, details=True)
    assert_same(
        estimator.run(join_logs([log, {"gyro": stray}])), Estimator(settings, details=True).run(log)
    )
    assert estimator.health().resets == 0


def test_a_looping_bag_starts_afresh_and_loses_nothing():
    settings = load_settings()
    log = sensors(fly(settings, 300, 0.1, star=10))
    again = {group: replace(s, arrival=s.times + 30 * SECOND) for group, s in log.items()}
    estimator, once = Estimator(settings, details=True), Estimator(settings, details=True).run(log)
    assert_same(estimator.run(join_logs([log, again])), Estimates.concatenate([once, once]))
    assert (estimator.health().resets, estimator.health().counts["late"]) == (1, 0)


@pytest.mark.parametrize("name", ["ekf", "ukf"])
@pytest.mark.parametrize("gap", [0.25, 3, 200])
def test_a_gap_widens_the_covariance_enough(name, gap):
    settings = load_settings(None, {"filter": name})
    log = fly(settings, 3000, 0.1, star=10)
    kept = {
        g: s[(s.times < 20.2e9) | (s.times > (20.2 + gap) * 1e9)] for g, s in sensors(log).items()
    }
    result = Estimator(settings).run(kept)
    assert len(result) == len(kept["gyro"])
    assert nees(result, log).max() < 30
    assert angles(result, log)[-1] < 2e-4


def test_a_sample_of_the_wrong_shape_or_kind_is_refused():
    with pytest.raises(InputError, match="4 numbers, not 3"):
        Estimator().process({"star": Stream([0], [[0, 0, 1]])})
    with pytest.raises(InputError, match="Did you mean 'gyro'"):
        Estimator().push("gyros", 0, [0, 0, 0])
    with pytest.raises(InputError, match="integer nanoseconds"):
        Stream([0.5], [[0, 0, 0]])
