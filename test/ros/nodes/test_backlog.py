import time
from types import SimpleNamespace

from attitude_estimation import jit
from attitude_estimation.ros.nodes.backlog import Backlog


def test_what_uncompiled_code_has_no_time_for_waits_and_keeps_its_order(monkeypatch):
    now, compiling, ticks, taken = 100.0, True, [], []
    monkeypatch.setattr(time, "monotonic", lambda: now)
    monkeypatch.setattr(jit, "is_compiling", lambda: compiling)
    timer = SimpleNamespace(reset=lambda: None, cancel=lambda: None)
    backlog = Backlog(lambda _, tick: ticks.append(tick) or timer)

    def take(sample):
        nonlocal now
        now += 0.05 if compiling else 1e-4
        taken.append(sample)

    for sample in range(1000):  # at 100 Hz, of which it manages a fifth
        now = max(now, 100.0 + sample / 100)
        backlog.call(take, sample)
        ticks[0]()
    assert now < 110.5  # it has kept taking samples off the wire
    assert 100 < len(taken) < 200 and len(backlog) == 1000 - len(taken)
    compiling = False
    for sample in range(1000, 1020):
        backlog.call(take, sample)
        ticks[0]()
    assert taken == list(range(1020))
