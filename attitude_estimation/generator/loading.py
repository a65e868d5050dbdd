"""Reading a model's file, and checking what it declares."""

import inspect
import math
import re
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.files import find_file, read_text, share_directory
from attitude_estimation.generator import parts, text
from attitude_estimation.generator.model import FORMAT, Measurement, Model
from attitude_estimation.generator.options import Options
from attitude_estimation.generator.plain import Wrapper
from attitude_estimation.generator.symbolic import Tracer
from attitude_estimation.generator.system import VARIABLES, System

_TEMPORARY = re.compile(r"(t|i|stumpff|product|temporary)\d+|(has|z|y|dx|nis|model)_.*")


def find_model(name: str | Path) -> Path:
    return find_file(name, share_directory() / "config" / "models", ".py")


def load_system(path: Path, source: str, options: Options) -> System:
    """Run a model's source, as Python would, and turn its parts into code."""
    model, description = _run(path, source)
    _check_declaration(model)
    if not model.symbolic and options.language != "python":
        raise InputError("--language c contradicts symbolic=False: only SymPy translates to C.")
    parameters, inputs = _parameters_and_inputs(model, options)
    system = System(
        name=f"{text.identifier(path.stem)}_{options.kind}",
        description=text.comment(description),
        state=[text.comment(name) for name in model.state],
        error=[text.comment(name) for name in model.error or model.state],
        error_state=model.error is not None,
        unit_norm=model.unit_norm,
        parameters=parameters,
        period=float(model.period),
        steps=int(model.steps),
        symbolic=model.symbolic,
    )
    if model.symbolic:
        Tracer(model, system, options.needs_jacobians).trace(inputs)
    else:
        Wrapper(model, system, source).trace(inputs)
    return system


def read_model(path: Path) -> str:
    return read_text(path, limit=1 << 20)


def _run(path: Path, source: str) -> tuple[Model, str]:
    namespace: dict[str, Any] = {"__name__": "model", "__file__": str(path)}
    try:
        exec(compile(source, str(path), "exec"), namespace)
    except (Exception, SystemExit) as error:
        stated = re.search(r"\bformat\s*=\s*(\d{1,9})", source)
        _check_format(int(stated[1]) if stated else FORMAT)  # a newer file may fail in any way
        raise InputError(parts.failure(error, str(path))) from error
    model = namespace.get("model")
    if not isinstance(model, Model):
        raise InputError("defines no `model = Model(...)`.")
    _check_format(model.format)
    return model, str(namespace.get("__doc__") or "")


def _check_format(number: object) -> None:
    if number != FORMAT:
        raise InputError(f"has format {number!a}, and this version reads {FORMAT}. Upgrade it.")


def _require(condition: object, part: str, demand: str) -> None:
    if not condition:
        raise InputError(f"{part}: {demand}.")


def _is_list(value: object, kind: type) -> bool:
    is_sequence = isinstance(value, list | tuple | range) and len(value) > 0
    return is_sequence and all(isinstance(item, kind) for item in value)  # type: ignore[attr-defined]


def _check_declaration(model: Model) -> None:
    _require(_is_list(model.state, str), "state", "must be a list of names")
    error_parts = {n: getattr(model, n) for n in ("error", "add_error", "take_error")}
    if any(part is not None for part in error_parts.values()):
        for name, part in error_parts.items():
            _require(part is not None, name, f"is missing; {', '.join(error_parts)} go together")
        _require(_is_list(model.error, str), "error", "must be a list of names")
    for name in ("propagate", "add_error", "take_error"):
        part = getattr(model, name)
        _require(part is None or inspect.isfunction(part), name, "must be a function")
    if model.unit_norm != () and model.unit_norm != []:
        _require(_is_list(model.unit_norm, range), "unit_norm", "must be a list of ranges")
        for span in model.unit_norm:
            inside = span.step == 1 and 0 <= span.start < span.stop <= len(model.state)
            _require(inside, "unit_norm", f"{span} is not a part of the state")
        _require(model.error, "unit_norm", "needs an error state, since a sum leaves the sphere")
    positive = isinstance(model.period, Real) and 0 < float(model.period) < math.inf
    _require(positive, "period", "must be a positive number")
    _require(isinstance(model.steps, int) and model.steps > 1, "steps", "must be 2 or more")
    _require(_is_list(model.measurements, Measurement), "measurements", "must list Measurements")
    for measurement in model.measurements:
        _check_measurement(measurement, model)
    _check_distinct("measurements", [measurement.name for measurement in model.measurements])


def _check_measurement(measurement: Measurement, model: Model) -> None:
    text.check_name(measurement.name, "measurements")
    label = f"measurement '{measurement.name}'"
    _require(not measurement.name.startswith("effect"), label, "the filter uses that name")
    every = measurement.every
    often = isinstance(every, int) and 0 < every <= model.steps // 2
    _require(often, f"{label}, every", f"must be from 1 to half of steps ({model.steps})")
    for name in ("function", "innovation"):
        part = getattr(measurement, name)
        _require(part is None or inspect.isfunction(part), f"{label}, {name}", "must be a function")
    size, subset = len(model.error or model.state), measurement.subset
    if subset is not None:
        inside = _is_list(subset, Integral) and all(0 <= index < size for index in subset)
        _require(inside, f"{label}, subset", f"must list indices from 0 to {size - 1}")
    if measurement.function is None:
        _require(subset is not None, label, "needs a function or a subset")
        _require(model.error is None, label, "needs a function, as its subset is of the error")


def _check_distinct(part: str, names: Sequence[str]) -> None:
    folded = [name.lower() for name in names]
    for name in names:
        _require(folded.count(name.lower()) == 1, part, f"'{name}' is there twice")


def _parameters_and_inputs(
    model: Model, options: Options
) -> tuple[dict[str, float], dict[str, Any]]:
    """Apply --set, and make inputs of the parameters that --argument names."""
    for part, names in (("parameters", model.parameters), ("inputs", model.inputs)):
        _require(isinstance(names, Mapping), part, "must be a dictionary")
        for name in names:
            text.check_name(name, part)
            free = name not in VARIABLES and not _TEMPORARY.fullmatch(name)
            _require(free, part, f"the filter uses the name '{name}'. Choose another")
    _check_distinct("parameters and inputs", [*model.parameters, *model.inputs])
    for flag, asked, known in (
        ("--set", options.parameters, [*model.parameters]),
        ("--argument", options.arguments, ["Q", "R", *model.parameters]),
    ):
        for name in asked:
            if name not in known:
                listed = f"{name!a} is not one of: {', '.join(known) or 'the parameters'}."
                raise InputError(f"{flag}: {listed}{suggestion(name, known)}")

    parameters: dict[str, float] = {}
    inputs = dict(model.inputs)
    for name, value in {**model.parameters, **options.parameters}.items():
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        _require(is_number and abs(value) < 1e300, f"parameter '{name}'", "must be a finite number")
        (inputs if name in options.arguments else parameters)[name] = float(value)
    return parameters, inputs
