import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from attitude_estimation import InputError, load_settings
from attitude_estimation.recordings import limits, open_recording

HEADER = "time,gyro_x,gyro_y,gyro_z"
ROWS = ["0.5,0.25,-1500.5,3", "1,0.5,2,3", "1.5,0.75,2,3"]
CLEAN = "\n".join([HEADER, *ROWS, ""])
NOON = 1_711_368_000 * 10**9  # 2024-03-25 12:00 UTC


@pytest.fixture
def table(tmp_path):
    def open_table(content, **given):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        changes = {f"input.{key.replace('_', '.', 1)}": value for key, value in given.items()}
        return open_recording(path, load_settings(None, changes))

    return open_table


def assert_clean(recording):
    gyro = recording.read()["gyro"]
    np.testing.assert_array_equal(gyro.times, [500_000_000, 1_000_000_000, 1_500_000_000])
    np.testing.assert_array_equal(gyro.values, [[0.25, -1500.5, 3], [0.5, 2, 3], [0.75, 2, 3]])


@pytest.mark.parametrize(
    "content",
    [
        *(f"Messung é\n{CLEAN}".encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", "   ", ", ")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", ",\n", "\n\n")),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"),
        CLEAN.replace("-1500.5", '"-1,500.5"'),
        CLEAN.replace("-1500.5", "\u22121\u00a0500.5"),
        CLEAN.replace("-1500.5", "-1.5005D+03"),
        CLEAN.replace("0.25", "250 mrad/s")
        .replace("gyro_x", "gyro_x [rad/s]")
        .replace("_y", "_y rad/s")
        .replace("_z", "_z_rad_s"),
        CLEAN.replace(HEADER, " Time (s) ,Gyro X,GYRO-Y,gyroZ"),
        CLEAN.replace(HEADER, "# timestamp,wx,wy,wz"),
        CLEAN.replace(HEADER, f"{HEADER}\ns,rad/s,rad/s,rad/s"),
        f"Export of 2024-03-25\nrate,2\ntime,zone\n\n{CLEAN}Total,1.5,,9\n# end\n",
        f"{CLEAN}{CLEAN}",
        f"{CLEAN}2,0.7",
        f"{CLEAN}2,n/a,NaN,-\n\0\0\0",
    ],
)
def test_a_saved_variant_equals_the_clean_file(table, content):
    assert_clean(table(content))


@given(st.lists(st.sampled_from([*ROWS, "", ",,,", "2,1,,3"])), st.randoms())
def test_order_and_extra_rows_change_nothing_and_each_is_counted(tmp_path_factory, extra, random):
    rows = [*ROWS, *extra]
    random.shuffle(rows)
    path = tmp_path_factory.mktemp("rows") / "log.csv"
    path.write_text("\n".join([HEADER, *rows, ""]))
    recording = open_recording(path)
    assert_clean(recording)
    assert sum(recording.dropped.values()) == len(extra)


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-25T12:00:00.25Z", "2024-03-25 13:00:00.250+01:00", "2024/3/25 12:00:00.25 UTC"),
        *("25.03.2024 12:00:00,25", "25/03/24 12:00:00.25", "3/25/2024 12:00:00.25 PM"),
        *("25 Mar 2024 12:00:00.25", "Monday, March 25th, 2024 7:00:00.25 am -0500"),
        *("2024-085T12:00:00.25", "20240325T120000.25Z", "Mon Mar 25 12:00:00.25 2024"),
        *("1711368000.25", "1711368000250", "1711368000250000000", "1.71136800025e9"),
    ],
)
def test_dates(table, cell):
    assert table(f'{HEADER}\n"{cell}",1,2,3\n').read()["gyro"].times[0] == NOON + 250_000_000


def test_times_in_other_forms(table):
    def times(header, *cells, **given):
        rows = "".join(f"{cell},1,2,3\n" for cell in cells)
        return table(f"{header},gx,gy,gz\n{rows}", **given).read()["gyro"].times.tolist()

    assert times("date,time", "2024-03-25,12:00:00") == [NOON]
    assert times("time (UTC+2)", "2024-03-25 14:00") == [NOON]
    assert times("time_ms", 1500) == [1_500_000_000]
    assert times("when", 60394.5, time_unit="mjd", time_column="When") == [NOON]
    assert times("time", "03/04/2024", time_format="%d/%m/%Y") == [NOON + 204 * 3600 * 10**9]
    assert times("time", "23:59:59", "00:00:01") == [86_399 * 10**9, 86_401 * 10**9]


def test_units_order_and_sense(table):
    content = "t,MagX (µT),MagY (µT),MagZ (µT),q0,q1,q2,q3,lat,lon\n0,1,2,3,.5,.1,.7,.5,30 S,90°E\n"
    given = {"star_columns": ["q0", "q1", "q2", "q3"], "star_inverted": True}
    with pytest.raises(InputError, match=r"input\.star\.order"):
        table(content, **given)
    log = table(content.encode("cp1252"), **given, star_order="wxyz").read()
    np.testing.assert_allclose(log["mag"].values, [[1e-6, 2e-6, 3e-6]])
    np.testing.assert_allclose(log["star"].values, [[-0.1, -0.7, -0.5, 0.5]])
    np.testing.assert_allclose(log["geodetic"].values, [[-np.pi / 6, np.pi / 2, np.nan]])


