"""A block is a named group of error states, sized from a data sheet."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

AXES = ("x", "y", "z")
SYMMETRIC = ("xx", "yy", "zz", "xy", "xz", "yz")


@dataclass(frozen=True)
class Block:
    name: str  # SECTION.ERROR, as in star_tracker2.mounting
    unit: str
    labels: tuple[str, ...]  # one for each state
    mean: tuple[float, ...]
    sigma: tuple[float, ...]
    time: float = 0.0  # s: a Gauss-Markov process forgets itself in this; 0 for the others
    walk: float = 0.0  # the density of a random walk; 0 for a constant
    considered: bool = False  # it widens the covariance, and is never corrected (Schmidt)
    owner: int = 0  # with `slot`, where compiled code looks up its offset
    slot: int = 0

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True)
class Error:
    """An error that a section of the settings may size, by NAME_sigma, NAME_time and NAME_walk."""

    name: str
    unit: str
    labels: tuple[str, ...] | Callable[[Any], tuple[str, ...]] = AXES  # or from the section
    usual: float = 0.0  # a size that ordinary hardware has, from which a search may start
    jumps: bool = False  # a sensor that suddenly disagrees is taken to have a new value of it

    def block(self, section: str, stated: Any, owner: int, slot: int) -> Block:
        """The block that `stated` describes. Without a size its sigmas are zero."""
        labels = self.labels(stated) if callable(self.labels) else self.labels
        sigma, time, walk = (
            getattr(stated, f"{self.name}_{key}", 0.0) for key in ("sigma", "time", "walk")
        )
        name, mean, sigmas = f"{section}.{self.name}", (0.0,) * len(labels), (sigma,) * len(labels)
        return Block(name, self.unit, labels, mean, sigmas, time, walk, False, owner, slot)
