"""What one run gives, and what many add up to."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from attitude_estimation.errors import InputError
from attitude_estimation.memory import keep_freed_memory
from attitude_estimation.samples import Floats


@dataclass(frozen=True)
class Figures:
    """The result of one run. A name has the same shape in every run."""

    each: Mapping[str, ArrayLike] = field(default_factory=dict)  # kept for every run: a few numbers
    sums: Mapping[str, ArrayLike] = field(default_factory=dict)  # added over the runs


Trial = Callable[..., Figures]  # of a seed and some arguments; a module's own function


@dataclass(frozen=True)
class Tally:
    """The figures of some runs."""

    seeds: range
    each: dict[str, Floats]  # a row for each run
    sums: dict[str, Floats]

    @property
    def runs(self) -> int:
        return len(self.seeds)


def add_sums(total: dict[str, Floats], sums: Mapping[str, ArrayLike]) -> None:
    for name, values in sums.items():
        if name in total:
            total[name] += values  # type: ignore[arg-type]
        else:
            total[name] = np.array(values, dtype=float)


def run_batch(trial: Trial, arguments: tuple[Any, ...], seeds: range) -> Tally:
    """The task of one worker."""
    keep_freed_memory()  # else each run asks the system for fresh pages: a seventh of its time
    rows, sums = [], dict[str, Floats]()
    for seed in seeds:
        try:
            figures = trial(seed, *arguments)
        except InputError:
            raise
        except Exception as error:
            raise RuntimeError(f"The run with seed {seed} failed: {error!r}") from error
        rows.append(figures.each)
        add_sums(sums, figures.sums)
    return Tally(seeds, {name: _column(row[name] for row in rows) for name in rows[0]}, sums)


def _column(values: Iterable[ArrayLike]) -> NDArray[Any]:
    return np.array(list(values), dtype=float)
