import importlib
import sys

import pytest

SOURCES = {
    "__init__": "",
    "constants": "import numpy as np\nGAIN = 2.0\nTABLE = np.array([1.0, 2.0])\nUNUSED = 1\n",
    "parts": '''
from typing import NamedTuple
from attitude_estimation.jit import Method, kernel
from sample import constants

class Plain(NamedTuple):
    offset: float = 0.0
    spare: float = 100.0

class Other(NamedTuple):
    offset: float = 0.0

SHIFT = Method(lambda selector, x: None)
shift = SHIFT.call

@SHIFT.of(Plain)
def _plain(selector, x):
    return x + selector.offset

@SHIFT.of(Other)
def _other(selector, x):
    return x - 7.0

@kernel
def scale(x):
    """Twice."""
    return constants.GAIN * x * constants.TABLE[0]
''',
    "entries": """
import math
from attitude_estimation.jit import compiled
from sample.parts import scale, shift

@compiled
def answer(selector, x):
    return shift(selector, scale(x))

@compiled
def count(tally, steps, x):
    tally[0] += 1
    for _ in range(steps):  # which the compiler sees through
        pass
    return math.sqrt(x)

@compiled
def share(tally):
    tally[0] += 1
    return tally[0] / tally[1]
""",
}


class Installation:
    """A small package with compiled code, and a cache of its own."""

    def __init__(self, folder):
        self.sources, self.cache = folder / "sample", folder / "cache" / "attitude_estimation"
        self.sources.mkdir()
        for name, text in SOURCES.items():
            (self.sources / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.sources / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
            del sys.modules[name]

    def load(self):
        """As a new process would."""
        self.forget()
        self.parts = importlib.import_module("sample.parts")
        return importlib.import_module("sample.entries")

    def answer(self):
        return self.load().answer(self.parts.Plain(1.0, 100.0), 10.0)

    def files(self):
        return sorted(self.cache.iterdir()) if self.cache.exists() else []


@pytest.fixture
def installation(tmp_path, monkeypatch):
    if pytest.importorskip("numba").config.DISABLE_JIT:
        pytest.skip("NUMBA_DISABLE_JIT is set")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.delenv("ATTITUDE_COMPILE", raising=False)
    made = Installation(tmp_path)
    yield made
    made.forget()
