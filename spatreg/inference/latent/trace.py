"""What every kind of chain shares: its record, how long it runs, and its summaries."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import Self

import numpy as np

from spatreg.inference import workers
from spatreg.inference.latent.marginals import Sample
from spatreg.inference.latent.observations import Observations
from spatreg.inference.latent.posterior import Credible
from spatreg.inference.mixing import Mixing
from spatreg.inference.uncertainty import Uncertainty
from spatreg.linalg.arrays import Array


class Trace(ABC):
    """One chain's draws.

    Parameters
    ----------
    capacity
        How many states of the field to keep. When they are full, every other one is let go.
    """

    blocks = False

    def __init__(self, capacity: int) -> None:
        self._capacity, self.thinning = capacity, 1
        self.working: list[Array] = []
        self.coordinates: list[Array] = []
        self.states: list[Array] = []

    @abstractmethod
    def run(self, draws: int, most: int) -> Self:
        """Tune, and then sample until there are `draws`, but stop after `most` iterations."""

    def keep(self, working: Array, coordinates: Array, states: Array) -> None:
        """Add some draws, one a row."""
        kept = states[-len(self.working) % self.thinning :: self.thinning]
        self.working.extend(working)
        self.coordinates.extend(coordinates.copy())
        self.states.extend(state.astype(np.float32) for state in kept)
        while len(self.states) > self._capacity:
            self.states, self.thinning = self.states[::2], 2 * self.thinning


@dataclass(frozen=True)
class Record:
    """What some chains drew. γ and θ are each chains × draws × parameters."""

    coordinates: Array
    working: Array
    states: Array
    """Of the field in one draw in `thinning`, one chain after another."""
    thinning: int
    blocks: bool
    """Whether every chain moved θ and the field in one block."""

    @classmethod
    def of(cls, chains: Sequence[Trace], field: bool = True) -> "Record":
        return cls(
            np.array([chain.coordinates for chain in chains]),
            np.array([chain.working for chain in chains]),
            np.array([state for chain in chains if field for state in chain.states]),
            chains[0].thinning,
            all(chain.blocks for chain in chains),
        )


class Chained:
    """The coefficients and θ of some chains, each as chains × draws × parameters."""

    def __init__(self, model: Observations, record: Record) -> None:
        self.model, self.record, self.thinning = model, record, record.thinning
        self.coefficients = record.coordinates @ model.to_coefficients.T
        self.hyperparameters = np.array([model.hyper.table(chain) for chain in record.working])
        free = [p.fixed is None for p in model.hyper.parameters]
        self.mixing = Mixing(np.dstack([self.coefficients, self.hyperparameters[..., free]]))
        self.hyper_means = self.hyperparameters.mean(axis=(0, 1))
        pooled = np.concatenate(self.coefficients)
        gaps, marginals = pooled - pooled.mean(axis=0), Sample(pooled.T, np.zeros((0, len(pooled))))
        covariance = gaps.T @ gaps / (len(gaps) - 1)
        self.uncertainty: Uncertainty = Credible(pooled.mean(axis=0), covariance, marginals)

    def hyper_intervals(self, alpha: float) -> Array:
        return np.quantile(self.hyperparameters, [alpha / 2, 0.5, 1 - alpha / 2], axis=(0, 1)).T


@dataclass(frozen=True)
class Plan:
    """Take `draws` a chain, and more, up to `most_draws`, while an MCSE is above its goal."""

    draws: int
    n_chains: int
    goals: Array | None
    most_draws: int
    seed: np.random.SeedSequence
    pool: workers.Pool

    def generators(self) -> list[np.random.Generator]:
        return [workers.generator(self.seed, k) for k in range(self.n_chains)]

    def run(self, model: Observations, chains: Sequence[Trace], round_: int) -> Record:
        """The chains can be interrupted after every `round_` iterations."""
        draws = self.draws
        while True:
            while (done := min(len(chain.working) for chain in chains)) < draws:
                chains = list(self.pool.map(methodcaller("run", draws, round_), chains))
                self.pool.advance(min(len(chain.working) for chain in chains) - done)
            if self.goals is None or draws >= self.most_draws:
                return Record.of(chains)
            shortfall = np.max(Chained(model, Record.of(chains, False)).mixing.mcse / self.goals)
            if shortfall <= 1:
                return Record.of(chains)
            growth = np.clip(1.1 * np.nan_to_num(shortfall, nan=2) ** 2, 1.2, 4)
            draws = min(int(draws * growth), self.most_draws)
