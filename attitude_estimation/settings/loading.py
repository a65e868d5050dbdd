"""Settings to and from YAML."""

import re
from collections.abc import Mapping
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
_NAME = re.compile(r"(?:\[[^][]*\]|\([^()]*\)|[^,])+")  # up to a comma outside brackets
_TEMPLATE = (".", "x-")  # top-level keys that only hold something to merge
_ROS_KEYS = {"use_sim_time"}


class _Loader(yaml.SafeLoader):
    """Numbers as YAML 1.2 has them: 5e-08 is a number, 010 is ten, and 1:30 is text."""


class _Dumper(yaml.SafeDumper):
    """Quotes text that is a number in either version of YAML."""


_INT, _FLOAT, _MERGE, _NULL = (f"tag:yaml.org,2002:{t}" for t in ("int", "float", "merge", "null"))
_NUMBERS = {
    _INT: r"[-+]?[0-9]+$",
    _FLOAT: r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|\.inf|\.nan)$",
}
_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag not in _NUMBERS]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _tag, _pattern in _NUMBERS.items():
    yaml.add_implicit_resolver(_tag, re.compile(_pattern), "-+.0123456789", _Loader, _Dumper)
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
    if spec and spec.kind is str and spec.is_list and not re.search(r"(^|[\[,])\s*['\"]", value):
        # The names of columns hold what YAML would take for its own: gyro[0], 'Field: x', #time.
        names = _NAME.findall(value[1:-1] if value[:1] + value[-1:] == "[]" else value)
        return key, checked(Settings, key, [name.strip() for name in names if name.strip()])
    node = _compose(value, f"--set {key}")
    return key, checked(Settings, key, None if node is None else _value(node, key))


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
    # Reading takes a no-break space for a blank, and YAML has line breaks of its own: escape them.
    is_plain = not re.search(r"\\(xa0|x85|u202[89])", ascii(nested))
    return yaml.dump(
        nested, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=is_plain
    )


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


def _value(node: yaml.Node, key: str) -> Any:
    """Where a setting is text, that is taken as written: a column may be called 1e3 or no."""
    spec = specs(Settings).get(key)
    if spec and spec.kind is str:
        if isinstance(node, yaml.SequenceNode):
            return [_value(item, key) for item in node.value]
        if isinstance(node, yaml.ScalarNode) and node.tag != _NULL:
            return node.value
    try:
        return _Loader("").construct_document(node)
    except (yaml.YAMLError, ValueError, KeyError, AttributeError) as error:
        raise InputError(f"Unreadable value: {str(error).splitlines()[0]}.") from None


def _entries(node: yaml.MappingNode, prefix: str = "") -> list[tuple[str, int, yaml.Node]]:
    """Dotted key, line and value of each leaf. The wrapping of a ROS parameter file is skipped."""
    own: list[tuple[str, int, yaml.Node]] = []
    merged: list[yaml.MappingNode] = []
    for name, value in node.value:
        key = f"{prefix}{name.value}"
        parts = value.value if isinstance(value, yaml.SequenceNode) else [value]
        if name.tag == _MERGE and all(isinstance(part, yaml.MappingNode) for part in parts):
            merged += parts
        elif key.startswith(_TEMPLATE):
            continue
        elif isinstance(value, yaml.MappingNode):
            own += _entries(value, "" if name.value == "ros__parameters" else f"{key}.")
        else:
            own.append((key, name.start_mark.line + 1, value))
    for part in merged:  # a mapping's own keys win, then those merged first
        taken = {key for key, _, _ in own}
        own += [entry for entry in _entries(part, prefix) if entry[0] not in taken]
    return own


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
            value = _value(node, key)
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
