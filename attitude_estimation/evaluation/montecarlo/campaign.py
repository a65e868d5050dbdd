"""Seeded runs whose result depends neither on the workers nor on interruptions."""

import hashlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from attitude_estimation import __version__
from attitude_estimation.evaluation.montecarlo import workers
from attitude_estimation.evaluation.montecarlo.checkpoint import Arrays, Checkpoint
from attitude_estimation.evaluation.montecarlo.tally import Tally, Trial, add_sums, run_batch
from attitude_estimation.evaluation.report import Finding, Report, Table
from attitude_estimation.settings import Settings, flatten, load_settings, specs

RUNS_PER_SEED = 10**9  # run k of seed S has the seed S * RUNS_PER_SEED + k
_SAVE_PERIOD = 2.0  # s

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]


@dataclass(frozen=True)
class Outcome:
    """What a campaign found."""

    title: str
    findings: Sequence[Finding]
    tables: Sequence[Table]
    figures: Mapping[str, Any]  # for summary.json
    draw: Callable[[Report], None]  # adds the plots, after the tables


@contextmanager
def _no_progress(label: str, runs: int) -> Iterator[Callable[[int], None]]:
    yield lambda done: None


@dataclass
class Campaign:
    """How to run trials. Leaving its `with` block without an error deletes the checkpoint."""

    seed: int = 0
    runs: int | None = None  # in place of each tally's own number
    only: int | None = None  # this run alone
    jobs: int = 1
    scheduler: str | None = None
    checkpoint: Path | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    progress: Progress = _no_progress
    notice: Callable[[str], None] = lambda text: None
    _finished: list[str] = field(default_factory=list, init=False)

    def __enter__(self) -> "Campaign":
        self._store = Checkpoint(self.checkpoint)
        return self

    def __exit__(self, error: type[BaseException] | None, *details: object) -> None:
        self._store.close([] if error else self._finished)

    @property
    def first_seed(self) -> int:
        return self.seed * RUNS_PER_SEED + (self.only or 0)

    def settings(self, scenario: str | None, changes: Mapping[str, Any] | None = None) -> Settings:
        """A scenario with a study's changes, and then the user's."""
        return load_settings(scenario, {**(changes or {}), **self.overrides})

    def tally(self, label: str, trial: Trial, *arguments: Any, runs: int, batch: int = 4) -> Tally:
        """Run `trial(seed, *arguments)`, `batch` runs to a task.

        Batches have fixed bounds and are added in order, so that even the rounding is the same
        on any workers.
        """
        first = self.first_seed
        seeds = range(first, first + ((self.runs or runs) if self.only is None else 1))
        key = _key(trial, arguments, seeds, batch)
        done, sums = self._store.totals(key)
        if done:
            self.notice(f"{label}: {done:,} of {len(seeds):,} runs are taken from the checkpoint.")

        task, batches = partial(run_batch, trial, arguments), _batches(seeds, done, batch)
        if self.scheduler:
            results = workers.on_cluster(task, batches, self.scheduler)
        else:
            tasks = -(-(len(seeds) - max(done, 1)) // batch)
            results = workers.on_cores(task, batches, min(self.jobs, tasks))
        fresh: list[Arrays] = []
        saved = time.monotonic()
        with closing(results), self.progress(label, len(seeds)) as show:
            for result in results:
                done += result.runs
                add_sums(sums, result.sums)
                fresh.append(result.each)
                if done == len(seeds) or time.monotonic() - saved > _SAVE_PERIOD:
                    self._store.save(key, done, sums, fresh)
                    fresh, saved = [], time.monotonic()
                show(done)
        self._finished.append(key)
        return Tally(seeds, self._store.each(key), sums)


def _batches(seeds: range, done: int, size: int) -> Iterator[range]:
    """The first run is a batch of its own: the workers wait for it."""
    if not done:
        yield seeds[:1]
    for start in range(max(done, 1), len(seeds), size):
        yield seeds[start : start + size]


def _key(trial: Trial, arguments: tuple[Any, ...], seeds: range, batch: int) -> str:
    """A name for all that the result depends on."""
    identity = (__version__, trial.__module__, trial.__qualname__, arguments, seeds, batch)
    digest = hashlib.sha256(repr(identity).encode(errors="backslashreplace"))
    for path in _named_files(arguments):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _named_files(argument: Any) -> Iterator[Path]:
    if isinstance(argument, Settings):
        for name, value in flatten(argument).items():
            if specs(Settings)[name].path and Path(value).is_file():
                yield Path(value)
    elif isinstance(argument, tuple | Mapping):
        for part in argument.values() if isinstance(argument, Mapping) else argument:
            yield from _named_files(part)
