"""The functions that a user calls: initialize, predict, an update a sensor, and step."""

import ast
import inspect
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from attitude_estimation.errors import InputError
from attitude_estimation.generator import engine, routines
from attitude_estimation.generator.options import OUTPUTS, Options
from attitude_estimation.generator.special import stumpff_source
from attitude_estimation.generator.steps import prediction, update
from attitude_estimation.generator.system import Function, Sensor, Shape, System, define

_ROUTINES = (routines.cholesky, routines.solve, routines.solve_triangular, routines.ud_factors)
# Names that the generated code uses outside its steps.
_RESERVED = """
    abs acos acosh asin asinh atan atan2 atanh ceil copysign cos cosh erf exp fabs floor fmax fmin
    initialize jitable len log math max min np pow predict range real sin sinh sqrt step tan tanh
    total
"""


@dataclass(frozen=True)
class Quantity:
    shape: Shape
    meaning: str


@dataclass(frozen=True)
class Entry:
    """A function for users. A result named as an argument replaces it."""

    function: Function
    summary: str
    arguments: Mapping[str, Quantity]
    results: Mapping[str, Quantity]


def assemble(system: System, options: Options) -> list[Entry]:
    _check_names(system, options)
    carried = ["x", "U", "D"] if options.kind == "ud" else ["x", "P"]
    new = [f"{name}_new" for name in carried]

    quantities = _quantities(system)
    askable = [*carried, *system.inputs, "x_propagated", "Q", "F", "G"]
    facts = prediction.facts(system, options)
    plan = engine.plan(prediction.library(system, options), facts, new, askable)
    predict = _planned("predict", "Carry the estimate one step forward.", plan, carried, quantities)

    updates = []
    wanted = list(dict.fromkeys([*new, *(OUTPUTS[name] for name in options.outputs)]))
    askable = [*carried, "z", *system.inputs, "R", "H", "M"]
    for sensor in system.sensors:
        library = update.library(system, sensor, options)
        plan = engine.plan(library, update.facts(sensor, options), wanted, askable)
        summary = f"Correct the estimate with a reading of {sensor.name}."
        known = quantities | _sensor_quantities(system, sensor)
        updates.append(_planned(f"update_{sensor.name}", summary, plan, carried, known))
    start = _initialize({name: quantities[name] for name in carried})
    return [start, predict, *updates, _step(system, options, predict, updates, carried)]


def helpers(system: System, sources: Iterable[str]) -> dict[str, str]:
    """The source of each function that this code calls, directly or not; callees first."""
    known = {function.name: function.source for function in system.functions.values()}
    known |= {routine.__name__: inspect.getsource(routine) for routine in _ROUTINES}
    found: dict[str, str] = {}

    def visit(source: str) -> None:
        for call in ast.walk(ast.parse(source)):
            name = getattr(getattr(call, "func", None), "id", "")
            if re.fullmatch(r"stumpff\d+", name):
                found[name] = stumpff_source(int(name.removeprefix("stumpff")))
            elif name in known and name not in found:
                visit(known[name])
                found[name] = known[name]

    for source in sources:
        visit(source)
    return found


def _check_names(system: System, options: Options) -> None:
    steps = prediction.library(system, options)
    steps += [step for s in system.sensors for step in update.library(system, s, options)]
    taken = {*_RESERVED.split(), *system.functions, *(r.__name__ for r in _ROUTINES)}
    taken = taken.union(*(step.assigns for step in steps), {"value", "x_propagated"})
    taken |= {f"update_{sensor.name}" for sensor in system.sensors}
    for name in system.inputs:
        if name in taken or (name.endswith("f") and name[:-1] in _RESERVED.split()):
            raise InputError(f"inputs: the filter uses the name '{name}'. Choose another.")


