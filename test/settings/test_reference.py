import re

import numpy as np
import pytest
import yaml

from attitude_estimation.settings import Settings, specs
from attitude_estimation.settings.reference import page


def names(text):
    return re.findall(r"`([^`]+)`", text)


def looked_up(part):
    """The keys and defaults that a reader makes of one part of the page."""
    title, *lines = part.splitlines()
    text = " ".join(line for line in lines if not line.startswith("|"))
    for line in (line for line in lines if line.startswith("| `")):
        key, default, *_, last = (cell.strip(" `") for cell in re.split(r"(?<!\\)\|", line)[1:-1])
        if " is one of " in text:
            placeholder, *members = names(text)
            named = re.findall(r"\w+", last)
            chosen = [member for member in members if (member in named) != (named[0] == "all")]
            yield from ((key.replace(placeholder, member), default) for member in chosen)
        else:
            yield from ((key.replace(title, alike), default) for alike in [title, *names(text)])


def test_every_setting_stands_once_in_the_reference_with_its_default():
    _, first, *parts = page().split("\n## ")
    found = [entry for part in parts for entry in looked_up(part)]
    known = specs(Settings)
    assert sorted(key for key, _ in found) == sorted(known)
    for key, shown in [*found, *looked_up(first)]:
        default = known[key].default
        if default in (None, "", ()):
            assert not shown, key
        elif known[key].kind is float:
            numbers = [float(text) for text in shown.strip("[]").split(",")]
            assert numbers == pytest.approx(np.ravel(default), rel=1e-6), key
        else:
            assert shown == default or known[key].convert(yaml.safe_load(shown)) == default, key


def test_the_reference_does_not_repeat_what_the_sensors_share():
    for ending in ("time_offset", "spike_share", "use_covariance", "sun_exclusion"):
        assert page().count(f".{ending}` |") == 1
