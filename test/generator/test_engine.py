import re

import pytest

from attitude_estimation.errors import InputError
from attitude_estimation.generator.engine import Step, plan
from attitude_estimation.generator.options import OUTPUTS, Options
from attitude_estimation.generator.product import generate

LIBRARY = [
    Step("b alone", "b = a + 1", ("b",), 3),
    Step("c alone", "c = a + 2", ("c",), 3),
    Step("d", "d = b * c + extra", ("d",), 1),
    Step("b and c", "b = a + 1\nc = b + 1", ("b", "c"), 5),
    Step("d by a short cut", "d = a * a", ("d",), 2, ("short",)),
    Step("b from d", "b = d / 2", ("b",), 0),
]


def comments(outputs, facts=()):
    return [step.comment for step in plan(LIBRARY, facts, outputs, ["a", "extra"]).steps]


def test_the_cheapest_set_is_found_where_the_cheapest_single_steps_are_not():
    assert comments(["c"]) == ["c alone"]
    assert comments(["d"]) == ["b and c", "d"]


def test_an_assumption_opens_steps_and_changes_the_order():
    assert comments(["b"], ["short"]) == ["d by a short cut", "b from d"]


def test_only_what_is_needed_and_cannot_be_supplied_becomes_an_argument():
    assert plan(LIBRARY, (), ["d"], ["a", "b", "extra"]).arguments == ("a", "extra")
    assert plan(LIBRARY, (), ["c"], ["a", "b", "extra"]).arguments == ("a",)
    with pytest.raises(InputError, match="No set of steps gives d"):
        plan(LIBRARY, (), ["d"], ["a"])


def words(**options):
    files = generate("pendulum", Options(**options)).files
    code = "".join(text for name, text in files.items() if name.startswith("pendulum"))
    return set(re.findall(r"[A-Za-z]\w*", code))


@pytest.mark.parametrize("language", ["python", "c"])
@pytest.mark.parametrize("kind", ["ukf", "ekf", "ud"])
def test_declaring_r_diagonal_removes_the_solve(kind, language):
    def solves(**options):
        return {w for w in words(kind=kind, language=language, **options) if "solve" in w}

    assert solves()
    assert not solves(diagonal_r=True, outputs=tuple(OUTPUTS))


@pytest.mark.parametrize("language", ["python", "c"])
@pytest.mark.parametrize("kind", ["ukf", "ekf", "ud"])
def test_an_output_that_is_not_asked_for_leaves_no_trace(kind, language):
    options = {"kind": kind, "language": language, "diagonal_r": True}
    traces = {"nis", "K", "gain"} | ({"mixture"} if kind == "ukf" else {"S", "Pxy"})
    assert traces <= words(**options, outputs=tuple(OUTPUTS))
    assert not traces & words(**options)


def test_a_subset_needs_no_h_and_an_outside_state_no_propagation():
    options = Options(diagonal_r=True, external_propagation=True, arguments=("arw",))
    product = generate("gyro_star_tracker", options)
    source = product.files["gyro_star_tracker_ekf.py"]
    assert not re.search(r"\bH\b|def propagate|MODEL_ARW", source)
    assert list(product.entries[1].arguments) == ["x", "P", "gyro", "dt", "arw", "x_propagated"]
