"""Prints docs/settings.md."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

from attitude_estimation.sensors import SECTIONS
from attitude_estimation.settings.inputs import Quantity
from attitude_estimation.settings.schema import Spec, specs
from attitude_estimation.settings.tree import Input, Settings

_INTRODUCTION = """\
# Settings

Every key below can stand in a settings file, follow `--set`, or be a ROS parameter.
`make docs` writes this page from the code.

```yaml
format: 1               # optional; a later format is refused
extends: ground_imu     # optional: a shipped name, or a file
filter: ukf
gyro: {arw: 1e-4}       # nested or dotted, as you like
magnetometer.sigma: 2e-7
```

A ROS parameter file (`/**: {ros__parameters: ...}`) reads the same way. A file named in a settings
file is looked for beside it first. A settings file may hold 1 MiB and 16 levels.
"""
_FIRST = {
    "frame": "`eci` in space. On the ground, extend `ground_imu`, which sets `map`.",
    "filter": "`ekf` suits most; [the estimator](estimator.md) has the others.",
    "gyro.arw": "From the data sheet: 1 deg/h^0.5 is 2.9e-4, and 0.01 deg/s/Hz^0.5 is 1.7e-4.",
    "gyro.bias_sigma": "How large the bias may be at the start: 1 deg/s is 0.017.",
    "magnetometer.sigma": "The noise of one reading, on each axis: 100 nT is 1e-7.",
    "magnetometer.calibration": "`online`, or the file that [`calibrate`](calibration.md) wrote.",
    "star_tracker.sigma": "One value, or one for each axis: 10 arcsec is 4.8e-5.",
    "sun_sensor.sigma": "The noise of the direction: 1 deg is 0.017.",
    "star_tracker.mounting": "If its axes are not the body's. The other sensors have one too.",
    "orbit.tle": "Where the spacecraft is, unless the recording says so.",
    "spacecraft.inertia": "Lets the dynamics carry the attitude when there is no gyro.",
    "timing.window": "Raise it if a sensor's samples arrive later than this.",
}
_COLUMNS = ("Key", "Default", "Unit", "Allowed", "Meaning")


@dataclass(frozen=True)
class _Family:
    """Sections that have keys in common, which the page gives once."""

    title: str
    prefix: str
    placeholder: str
    members: Sequence[str]
    share: float  # a key is common if more than this share of the members have it alike

    def common(self) -> dict[tuple[str, Spec], list[str]]:
        """The members that have each common key."""
        holders: dict[tuple[str, Spec], list[str]] = {}
        for member in self.members:
            for entry in _section(self.prefix + member).items():
                holders.setdefault(entry, []).append(member)
        least = self.share * len(self.members)
        return {entry: members for entry, members in holders.items() if len(members) > least}

    def name(self, holders: Sequence[str]) -> str:
        others = [member for member in self.members if member not in holders]
        if not others:
            return "all"
        return f"all but {_names(others)}" if len(others) < len(holders) else _names(holders)


def _families() -> list[_Family]:
    sensors = [field.name for field in fields(Settings) if field.name in SECTIONS.values()]
    groups = [f.name for f in fields(Input) if isinstance(getattr(Input(), f.name), Quantity)]
    return [
        _Family("Every sensor", "", "SENSOR", sensors, 0.5),
        _Family("Every recorded quantity", "input.", "GROUP", groups, 0.0),
        _Family("Every simulated sensor", "simulation.", "SENSOR", sensors, 0.5),
    ]


def _section(name: str) -> dict[str, Spec]:
    """The settings under a section, by the rest of their keys."""
    found = specs(Settings).items()
    return {key[len(name) + 1 :]: spec for key, spec in found if key.startswith(f"{name}.")}


def _names(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_show, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _cells(key: str, spec: Spec) -> list[str]:
    bounds = {">": spec.above, ">=": spec.minimum, "<=": spec.maximum}
    limits = [f"{sign} {bound:g}" for sign, bound in bounds.items() if bound is not None]
    allowed = ", ".join(
        [*limits, *(f"`{choice}`" if choice else "empty" for choice in spec.choices)]
    )
    default = "" if spec.default in (None, "", ()) else f"`{_show(spec.default)}`"
    return [f"`{key}`", default, spec.unit, allowed, spec.help]


def _part(title: str, text: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head, *body = (
        "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
        for cells in (columns, *rows)
    )
    table = "\n".join([head, "|---" * len(columns) + "|", *body])
    return "\n\n".join(filter(None, [f"## {title}", text, table])) + "\n"


def _common_part(family: _Family) -> str:
    pattern = family.prefix + family.placeholder
    rows = [
        [*_cells(f"{pattern}.{name}", spec), family.name(holders)]
        for (name, spec), holders in family.common().items()
    ]
    text = f"`{family.placeholder}` is one of {_names(family.members)}."
    return _part(family.title, text, (*_COLUMNS, "For"), rows)


def _parts() -> Iterator[str]:
    families, left = _families(), dict(specs(Settings))
    rows = [[*_cells(key, left[key])[:3], hint] for key, hint in _FIRST.items()]
    yield _part("Start with these", "", (*_COLUMNS[:3], "What to give"), rows)

    twins: dict[str, list[str]] = {}  # the first of the sections that are alike, and the others
    for family in families:
        for (name, _), holders in family.common().items():
            for member in holders:
                del left[f"{family.prefix}{member}.{name}"]
        sections = [family.prefix + member for member in family.members]
        for name in sections:
            first = next(other for other in sections if _section(other) == _section(name))
            twins.setdefault(first, []).extend([name] * (name != first))
    repeats = {name for names in twins.values() for name in names}

    def heading(key: str) -> str:
        section = key.rpartition(".")[0]
        return section if section in twins or section in repeats else section.partition(".")[0]

    def own_part(name: str) -> Iterator[str]:
        rows = [_cells(key, spec) for key, spec in left.items() if heading(key) == name]
        if rows and name not in repeats:
            text = f"The same keys are in {_names(twins[name])}." if twins.get(name) else ""
            yield _part(name or "General", text, _COLUMNS, rows)

    yield from own_part("")
    sensors, *nested = families
    yield _common_part(sensors)
    for top in dict.fromkeys([*sensors.members, *(field.name for field in fields(Settings))]):
        yield from own_part(top)
        for family in (family for family in nested if family.prefix == f"{top}."):
            yield _common_part(family)
            for member in family.members:
                yield from own_part(family.prefix + member)


def page() -> str:
    """The reference page, in Markdown."""
    return "\n".join([_INTRODUCTION, *_parts()])


if __name__ == "__main__":
    print(page(), end="")
