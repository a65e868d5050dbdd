"""A log with error blocks, and one ten times as long: the time and the memory that they take."""

import tempfile
from functools import partial

from attitude_estimation import Estimator, load_settings
from attitude_estimation.evaluation.report import Table, number
from attitude_estimation.simulation import simulate
from benchmarks.timing import Timed, best_of, per_unit, python_process

SCENARIO = "imager"
DURATIONS = (1800, 18_000)  # s


def _estimation(duration: float) -> Timed:
    settings = load_settings(SCENARIO, {"simulation.duration": duration})
    log = {g: stream for g, stream in simulate(settings).items() if not g.startswith("true")}
    return partial(per_unit, lambda: Estimator(settings, calibrates=True, history=True).run(log), 1)


def _replay(duration: float) -> tuple[float, float, float]:
    """The CPU time, the peak of memory, and that peak without the report."""
    with tempfile.TemporaryDirectory() as out:
        command = partial(python_process, "-m", "attitude_estimation")
        command("simulate", SCENARIO, f"--set=simulation.duration={duration}", f"--out={out}")
        job = "replay", f"{out}/bag", f"--config={SCENARIO}", f"--out={out}/replay"
        return *command(*job), command(*job, "--no-report")[1]


def run() -> list[Table]:
    _replay(10)  # fills the cache
    # Before this process grows: a child's peak of memory starts from its parent's.
    seconds, memory, bare = zip(*map(_replay, DURATIONS), strict=True)
    figures = {
        "`Estimator.run`, CPU (s)": best_of({d: _estimation(d) for d in DURATIONS}, 3).values(),
        "`replay`, CPU (s)": seconds,
        "`replay`, peak memory (MiB)": memory,
        "The same with `--no-report`": bare,
    }
    rows = [
        (name, *(number(figure, 3) for figure in (short, long, long / short)))
        for name, (short, long) in figures.items()
    ]
    columns = "Cost", *(f"{duration:,} s of data" for duration in DURATIONS), "Ratio"
    note = (
        f"The scenario `{SCENARIO}`, with all its error blocks. `Estimator.run` has the log in "
        "memory, and is the best of three. `replay` is the whole process on a bag."
    )
    return [Table("A log ten times as long", columns, rows, note)]
