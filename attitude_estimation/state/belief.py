"""A state in the form that all filters share, and what it says of each block."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.state.layout import Layout


@dataclass(frozen=True)
class Parameter:
    """What is known of one block. Each array has an entry for each label."""

    estimate: Floats
    sigma: Floats
    prior_sigma: Floats
    unit: str
    labels: tuple[str, ...]
    considered: bool


@dataclass
class Belief:
    layout: Layout
    q: Floats
    x: Floats  # the value of each state; the attitude's three are zero
    covariance: Floats  # with the attitude about the reference axes

    @staticmethod
    def prior(layout: Layout, q: Floats, attitude_sigma: float) -> "Belief":
        blocks = layout.blocks.values()
        x = np.array([0.0] * 3 + [mean for block in blocks for mean in block.mean])
        sigma = [attitude_sigma] * 3 + [sigma for block in blocks for sigma in block.sigma]
        return Belief(layout, q, x, np.diag(np.square(sigma)))

    def __getitem__(self, name: str) -> Floats:
        """A view of a block's values."""
        return self.x[self.layout[name]]

    def copy(self) -> "Belief":
        return Belief(self.layout, self.q.copy(), self.x.copy(), self.covariance.copy())

    def covariance_of(self, name: str) -> Floats:
        return self.covariance[self.layout[name], self.layout[name]]

    def restate(self, states: slice | Stamps, covariance: Floats | float) -> None:
        """Give some states a new covariance, or one variance, independent of the others."""
        self.covariance[states] = self.covariance[:, states] = 0.0
        states = np.arange(len(self.x))[states]
        is_matrix = isinstance(covariance, np.ndarray) and covariance.ndim
        self.covariance[states[:, None] if is_matrix else states, states] = covariance

    def take(self, other: "Belief", names: Iterable[str], attitude: bool = False) -> None:
        """Believe of these blocks, and perhaps of the attitude, what another belief does."""
        names = list(names)
        own, others = (b.layout.indices(names)[0 if attitude else 3 :] for b in (self, other))
        self.x[own] = other.x[others]
        self.restate(own, other.covariance[others[:, None], others])
        self.q = other.q if attitude else self.q

    def within(self, prior: "Belief") -> "Belief":
        """The same in the layout of `prior`, which gives the blocks that this one lacks."""
        if prior.layout is self.layout:
            return self
        own, belief = self.layout.blocks, prior.copy()
        shared = [n for n, b in prior.layout.blocks.items() if len(own.get(n, ())) == len(b)]
        belief.take(self, shared, attitude=True)
        return belief

    def parameters(self, names: Iterable[str], prior: "Belief") -> dict[str, Parameter]:
        sigma, prior_sigma = (np.sqrt(np.abs(np.diag(b.covariance))) for b in (self, prior))
        return {
            name: Parameter(
                self[name].copy(),
                sigma[self.layout[name]],
                prior_sigma[prior.layout[name]],
                block.unit,
                block.labels,
                block.considered,
            )
            for name in names
            for block in [self.layout.blocks[name]]
        }
