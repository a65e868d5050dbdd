"""What users rely on: the public names, their stored bags, and a manual that matches the code."""

import re
from pathlib import Path

import pytest

import attitude_estimation
from attitude_estimation.cli import main
from attitude_estimation.settings.reference import page

ROOT = Path(__file__).parents[1]
RELEASED = [
    *("Calibrator", "Estimate", "Estimates", "Estimator", "InputError", "Settings", "Status"),
    *("Stream", "UndeterminedError", "load_settings"),
]


def test_the_public_names_are_those_released():
    assert attitude_estimation.__all__ == RELEASED
    assert all(callable(getattr(attitude_estimation, name)) for name in RELEASED)


def test_a_bag_of_format_1_replays_without_flags(tmp_path):
    assert main(["replay", ROOT / "test/formats/bag_1", "--out", tmp_path, "--no-report"]) == 0
    assert len((tmp_path / "estimate_ekf.csv").read_text().splitlines()) == 1 + 16


def test_the_settings_page_is_current():
    assert (ROOT / "docs/settings.md").read_text() == page(), "run `make docs`"


@pytest.mark.parametrize(
    "path", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda path: path.name
)
def test_links_in_the_manual_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_python_example_in_the_manual_runs():
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/estimator.md").read_text(), re.DOTALL)
    names = {}
    exec(example[1], names)
    assert names["estimates"].quaternion[-1] == pytest.approx([0, 0, 0, 1])
