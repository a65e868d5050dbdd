"""What an installation needs, and what happens before a command starts."""

import os
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import pytest

from attitude_estimation import cli
from attitude_estimation.requirements import LEAST

ROOT = Path(__file__).parents[1]
# Each key was looked up in ros/rosdistro. None: it has no key, and is imported only where used.
ROSDEP = {
    **{name: f"python3-{name.lower()}" for name in LEAST},
    "pyerfa": "python3-astropy",
    "PyYAML": "python3-yaml",
    "rosbags": "python3-rosbags-pip",
    "pymavlink": "python3-pymavlink-pip",
    "sgp4": None,
    "pyulog": None,
}


def test_package_xml_brings_the_libraries_that_pip_does():
    declared = {key.text for key in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    assert {key for key in declared if key.startswith("python3-")} == set(ROSDEP.values()) - {None}


def test_the_least_pins_are_the_least_versions():
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / "constraints/least.txt").read_text(), re.M))
    assert [name for name, least in LEAST.items() if not pins[name].startswith(least)] == []


def test_every_library_that_is_too_old_is_named_at_the_start(monkeypatch, capsys):
    found = {**LEAST, "numba": "0.55.1", "numpy": "1.21.5", "scipy": "1.100.0rc1", "rich": "0.0.0"}
    monkeypatch.setattr(metadata, "version", found.get)
    assert cli.main(["--version"]) == 2
    message = capsys.readouterr().err
    assert "numba 0.55.1 (at least" in message and "numpy 1.21.5 (at least" in message
    assert "scipy" not in message and "rich" not in message
    found |= {**LEAST, "rosbags": "0.10.11"}
    assert cli.main(["--version"]) == 0
    assert "Warning: Too old: rosbags 0.10.11" in capsys.readouterr().err


@pytest.mark.parametrize("library", ["click", "numpy", "yaml"])
def test_ctrl_c_in_the_imports_of_a_command_prints_no_traceback(library):
    program = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
def press(event, arguments):
    if event == "import" and arguments[0] == "{library}":
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(press)
from attitude_estimation.cli import main
sys.exit(main(["replay", "--help"]))
"""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    ended = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
    assert (ended.returncode, ended.stderr.strip()) == (130, b"Interrupted.")


def test_compile_refuses_a_cache_that_cannot_be_written(monkeypatch, tmp_path, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    assert cli.main(["compile"]) == 2
    assert "cannot be kept" in capsys.readouterr().err


def test_compile_names_what_it_compiles(capsys):
    assert cli.main(["compile", "gyro_star_tracker", "--filter", "ekf"]) == 0
    assert capsys.readouterr().out.startswith("Compiling ekf for the frame eci\nWrote ")


def test_each_layer_can_be_the_first_that_is_imported():
    layers = [path.parent.name for path in ROOT.glob("attitude_estimation/*/__init__.py")]
    program = f"""
import importlib, sys
for layer in {[*layers, "ros.launching.graph"]}:
    for name in [name for name in sys.modules if name.startswith("attitude_estimation")]:
        del sys.modules[name]
    importlib.import_module("attitude_estimation." + layer)
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0
