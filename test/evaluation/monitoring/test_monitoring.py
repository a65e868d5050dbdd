"""Each thing that drivers do is either made good, or named with its cure."""

import sys

import numpy as np
import pytest
from ground_motion import carry, during
from hypothesis import given
from hypothesis import strategies as st
from live_imu import NOTHING, UNSTATED, Live

from attitude_estimation import InputError, Status, load_settings
from attitude_estimation.evaluation.monitoring import Feed


def short(**options):
    return carry(**{"duration": 16, "rate": 25, "still": 2, "swing": 0.5, **options})


def assert_sound(live):
    assert np.linalg.norm(live.error) < 2.5
    assert not any(live.said[2:])


def test_a_sound_imu_raises_no_warning():
    assert_sound(Live().play(short()))


def test_six_axes_are_sound_only_if_the_settings_say_so():
    log = short(duration=5)
    del log["mag"]
    assert "set magnetometer.enabled to false" in Live().play(log).said[-1]
    live = Live({"magnetometer.enabled": False}).play(log)
    assert (live.said[-1], live.estimator.health().status) == ("", Status.TRACKING)


@pytest.mark.parametrize(
    ("group", "change", "key", "value"),
    [
        ("gyro", np.degrees, "input.gyro.unit", "deg/s"),
        ("accel", lambda v: v / 9.81, "input.accel.unit", "g"),
        ("mag", lambda v: v * 1e6, "input.mag.unit", "uT"),
        ("gyro", lambda v: v * [1, 1, -1], "input.gyro.axes", ["x", "y", "-z"]),
        ("mag", lambda v: v[:, [1, 0, 2]], "input.mag.axes", ["y", "x", "z"]),
    ],
)
def test_a_wrong_unit_or_axis_is_named_and_the_advice_cures_it(group, change, key, value):
    log = short(duration=14)
    log[group].values[:] = change(log[group].values)
    advice = value if isinstance(value, str) else f"[{','.join(value)}]"
    assert f"Set {key}={advice}." in Live().play(log).said[-1]
    assert_sound(Live({key: value}).play(log))


def test_a_covariance_is_converted_with_its_sample():
    settings = load_settings(
        None, {"input.gyro.unit": "deg/s", "input.gyro.axes": ["y", "x", "-z"]}
    )
    _, values, covariance = Feed("gyro", settings).take(1, (1, 2, 3), (1, 0, 0, 0, 4, 0, 0, 0, 9))
    assert np.degrees(values) == pytest.approx([2, 1, -3])
    assert np.degrees(np.degrees(covariance))[::4] == pytest.approx([4, 1, 9])


def test_an_unknown_unit_is_refused():
    with pytest.raises(InputError, match=r"input\.gyro\.unit must be one of"):
        Live({"input.gyro.unit": "furlongs"})


def test_a_sensor_that_falls_silent_is_named():
    assert "magnetometer has been silent" in Live().play(short(), field_rows=100).said[-1]


def test_a_sensor_that_is_mostly_rejected_is_named():
    live = Live().play(short(nearby=lambda t: during(t, 8) * [20e-6, 0, 25e-6]))
    assert "magnetometer's samples are rejected" in live.said[-1]


@pytest.mark.parametrize("marker", [-1.0, sys.float_info.max])
def test_a_marker_for_a_covariance_is_named_and_can_be_overridden(marker):
    log, covariance = short(duration=6), (marker, *UNSTATED[1:])
    said = Live().play(log, covariance=covariance).said[-1]
    assert "set gyro.use_covariance to false" in said
    assert "set accelerometer.use_covariance to false" in said
    overridden = {"gyro.use_covariance": False, "accelerometer.use_covariance": False}
    assert_sound(Live(overridden).play(log, covariance=covariance))


def test_equal_stamps_lose_no_sample():
    log = short(rate=100, duration=8)
    live = Live().play(log, stamps=log["gyro"].times[np.arange(800) // 4 * 4 + 3])
    assert_sound(live)
    assert live.estimator.health().sensors["gyro"].used > 790


@given(st.lists(st.integers(1, 6), min_size=1, max_size=30))
def test_spread_stamps_never_fall_and_never_lie_ahead(bursts):
    feed = Feed("gyro", load_settings())
    stamps = np.repeat(np.cumsum(bursts) * 10**7, bursts).tolist()
    spread = [feed.take(stamp, (k, 0.0, 0.0))[0] for k, stamp in enumerate(stamps)]
    assert spread == sorted(spread)
    assert np.all(np.less_equal(spread, stamps))


def test_rates_and_accelerations_may_come_apart():
    live = Live().play(short(), split=True)
    assert_sound(live)
    assert live.monitor.notes() == ["Rates and accelerations come in separate messages."]


def test_a_gyro_that_reads_zero_at_rest_is_not_stuck():
    log = short(still=0, swing=0, reach=0)
    log["gyro"].values[100:] = NOTHING
    live = Live().play(log)
    assert_sound(live)
    assert live.estimator.health().sensors["gyro"].stuck == 0
    assert "exactly zero" in live.monitor.notes()[0]


def test_the_stated_rate_variance_holds_the_noise_that_the_gyro_states():
    live = Live().play(short(duration=3), covariance=tuple(0.03**2 * np.eye(3).ravel()))
    assert np.sqrt(live.estimator.latest().rate_variance) == pytest.approx(0.03, rel=0.1)
