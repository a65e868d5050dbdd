"""How a setting is declared, checked and changed."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache
from numbers import Real
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

from attitude_estimation.errors import InputError, suggestion

Tree = TypeVar("Tree")
_LARGEST = 1e30  # squares and products of settings must stay finite


@dataclass(frozen=True)
class Spec:
    """What one setting may hold."""

    default: Any
    help: str
    unit: str = ""
    minimum: float | None = None
    above: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()  # of a list; any length if empty
    nonzero: bool = False  # a direction or a quaternion
    path: bool = False  # in a settings file, relative to that file
    kind: type = float  # bool, int, float or str, from the annotation, as are the next two
    is_list: bool = False
    optional: bool = False

    def convert(self, value: Any) -> Any:
        """The value in its declared type. Raises ValueError, which says what is wrong."""
        if value is None and self.optional:
            return None
        if not self.is_list:
            return self._convert_one(value)
        items = tuple(self._convert_one(item) for item in _as_list(value))
        if self.lengths and len(items) not in self.lengths:
            raise ValueError(f"needs {' or '.join(map(str, self.lengths))} values")
        if self.nonzero and items and math.hypot(*items) < 1e-9:
            raise ValueError("must not be all zeros")
        return items

    def _convert_one(self, value: Any) -> Any:
        if self.kind is bool:
            if not isinstance(value, bool):
                raise ValueError("must be true or false")
            return value
        return self._convert_text(value) if self.kind is str else self._convert_number(value)

    def _convert_text(self, value: Any) -> str:
        if isinstance(value, date):
            value = value.isoformat()
        if isinstance(value, bool) or not isinstance(value, str | int):
            raise ValueError("must be text")
        if self.choices and value not in self.choices:
            raise ValueError(f"must be one of {', '.join(self.choices)}")
        return str(value)

    def _convert_number(self, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ValueError("must be a number" + (f" (in {self.unit})" if self.unit else ""))
        if not -_LARGEST < cast(float, value) < _LARGEST:
            raise ValueError(f"must be finite, and smaller than {_LARGEST:g}")
        number = float(value)
        if self.kind is int and not number.is_integer():
            raise ValueError("must be a whole number")
        if self.above is not None and number <= self.above:
            raise ValueError(f"must be greater than {self.above:g}")
        if self.minimum is not None and number < self.minimum:
            raise ValueError(f"must be at least {self.minimum:g}")
        if self.maximum is not None and number > self.maximum:
            raise ValueError(f"must be at most {self.maximum:g}")
        return int(value) if self.kind is int else number  # type: ignore[call-overload]


def _as_list(value: Any) -> list[Any]:
    """A list, the rows of a matrix or a lone value, as one flat list."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple):
        return [] if value is None else [value]
    return [x for row in value for x in (row if isinstance(row, list | tuple) else [row])]


def setting(default: Any, help: str, **limits: Any) -> Any:
    """Declare a field of a section. `limits` are those of `Spec`."""
    return dataclasses.field(default=default, metadata={"spec": Spec(default, help, **limits)})


def section(factory: Any) -> Any:
    """Declare a section within a section."""
    return dataclasses.field(default_factory=factory)


def with_sections(sections: Mapping[str, type]) -> Callable[[type[Tree]], type[Tree]]:
    """Add to a class, before it becomes a dataclass, those of these sections that it lacks."""

    def add(cls: type[Tree]) -> type[Tree]:
        known = get_type_hints(cls)
        missing = {name: factory for name, factory in sections.items() if name not in known}
        cls.__annotations__ = {**inspect.get_annotations(cls), **missing}
        for name, factory in missing.items():
            setattr(cls, name, section(factory))
        return cls

    return add


@cache
def _own_specs(cls: type) -> dict[str, Spec]:
    found = {}
    hints = get_type_hints(cls)
    for field in dataclasses.fields(cls):
        if "spec" in field.metadata:
            hint = hints[field.name]
            optional = type(None) in get_args(hint)
            hint = get_args(hint)[0] if optional else hint
            is_list = get_origin(hint) is tuple
            kind = get_args(hint)[0] if is_list else hint
            found[field.name] = dataclasses.replace(
                field.metadata["spec"], kind=kind, is_list=is_list, optional=optional
            )
    return found


def _leaves(tree: Any, prefix: str = "") -> Iterator[tuple[str, Spec, Any]]:
    own = _own_specs(tree.__class__)
    for field in dataclasses.fields(tree):
        value = getattr(tree, field.name)
        if field.name in own:
            yield prefix + field.name, own[field.name], value
        else:
            yield from _leaves(value, f"{prefix}{field.name}.")


@cache
def specs(cls: type) -> dict[str, Spec]:
    """Every setting of a tree, by dotted key."""
    return {key: dataclasses.replace(spec, default=value) for key, spec, value in _leaves(cls())}


def flatten(tree: Any) -> dict[str, Any]:
    """Every value of a tree, by dotted key."""
    return {key: value for key, _, value in _leaves(tree)}


def checked(cls: type, key: str, value: Any) -> Any:
    """One value in its declared type, or an error that names the key and the cause."""
    known = specs(cls)
    if key not in known:
        inside = [name for name in known if name.startswith(f"{key}.")]
        if inside:
            raise InputError(f"'{key}' is a section, with settings such as '{inside[0]}'.")
        raise InputError(f"Unknown setting '{key}'.{suggestion(key, known)}")
    try:
        return known[key].convert(value)
    except ValueError as error:
        hint = suggestion(value, known[key].choices) if isinstance(value, str) else ""
        raise InputError(f"{key} {error}, not {value!r:.80}.{hint}") from None


def override(tree: Tree, changes: Mapping[str, Any]) -> Tree:
    """A copy of the tree with the values of some dotted keys changed."""
    return _replace(tree, {k: checked(tree.__class__, k, value) for k, value in changes.items()})


def _replace(tree: Any, changes: dict[str, Any]) -> Any:
    own = {key: value for key, value in changes.items() if "." not in key}
    for name in {key.partition(".")[0] for key in changes if "." in key}:
        inner = {k[len(name) + 1 :]: v for k, v in changes.items() if k.startswith(f"{name}.")}
        own[name] = _replace(getattr(tree, name), inner)
    return replaced(tree, **own)


def replaced(tree: Tree, **values: Any) -> Tree:
    """Unchecked, as `dataclasses.replace`, which takes ten times as long."""
    new = object.__new__(type(tree))
    vars(new).update(vars(tree), **values)
    return new
