import gzip
import io
import zipfile

import pytest
from saved_files import firsts, rows, saved

from attitude_estimation import InputError

GYRO = rows("time,gyro_x,gyro_y,gyro_z", lambda k: (k, 1, 2, 3 + k / 7), 2000)
MAG = rows("time,mag_x,mag_y,mag_z", lambda k: (k, 4, 5, 6))


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_a_table_in_gzip(tmp_path):
    assert firsts(saved(tmp_path, {"a.gz": gzip.compress(GYRO.encode())})) == {"gyro": [1, 2, 3]}


def test_a_zip_is_read_whole_and_writes_nothing_outside(tmp_path):
    members = {"../gyro.csv": GYRO, "a/mag.csv": MAG, "__MACOSX/._mag.csv": "\0", "b.png": "\1"}
    recording = saved(tmp_path / "in", {"log.zip": zipped(members | {"notes.txt": "Hello"})})
    assert firsts(recording) == {"gyro": [1, 2, 3], "mag": [4, 5, 6]}
    assert recording.notices == ["Not used: notes.txt."]
    assert [path.name for path in tmp_path.rglob("*.*")] == ["log.zip"]


def test_a_gzip_that_is_cut_short_gives_its_whole_rows(tmp_path):
    recording = saved(tmp_path, {"a.csv.gz": gzip.compress(GYRO.encode())[:5000]})
    gyro = recording.read()["gyro"]
    assert gyro.values[-1, 2] == 3 + (len(gyro) - 1) / 7
    assert "cut short" in recording.notices[0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gzip.compress(bytes(1 << 20)) * 8000, "over 200 times its size"),
        (lambda: zipped({f"{k}.csv": bytes(1 << 20) for k in range(20)}), "over 200 times"),
        (lambda: zipped({"a.zip": zipped({"a.csv": GYRO})}), "Unpack it first"),
        (lambda: zipped({"bag/a.mcap": ""}), "holds a bag"),
        (lambda: zipped({"a.csv": GYRO})[:500], "cannot be unpacked"),
        (lambda: gzip.compress(GYRO.encode())[:-8] + bytes(8), "cannot be unpacked"),
    ],
)
def test_what_is_refused(tmp_path, make, message):
    with pytest.raises(InputError, match=f"packed.*{message}"):
        saved(tmp_path, {"packed": make()})
