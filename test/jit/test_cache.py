import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from attitude_estimation.jit import cache


def test_settings_and_marks_do_not_load_numba():
    program = (
        "import sys, attitude_estimation.filters.catalog, attitude_estimation as a;"
        "a.load_settings(None, {}); sys.exit('numba' in sys.modules)"
    )
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.run([sys.executable, "-c", program], env=environment).returncode == 0


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("constants", "GAIN = 2.0", "GAIN = 3.0", 31.0),
        ("constants", "[1.0, 2.0]", "[5.0, 2.0]", 101.0),
        ("parts", "GAIN * x", "GAIN + x", 13.0),
        ("parts", "x + selector.offset", "x - selector.offset", 19.0),
        ("parts", "offset: float = 0.0\n    spare", "spare: float = 0.0\n    offset", 120.0),
    ],
)
def test_an_upgrade_never_runs_the_old_code(installation, file, old, new, expected):
    assert installation.answer() == 21.0
    installation.edit(file, old, new)
    assert installation.answer() == expected
    assert len(installation.files()) == 2  # the old one may be another installation's


def test_a_change_that_the_code_does_not_reach_compiles_nothing(installation):
    installation.answer()
    (file,) = installation.files()
    written = file.stat().st_ino
    installation.edit("constants", "UNUSED = 1", "UNUSED = 2")
    installation.edit("parts", "x - 7.0", "x - 8.0")
    installation.edit("parts", "Twice.", "Twice.\n\n    And more.")
    assert installation.answer() == 21.0
    assert [found.stat().st_ino for found in installation.files()] == [written]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:1000] + bytes(500) + content[1500:],
    ],
    ids=["empty", "truncated", "zeroed"],
)
def test_a_damaged_file_is_rebuilt(installation, spoil):
    installation.answer()
    (file,) = installation.files()
    file.write_bytes(spoil(file.read_bytes()))
    assert cache.load(file.name) is None
    assert installation.answer() == 21.0
    assert cache.load(file.name)


def test_a_cache_that_cannot_be_written_is_named_and_no_other_is_used(installation):
    installation.cache.parent.write_text("a file, where even root can make no folder")
    with pytest.warns(UserWarning, match="cannot be kept in .*XDG_CACHE_HOME"):
        assert installation.answer() == 21.0
        installation.edit("constants", "GAIN = 2.0", "GAIN = 3.0")
        assert installation.answer() == 31.0
    assert {path.suffix for path in installation.sources.rglob("*")} == {".py"}


def test_only_what_has_long_been_unused_is_cleared(installation):
    unused, used, recent = (f"{n:032x}-step" for n in range(3))
    for key in (unused, used, recent):
        cache.store(key, b"code")
    released, foreign = installation.cache / ("a" * 16), installation.cache / "notes.txt"
    released.mkdir()
    foreign.touch()
    for name, days in {unused: 40, used: 40, recent: 20, released: 40, foreign: 40}.items():
        os.utime(installation.cache / name, (time.time() - days * 86400,) * 2)
    cache.load(used)
    cache.store("f" * 32, b"code")
    assert {path.name for path in installation.files()} == {used, recent, foreign.name, "f" * 32}


def test_writers_at_once_never_show_a_reader_half_a_file(installation):
    key, codes = "0" * 32, [bytes([n]) * 200_000 for n in range(4)]

    def write_and_read(code):
        cache.store(key, code)
        return cache.load(key)

    with ThreadPoolExecutor(4) as pool:
        assert all(found in codes for found in pool.map(write_and_read, codes * 10))
    assert len(installation.files()) == 1