@pytest.mark.parametrize("order", ["auto", "wxyz"])
def test_a_scalar_that_is_named_first_is_not_moved_twice(table, order):
    content = "time,star_qw,star_qx,star_qy,star_qz\n0,.5,.1,.7,.5\n"
    assert table(content, star_order=order).read()["star"].values.tolist() == [[0.1, 0.7, 0.5, 0.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (f"{HEADER}\n", "nothing usable"),
        (CLEAN.replace("time", "clock"), "line 1: no column 'time'.*clock, gyro_x"),
        (CLEAN.replace("gyro_z", "other"), "no 'gyro_z'"),
        (CLEAN.replace("gyro_z", "Gyro X"), "columns 2 and 4"),
        (CLEAN.replace("0.75", "abc"), "line 4, column 'gyro_x': 'abc' is not a number"),
        (CLEAN.replace("0.75", "0,75"), "line 4: 5 cells under a header of 4"),
        (CLEAN.replace("0.75", '"0,75"'), "line 4.*decimal point"),
        (CLEAN.replace("gyro_x", "gyro_x (deg/s)"), "has a unit and 'gyro_y' has none"),
        (CLEAN.replace("gyro_x", "gyro_x (LSB)"), "'LSB' is not a unit of rate"),
        (f'{HEADER}\n1,"1,234",2,3\n', r"line 2.*input\.decimal"),
        (f"{HEADER}\n01/02/2024 10:00,1,2,3\n", "day may come first"),
        (f"{HEADER}\n2024-02-01 10:00 CET,1,2,3\n", "not a date"),
        (f"{HEADER}\n45376.5,1,2,3\n45376.50001,1,2,3\n", "may count days"),
        (f"{HEADER}\n1e30,1,2,3\n", "not a time"),
        (HEADER + "".join(f"\n{k // 5},{k},2,3" for k in range(20)), "times rounded"),
        (f'{CLEAN}2,"1,2,3\n' + "3,1,2,3\n" * 50, "line 5: a quotation mark"),
        ("x" * (limits.LINE_CHARACTERS + 1), "over the limit"),
        (bytes(range(256)), "neither a bag"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_what_cannot_be_read_is_named(table, content, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        table(content).read()


@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.text(',;.:"e-/ 019\n(°T', max_size=6))))
def test_any_text_gives_samples_or_a_message(tmp_path_factory, edits):
    text = CLEAN
    for place, insert in edits:
        text = text[:place] + insert + text[place:]
    path = tmp_path_factory.mktemp("edits") / "log.csv"
    path.write_text(text, encoding="utf-8")
    try:
        assert np.isfinite(open_recording(path).read()["gyro"].values).all()
    except InputError as error:
        assert "log.csv" in str(error)


def test_other_columns_are_ignored(table):
    content = "time,mag_x,mag_y,mag_z,wx,wy,wz,true_x,true_y,true_z,mag_x_raw\n0" + ",1" * 10
    assert list(table(content).read()) == ["mag"]


def test_files_with_their_own_clocks(tmp_path):
    gyro, mag = tmp_path / "gyro.csv", tmp_path / "mag.csv"
    gyro.write_text(CLEAN)
    mag.write_text("UTC;mx;my;mz\n2024-03-25 12:00:01;1;2;3\n2024-03-25 12:00:02;1;2;3\n")
    with pytest.raises(InputError, match=r"share no time.*time_offset"):
        open_recording([gyro, mag]).read()
    for changes in ({"epoch": "2024-03-25T12:00:00Z"}, {"input.gyro.time_offset": NOON / 1e9}):
        log = open_recording([gyro, mag], load_settings(None, changes)).read()
        assert log["gyro"].times[1] == log["mag"].times[0] == NOON + 10**9


def test_a_workbook_with_a_cover_sheet_dates_and_numbers_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the test"])
    sheet = book.create_sheet("Data")
    start = datetime(2024, 3, 25, 12)
    rows = [start, 1.234, "0,5", 3], [], [start + timedelta(seconds=0.25), 1, 2, 3]
    for row in (["Flight 7"], HEADER.split(","), *rows):
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    gyro = open_recording(tmp_path / "log.xlsx").read()["gyro"]
    assert gyro.times.tolist() == [NOON, NOON + 250_000_000]
    assert gyro.values.tolist() == [[1.234, 0.5, 3], [1, 2, 3]]


def test_a_workbook_that_unpacks_too_far_or_is_damaged_is_refused(tmp_path):
    path = tmp_path / "log.xlsx"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * (20 << 20))
    with pytest.raises(InputError, match="over its limit"):
        open_recording(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged workbook"):
        open_recording(path)


def test_real_logs_as_their_authors_saved_them(real_data):
    given = {"gyro.columns": ["acc_x", "acc_y", "acc_z"], "gyro.unit": "deg/s", "mag.unit": "mG"}
    settings = load_settings(None, {f"input.{key}": value for key, value in given.items()})
    recording = open_recording(real_data / "suchai3/S3-gyros-13112023.xlsx", settings)
    log = recording.read()
    assert (list(log), len(log["gyro"]), recording.dropped) == (
        ["gyro", "mag"],
        997,
        {"repeated rows": 3},
    )
    first = np.searchsorted(log["mag"].times, 1_699_890_527 * 10**9)
    assert log["mag"].values[first, 1] == pytest.approx(-48e-6)

    log = open_recording(next((real_data / "astropi").glob("*.csv"))).read()
    assert log["mag"].times[0] == 1_643_631_675 * 10**9
    np.testing.assert_allclose(np.degrees(log["geodetic"].values[0, :2]), [6.833, 152.032])
