"""A tree of settings as ROS parameters."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from attitude_estimation.settings import (
    Settings,
    Spec,
    flatten,
    load_settings,
    override,
    parse_assignment,
    specs,
)

CONFIG = "config"
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
_ALIKE = 0.8  # difflib's ratio, from which a key is taken for a misspelling


def is_within(key: str, sections: Iterable[str]) -> bool:
    return any(key == section or key.startswith(f"{section}.") for section in sections)


def given(node: Node, sections: Sequence[str], extra: Collection[str] = ()) -> dict[str, Any]:
    """What the node was started with, less the keys that are meant for other packages' nodes.

    ROS does not say which keys came from under `/**`. So an unknown key is kept, to be refused,
    only if it lies in one of the node's `sections` or looks like a known one.
    """
    # rclpy's public way to these, declaring them all, fails on an empty list.
    values = changes(list(node._parameter_overrides.values()))
    known = [CONFIG, *specs(Settings), *extra]
    foreign = [k for k in values if not (is_within(k, sections) or _resembles(k, known))]
    if foreign:
        node.get_logger().info(f"Not this package's parameters, so ignored: {', '.join(foreign)}.")
    return {key: value for key, value in values.items() if key not in foreign}


def _resembles(key: str, known: Sequence[str]) -> bool:
    if key in known or key.replace(".", "_") in (name.replace(".", "_") for name in known):
        return True
    # Of the same depth only: others use publish_tf and frame_prefix as well.
    peers = [name for name in known if name.count(".") == key.count(".")]
    return bool(get_close_matches(key.lower(), peers, n=1, cutoff=_ALIKE))


def initial_settings(node: Node, values: Mapping[str, Any], base: Settings | None) -> Settings:
    """`base` or the parameter `config`, changed by the other values."""
    values = dict(values)
    config = str(values.pop(CONFIG, ""))
    description = "Settings to start from: a file or a shipped name."
    descriptor = ParameterDescriptor(description=description, read_only=True)
    node.declare_parameter(CONFIG, config, descriptor, ignore_override=True)
    return override(base, values) if base and not config else load_settings(config or None, values)


def declare(node: Node, tree: Any, fixed: Sequence[str], live: Sequence[str]) -> None:
    """Declare the settings of some sections. Where both lists cover a key, it is fixed."""
    known = specs(tree.__class__)
    declarations: list[Any] = [
        (key, _to_ros(key, value), _describe(known[key], is_within(key, fixed)))
        for key, value in flatten(tree).items()
        if is_within(key, (*fixed, *live))
    ]
    node.declare_parameters("", declarations, ignore_override=True)


def changes(parameters: Sequence[Parameter]) -> dict[str, Any]:
    """The values of parameters by key, without those that belong to ROS itself."""
    return {
        p.name: _from_ros(p.name, p.value) for p in parameters if not is_within(p.name, _ROS_OWN)
    }


def as_parameters(values: Mapping[str, Any]) -> list[Parameter]:
    return [Parameter(key, value=_to_ros(key, value)) for key, value in values.items()]


def _to_ros(key: str, value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    spec = specs(Settings).get(key)
    # Axes go as text: in a dumped list, ROS would read y as true.
    return f"[{', '.join(value)}]" if spec and spec.choices else list(value)


def _from_ros(key: str, value: Any) -> Any:
    """`ros2 param set` sends 5e-08 as text, and [1, 0.5] cannot be sent except as text."""
    spec = specs(Settings).get(key)
    if spec is None or (spec.kind is str and not spec.is_list):
        return value
    if isinstance(value, list) and value and isinstance(value[0], str) and spec.kind is not str:
        value = f"[{', '.join(value)}]"
    return parse_assignment(f"{key}={value}")[1] if isinstance(value, str) else value


def _describe(spec: Spec, read_only: bool) -> ParameterDescriptor:
    bounds = {"above": spec.above, "at least": spec.minimum, "at most": spec.maximum}
    limits = [f"{words} {bound:g}" for words, bound in bounds.items() if bound is not None]
    if spec.choices:
        limits.append(f"one of {', '.join(spec.choices)}")
    if spec.lengths:
        limits.append(f"{' or '.join(map(str, spec.lengths))} values")
    return ParameterDescriptor(
        description=spec.help + (f" In {spec.unit}." if spec.unit else ""),
        additional_constraints="; ".join(limits),
        read_only=read_only,
        dynamic_typing=True,  # so that 1 can stand for 1.0; the settings tree checks the type
    )
