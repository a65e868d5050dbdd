import math
import time

import numpy as np
import pytest

from attitude_estimation.jit import Background


def finish(background):
    while background.is_compiling:
        time.sleep(0.02)


def test_brief_work_compiles_nothing(installation):
    with Background(patience=60.0) as background:
        assert installation.answer() == 21.0
        assert background.spent > 0.0 and not background.is_compiling
    assert not installation.files()


def test_no_call_is_lost_or_made_twice_at_the_change_over(installation):
    count, tally, calls = installation.load().count, np.zeros(1), 0
    with Background() as background:
        while not calls or background.is_compiling:
            calls += count(tally, 1, 1.0)
            time.sleep(0.01)
        spent = background.spent
        calls += count(tally, 1, 1.0)
        assert background.spent == spent > 0.0
    assert tally[0] == calls > 2
    assert len(installation.files()) == 1


@pytest.mark.parametrize("long_calls", [False, True])
def test_a_long_call_is_taken_back_and_made_compiled(installation, long_calls):
    tally = np.zeros(1, int)
    with Background(0.1, long_calls):
        installation.load().count(tally, 10**11, 1.0)  # an hour of plain Python
    assert tally[0] == 1


def test_what_python_refuses_is_left_to_compiled_code_even_without_a_cache(installation):
    installation.cache.parent.write_text("not a folder")
    tally = np.zeros(1)
    with Background(patience=60.0):
        assert math.isnan(installation.load().count(tally, 1, -1.0))
    assert tally[0] == 1


def test_a_division_by_zero_needs_no_compiler_and_is_counted_once(installation):
    tally = np.zeros(2)
    with Background(patience=60.0, long_calls=True):
        assert installation.load().share(tally) == math.inf
    assert tally[0] == 1 and not installation.files()


def test_an_edit_under_a_running_process_does_not_reach_its_uncompiled_code(installation):
    answer, selector = installation.load().answer, installation.parts.Plain(1.0, 100.0)
    installation.edit("parts", "x + selector.offset", "x - selector.offset")
    with Background(patience=60.0, long_calls=True):
        assert answer(selector, 10.0) == 21.0


def test_an_upgrade_under_a_running_process_does_not_reach_it(installation):
    answer, selector = installation.load().answer, installation.parts.Plain(1.0, 100.0)
    installation.edit("constants", "GAIN = 2.0", "GAIN = 3.0")
    with Background() as background:
        answer(selector, 10.0)
        finish(background)
        assert answer(selector, 10.0) == 21.0
    assert installation.answer() == 31.0


def test_the_end_stops_the_compiler_and_later_calls_compile_first(installation):
    count, tally = installation.load().count, np.zeros(1)
    with Background() as background:
        count(tally, 1, 1.0)
    finish(background)
    assert not installation.files()
    count(tally, 1, 1.0)
    assert tally[0] == 2 and len(installation.files()) == 1


def test_the_environment_can_ask_for_compiled_code_alone(installation, monkeypatch):
    monkeypatch.setenv("ATTITUDE_COMPILE", "first")
    with Background(patience=60.0) as background:
        assert installation.answer() == 21.0
    assert background.spent == 0.0 and len(installation.files()) == 1
