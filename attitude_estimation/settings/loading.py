"""Settings to and from YAML."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from attitude_estimation.errors import InputError
from attitude_estimation.files import find_file, read_text, share_directory
from attitude_estimation.settings.schema import checked, flatten, override, specs
from attitude_estimation.settings.tree import Settings

FORMAT = 1
_MAX_BYTES = 1 << 20
_MAX_DEPTH = 16
_MAX_NODES = 50_000
_ROS_KEYS = {"use_sim_time"}


class _Loader(yaml.SafeLoader):
    """Numbers as YAML 1.2 has them: 5e-08 is a number, 010 is ten, and 1:30 is text."""


_INT, _FLOAT = "tag:yaml.org,2002:int", "tag:yaml.org,2002:float"
_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag not in (_INT, _FLOAT)]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(_INT, re.compile(r"[-+]?[0-9]+$"), list("-+0123456789"))
_Loader.add_implicit_resolver(
    _FLOAT,
    re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|\.inf|\.nan)$"),
    list("-+.0123456789"),
)
_Loader.add_constructor(_INT, lambda _, node: int(node.value))


def load_settings(
    source: str | Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """The defaults, changed by a file or shipped config, then by `overrides` (dotted keys)."""
    changes = {} if source is None else _read(source, depth=0)
    return override(Settings(), {**changes, **(overrides or {})})


def parse_assignment(text: str) -> tuple[str, Any]:
    """The key and value of KEY=VALUE, where the value is YAML."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--set {text}: expected KEY=VALUE.")
    spec = specs(Settings).get(key)
    if spec and spec.kind is str and not spec.is_list and value[:1] not in ("'", '"'):
        return key, checked(Settings, key, value)
    node = _compose(value, f"--set {key}")
    return key, checked(Settings, key, None if node is None else _value(node))


def dump_settings(settings: Settings) -> str:
    """YAML with the settings that differ from the defaults."""
    nested: dict[str, Any] = {"format": FORMAT}
    for key, value in flatten(settings).items():
        if value != specs(Settings)[key].default:
            *sections, name = key.split(".")
            place = nested
            for section in sections:
                place = place.setdefault(section, {})
            place[name] = list(value) if isinstance(value, tuple) else value
    return yaml.safe_dump(nested, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _compose(text: str, origin: str) -> yaml.Node | None:
    try:
        node: yaml.Node | None = yaml.compose(text.replace("\u00a0", " "), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{origin}{line}: not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{origin}: not valid YAML: {str(error).splitlines()[0]}.") from None
    visits = [(node, 0)]
    for part, depth in visits:  # aliases can make a small file unfold without end
        if depth > _MAX_DEPTH or len(visits) > _MAX_NODES:
            raise InputError(f"{origin}: over {_MAX_DEPTH} levels or {_MAX_NODES} entries.")
        if isinstance(part, yaml.SequenceNode):
            visits += [(child, depth + 1) for child in part.value]
        elif isinstance(part, yaml.MappingNode):
            visits += [(child, depth + 1) for pair in part.value for child in pair]
    return node


def _value(node: yaml.Node) -> Any:
    try:
        return _Loader("").construct_document(node)
    except (yaml.YAMLError, ValueError, KeyError, AttributeError) as error:
        raise InputError(f"Unreadable value: {str(error).splitlines()[0]}.") from None


def _entries(node: yaml.MappingNode, prefix: str = "") -> Iterator[tuple[str, int, yaml.Node]]:
    """Dotted key, line and value of each leaf. The wrapping of a ROS parameter file is skipped."""
    for name, value in node.value:
        key = f"{prefix}{name.value}"
        if isinstance(value, yaml.MappingNode):
            yield from _entries(value, "" if name.value == "ros__parameters" else f"{key}.")
        else:
            yield key, name.start_mark.line + 1, value


def _read(source: str | Path, depth: int) -> dict[str, Any]:
    path = find_file(source, share_directory() / "config", ".yaml")
    if depth > _MAX_DEPTH:
        raise InputError(f"{path}: 'extends' goes round in a circle.")
    root = _compose(read_text(path, _MAX_BYTES), str(path))
    if root is None:
        return {}
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path}: expected lines of the form 'key: value'.")
    inherited: dict[str, Any] = {}
    changes: dict[str, Any] = {}
    for key, line, node in _entries(root):
        try:
            value = _value(node)
            if key == "format":
                if str(value) != str(FORMAT):
                    raise InputError(f"format {value} is unknown; this release reads {FORMAT}.")
            elif key == "extends":
                inherited = _read(_beside(path, str(value)), depth + 1)
            elif key not in _ROS_KEYS:
                value = checked(Settings, key, value)
                value = _beside(path, value) if specs(Settings)[key].path else value
                if changes.setdefault(key, value) != value:
                    raise InputError(f"{key} is set twice, to different values.")
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return {**inherited, **changes}


def _beside(path: Path, name: str) -> str:
    """The file of that name next to `path` if there is one, else the name as given."""
    neighbour = path.parent / name
    return str(neighbour.resolve()) if name and neighbour.is_file() else name
