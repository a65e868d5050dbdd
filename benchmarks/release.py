"""The first release, as a peer."""

import compileall
import subprocess
from pathlib import Path

from attitude_estimation.errors import InputError

ROOT = Path(__file__).parents[1]
_COMMIT = "4f3f0ae"


def unpacked() -> Path:
    """A folder with its sources. It is always the same, so that its compiled code is kept."""
    archive = subprocess.run(["git", "archive", _COMMIT], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise InputError(f"this is no clone of the repository with commit {_COMMIT}.")
    folder = ROOT / "out" / _COMMIT
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    write_bytecode(folder)
    return folder


def write_bytecode(root: Path) -> None:
    """As pip does. Else, under PYTHONDONTWRITEBYTECODE, every start would parse all sources."""
    compileall.compile_dir(root / "attitude_estimation", quiet=1)
