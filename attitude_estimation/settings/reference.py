"""Prints docs/settings.md."""

from itertools import groupby
from typing import Any

from attitude_estimation.settings.schema import Spec, specs
from attitude_estimation.settings.tree import Settings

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


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_show, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _row(key: str, spec: Spec) -> str:
    bounds = {">": spec.above, ">=": spec.minimum, "<=": spec.maximum}
    limits = [f"{sign} {bound:g}" for sign, bound in bounds.items() if bound is not None]
    allowed = ", ".join([*limits, *(f"`{choice}`" for choice in spec.choices)])
    default = "" if spec.default in (None, "", ()) else f"`{_show(spec.default)}`"
    cells = [f"`{key}`", default, spec.unit, allowed, spec.help]
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def page() -> str:
    """The reference page, in Markdown."""
    lines = [_INTRODUCTION]
    entries = sorted(specs(Settings).items(), key=lambda entry: "." in entry[0])
    for section, members in groupby(entries, lambda e: e[0].partition(".")[0] * ("." in e[0])):
        lines += [f"## {section or 'General'}", ""]
        lines += ["| Key | Default | Unit | Allowed | Meaning |", "|---|---|---|---|---|"]
        lines += [*(_row(key, spec) for key, spec in members), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
