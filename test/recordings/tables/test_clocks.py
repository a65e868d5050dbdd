from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH
from saved_files import rows, saved

from attitude_estimation import InputError

NEW_YEAR = 1_704_067_200  # 2024, when GPS time led UTC by 18 s and TAI by 37 s
WEEK, OF_WEEK = 2295, 86_418  # that moment to a GPS receiver
IMU = "gx,gy,gz,ax,ay,az"


def seconds(folder, header, time, above="", **given):
    """The first two times of an IMU at rest, whose row k has the time cells `time(k)`."""
    content = rows(f"{above}{header},{IMU}".strip(","), lambda k: (*time(k), k, 0, 0, 0, 0, 9.8))
    return (saved(folder, content, **given).read()["gyro"].times[:2] / 1e9).tolist()


@pytest.mark.parametrize("start", [13, 130, 1700, 86_400])
@pytest.mark.parametrize("per_second", [10**3, 10**6, 10**9])
def test_a_time_since_boot(tmp_path, start, per_second):
    found = seconds(tmp_path, "timestamp", lambda k: [per_second * (50 * start + k) // 50])
    assert found == pytest.approx([start, start + 0.02], abs=1e-9)


def test_a_slow_sensor_takes_the_unit_of_the_imu_beside_it(tmp_path):
    mag = rows("time,mx,my,mz", lambda k: (5000 + 500 * k, 1, 2, 3))
    imu = rows(f"time,{IMU}", lambda k: (5000 + 10 * k, 0, 0, 0, 0, 0, 9.8))
    assert saved(tmp_path, {"a.csv": mag, "b.csv": imu}).read()["mag"].times[1] == 5.5e9


def test_whole_seconds_stay_seconds_in_free_fall(tmp_path):
    content = rows(f"time,{IMU}", lambda k: (5000 + 10 * k, 0, 0, 0, 0, 0, 0.01))
    assert saved(tmp_path, content).read()["gyro"].times[0] == 5000e9


def test_a_unit_that_nothing_tells_is_asked_for(tmp_path):
    content = rows("time,mx,my,mz", lambda k: (130_000_000 + 20_000 * k, 1, 2, 3))
    with pytest.raises(InputError, match=r"input\.time\.unit.*us \(50 Hz\)"):
        saved(tmp_path, content)


def test_counters_and_rates(tmp_path):
    def wrapping(k):
        return [(65_535 + 2 * k) % 65_536]

    found = seconds(tmp_path, "Counter", wrapping, "// Sample rate: 50.0Hz\n")
    assert found == pytest.approx([1310.7, 1310.74])
    assert seconds(tmp_path, "n", lambda k: [k + 4], time_column="n", time_rate=4) == [1, 1.25]
    assert seconds(tmp_path, "", lambda k: [], time_rate=4) == [0, 0.25]
    assert seconds(tmp_path, "t", lambda k: [7], time_column="none", time_rate=4) == [0, 0.25]
    for given in ({}, {"time_column": "Counter"}):
        with pytest.raises(InputError, match=r"input\.time\.rate"):
            seconds(tmp_path, "Counter", wrapping, **given)


def test_a_missing_sample_takes_its_step_and_a_blank_line_does_not(tmp_path):
    content = "gx,gy,gz\nrad/s,rad/s,rad/s\n1,2,3\n\nnan,nan,nan\n1,2,3\n"
    assert saved(tmp_path, content, time_rate=1).read()["gyro"].times.tolist() == [0, 2e9]


@pytest.mark.parametrize(
    ("header", "time", "given"),
    [
        ("time", [757_339_200], {"epoch": "2000-01-01T12:00:00Z"}),
        ("time", [NEW_YEAR], {"epoch": "2000-01-01T12:00:00Z"}),
        ("time", [NEW_YEAR], {"epoch": "2024-01-03T00:00:00Z"}),
        ("time", [757_339_218], {"epoch": "2000-01-01T12:00:00Z", "time_scale": "gps"}),
        ("time", [NEW_YEAR + 37], {"time_scale": "tai"}),
        ("time", [NEW_YEAR + 18], {"gyro_time_scale": "gps"}),
        ("time", [NEW_YEAR], {"time_scale": "gps", "gyro_time_scale": "utc"}),
        ("time", [WEEK * 604_800 + OF_WEEK], {"time_origin": "gps"}),
        ("gps_time", [WEEK * 604_800 + OF_WEEK], {}),
        ("time (GPS)", ["2024-01-01 00:00:18"], {}),
        ("time (TT)", ["2024-01-01 00:01:09.184"], {}),
        ("gps_week,gps_tow", [WEEK, OF_WEEK], {}),
        ("week,iTOW", [WEEK % 1024, OF_WEEK * 1000], {}),
        (
            "t,a",
            [0, WEEK * 604_800 + OF_WEEK],
            {"gyro_time_columns": "a", "gyro_time_scale": "gps"},
        ),
        ("a,b", [WEEK, OF_WEEK], {"time_week": "a", "time_column": "b"}),
    ],
)
def test_origins_and_scales(tmp_path, header, time, given):
    content = rows(f"{header},gx,gy,gz", lambda k: (*time, 1, 2, 3), 1)
    assert saved(tmp_path, content, **given).read()["gyro"].times[0] == NEW_YEAR * 10**9


def test_gps_time_that_may_count_from_either_date_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"input\.time\.origin"):
        seconds(tmp_path, "time", lambda k: [1.39e9 + k], time_scale="gps")


def test_a_receiver_with_its_own_week_and_seconds(tmp_path):
    def row(k):
        fix = (WEEK, OF_WEEK + k - 0.5, 7e6, 0, k) if k % 2 else [""] * 5
        return (NEW_YEAR + k, 1, 2, 3, *fix)

    content = rows("time,gyro_x,gyro_y,gyro_z,wk,sec,pos_x,pos_y,pos_z", row, 4)
    recording = saved(tmp_path, content, pos_time_columns=["wk", "sec"])
    log = recording.read()
    assert (log["gyro"].times[:2] / 1e9 - NEW_YEAR).tolist() == [0, 1]
    assert (log["pos"].times / 1e9 - NEW_YEAR).tolist() == [0.5, 2.5]
    assert not recording.dropped


def book_of(folder, times, **given):
    book = openpyxl.Workbook()
    book.epoch = MAC_EPOCH
    for row in (["time", "gx", "gy", "gz"], *([time, 1, 2, 3] for time in times)):
        book.active.append(row)
    book.save(folder / "log.xlsx")
    return saved(folder, {}, whole=True, **given)


@pytest.mark.parametrize("cell", [datetime(2024, 1, 1), 43_830])
def test_a_workbook_that_counts_its_days_from_1904(tmp_path, cell):
    assert book_of(tmp_path, [cell], time_unit="excel").read()["gyro"].times[0] == NEW_YEAR * 1e9


@pytest.mark.parametrize(("rate", "is_warned"), [(400, True), (100, False), (3, False)])
def test_dates_in_a_workbook_hold_only_milliseconds(tmp_path, rate, is_warned):
    times = [datetime(2024, 1, 1) + timedelta(seconds=k) for k in np.arange(9) / rate]
    assert ("milliseconds" in " ".join(book_of(tmp_path, times).notices)) == is_warned