def _quantities(system: System) -> dict[str, Quantity]:
    n, p, state = system.size, system.noise_size, (len(system.state),)
    return {
        "x": Quantity(state, "the state"),
        "P": Quantity((n, n), "covariance of its error"),
        "U": Quantity((n, n), "upper factor of the covariance, P = U diag(D) U'"),
        "D": Quantity((n,), "its diagonal factor"),
        "x_propagated": Quantity(state, "the state at the end of the step, propagated by you"),
        "Q": Quantity((p, p), "covariance of the process noise"),
        "F": Quantity((n, n), "Jacobian of the next error by the error"),
        "G": Quantity((n, p), "Jacobian of the next error by the process noise"),
        **{name: Quantity(shape, "an input of the model") for name, shape in system.inputs.items()},
    }


def _sensor_quantities(system: System, sensor: Sensor) -> dict[str, Quantity]:
    n, m, r = system.size, sensor.size, sensor.noise_size
    return {
        "z": Quantity((sensor.reading_size,), "the reading"),
        "R": Quantity((r, r), "covariance of the measurement noise"),
        "H": Quantity((m, n), "Jacobian of the measurement by the error"),
        "M": Quantity((m, r), "Jacobian of the measurement by its noise"),
        "y": Quantity((m,), "the innovation"),
        "S": Quantity((m, m), "covariance of the innovation"),
        "K": Quantity((n, m), "the gain"),
        "dx": Quantity((n,), "the correction that was applied"),
        "nis": Quantity((), "the normalized innovation squared"),
    }


def _entry(
    name: str,
    summary: str,
    body: Sequence[str],
    arguments: Mapping[str, Quantity],
    results: Mapping[str, Quantity],
) -> Entry:
    def listed(title: str, quantities: Mapping[str, Quantity]) -> list[str]:
        lines = [f"    {describe(key, quantity)}" for key, quantity in quantities.items()]
        return ["", title, *lines] if lines else []

    manual = "\n".join([summary, *listed("Takes", arguments), *listed("Returns", results), ""])
    return Entry(define(name, list(arguments), manual, body), summary, arguments, results)


def describe(name: str, quantity: Quantity) -> str:
    size = f" ({' x '.join(map(str, quantity.shape))})" if quantity.shape else ""
    return f"{name}{size}: {quantity.meaning}"


def _planned(
    name: str,
    summary: str,
    plan: engine.Plan,
    carried: Sequence[str],
    known: Mapping[str, Quantity],
) -> Entry:
    arguments = {key: known[key] for key in (*carried, *plan.arguments)}
    results = {key: known[key] for key in (out.removesuffix("_new") for out in plan.outputs)}
    body = [*plan.lines()[1:], f"return {', '.join(plan.outputs)}"]
    return _entry(name, summary, body, arguments, results)


def _initialize(results: Mapping[str, Quantity]) -> Entry:
    spread = "P = initial_covariance()"
    if "U" in results:
        spread = "U, D = ud_factors(initial_covariance())"
    body = ["x = initial_state()", spread, f"return {', '.join(results)}"]
    return _entry("initialize", "The model's first estimate.", body, {}, results)


def _step(
    system: System,
    options: Options,
    predict: Entry,
    updates: Sequence[Entry],
    carried: Collection[str],
) -> Entry:
    arguments, results = dict(predict.arguments), dict(predict.results)
    body = [f"{', '.join(carried)} = {predict.function.call()}"]
    for sensor, entry in zip(system.sensors, updates, strict=True):
        own = {
            name: name if name in carried or name in system.inputs else f"{name}_{sensor.name}"
            for name in (*entry.arguments, *entry.results)
        }
        arguments |= {own[name]: quantity for name, quantity in entry.arguments.items()}
        extras = {own[name]: q for name, q in entry.results.items() if name not in carried}
        results |= extras
        call = f"{', '.join(own[name] for name in entry.results)} = {entry.function.call(**own)}"
        if options.intermittent or sensor.every > 1:
            flag = f"has_{sensor.name}"
            meaning = "whether there is a reading" + ("; if not, its results are 0" * bool(extras))
            arguments[flag] = Quantity((), meaning)
            for name, quantity in extras.items():
                body.append(f"{name} = {f'np.zeros({quantity.shape})' if quantity.shape else 0.0}")
            body += [f"if {flag}:", f"    {call}"]
        else:
            body.append(call)
    body.append(f"return {', '.join(results)}")
    return _entry("step", "Predict, then update with each reading.", body, arguments, results)
