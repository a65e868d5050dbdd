"""Run the benchmarks, each in a process of its own, and print their tables as Markdown."""

import argparse
import os
import platform
import re
import subprocess
import sys
import textwrap
import time
from contextlib import redirect_stdout
from importlib import import_module, metadata
from pathlib import Path

from attitude_estimation.errors import InputError
from attitude_estimation.evaluation.report.content import Table, cell_text
from benchmarks import release

HERE = Path(__file__).parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def available() -> list[str]:
    sources = {path.stem: path.read_text(encoding="utf-8") for path in sorted(HERE.glob("*.py"))}
    return [name for name, source in sources.items() if re.search(r"^def run\(", source, re.M)]


def markdown(table: Table) -> str:
    def row(cells: list[str]) -> str:
        return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"

    rule = ["--:" if table.is_numeric(column) else "---" for column in range(len(table.columns))]
    lines = [row(list(table.columns)), row(rule), *(row([*map(cell_text, r)]) for r in table.rows)]
    parts = [f"### {table.title}", "\n".join(lines), textwrap.fill(table.note, 120)]
    return "\n\n".join(filter(None, parts)) + "\n"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    pinned = re.findall(r"^([\w-]+)==", (HERE / "requirements.txt").read_text(), re.M)
    versions = [f"Python {platform.python_version()}"]
    for package in ("numpy", "numba", *pinned):
        try:
            versions.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            versions.append(f"no {package}")
    processor = found[1] if found else platform.machine()
    load = f"load {os.getloadavg()[0]:.1f} at the start"
    return textwrap.fill(
        f"{processor}, {os.cpu_count()} cores, {load}. {', '.join(versions)}.", 120
    )


def run_here(name: str) -> None:
    try:
        with redirect_stdout(sys.stderr):
            tables = import_module(f"benchmarks.{name}").run()
    except ModuleNotFoundError as error:
        print(f"Skipped {name}: {error}. Install benchmarks/requirements.txt.\n")
    except InputError as error:
        print(f"Skipped {name}: {error}\n")
    else:
        print("\n".join(map(markdown, tables)))


def main() -> int:
    known = available()
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(known)}")
    parser.add_argument("--here", action="store_true", help="stay in this process, for a profiler")
    options = parser.parse_args()
    for name in set(options.names) - set(known):
        parser.error(f"no benchmark '{name}'; there are: {', '.join(known)}")
    release.write_bytecode(release.ROOT)
    if options.here:
        for name in options.names or known:
            run_here(name)
        return 0

    print(machine(), end="\n\n", flush=True)
    failed = False
    for name in options.names or known:
        start = time.monotonic()
        command = [sys.executable, "-m", "benchmarks", "--here", name]
        if subprocess.run(command, cwd=HERE.parent, env=os.environ | ONE_THREAD).returncode:
            failed = True
            print(f"Failed: {name}.\n", flush=True)
        print(f"[{name}: {time.monotonic() - start:.0f} s]", file=sys.stderr)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
