"""The settings tree as ROS parameters."""

from collections.abc import Iterable, Mapping, Sequence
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


def is_within(key: str, sections: Iterable[str]) -> bool:
    return any(key == section or key.startswith(f"{section}.") for section in sections)


def initial_settings(node: Node, base: Settings | None) -> Settings:
    """`base` or the parameter `config`, changed by the other parameters the node was given."""
    given = changes(node.get_parameters(list(node.get_parameters_by_prefix(""))))
    for key in given:
        node.undeclare_parameter(key)
    config = str(given.pop(CONFIG, ""))
    description = "Settings to start from: a file or a shipped name."
    descriptor = ParameterDescriptor(description=description, read_only=True)
    node.declare_parameter(CONFIG, config, descriptor, ignore_override=True)
    return override(base, given) if base and not config else load_settings(config or None, given)


def declare(node: Node, settings: Settings, fixed: Sequence[str], live: Sequence[str]) -> None:
    """Declare the settings of some sections. Where both lists cover a key, it is fixed."""
    known = specs(Settings)
    declarations: list[Any] = [
        (key, _to_ros(value), _describe(known[key], is_within(key, fixed)))
        for key, value in flatten(settings).items()
        if is_within(key, (*fixed, *live))
    ]
    node.declare_parameters("", declarations, ignore_override=True)


def changes(parameters: Sequence[Parameter]) -> dict[str, Any]:
    """The values of parameters by key, without those that belong to ROS itself."""
    return {
        p.name: _from_ros(p.name, p.value) for p in parameters if not is_within(p.name, _ROS_OWN)
    }


def as_parameters(values: Mapping[str, Any]) -> list[Parameter]:
    return [Parameter(key, value=_to_ros(value)) for key, value in values.items()]


def _to_ros(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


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
