"""One Markov chain over θ and the whitened field z, which are nearly independent a posteriori.

A *block* move proposes both afresh (Knorr-Held and Rue 2002). Where the normal approximation is
too coarse for that, as on large maps, the chain takes a `Sweep` at every iteration instead.
"""

import math

import numpy as np

from spatreg.inference.latent.proposal import Point, Proposal
from spatreg.inference.latent.sweep import Sweep, accepts
from spatreg.linalg.arrays import Array

_TRIALS, _LEAST_ACCEPTANCE = 60, 0.6
_SWEEP_EVERY = 64  # An independence sampler can stick in the tails, from which a sweep frees it.


class Chain:
    """A chain with its tuning, its random numbers and its draws.

    Parameters
    ----------
    capacity
        How many draws of the field to keep. When they are full, every other one is let go.
    """

    def __init__(self, proposal: Proposal, generator: np.random.Generator, capacity: int) -> None:
        self._proposal, self._generator, self._capacity = proposal, generator, capacity
        self._sweep = Sweep(proposal, generator)
        self._point: Point | None = None
        self._waiting: list[Point] = []
        self._trials, self._refusals, self._sweeps = 0, 0.0, 0
        self.blocks = False
        """Whether most moves are block moves."""
        self.positions: list[Array] = []
        self.coordinates: list[Array] = []
        self.effects: list[Array] = []
        self.thinning = 1

    @np.errstate(all="ignore")
    def run(self, draws: int, most: int) -> "Chain":
        """Tune, and then sample until there are `draws`, but stop after `most` iterations."""
        point, drawn = self._point or self._start(), []
        for _ in range(most):
            if self._sweeps < (15 if self.blocks else 200):
                point = self._tune(point)
            elif (done := len(self.positions)) < draws:
                by_block = self.blocks and done % _SWEEP_EVERY
                point = self._block(point)[0] if by_block else self._sweep(point, 0)
                self.positions.append(point.candidate.position)
                drawn.append(point.x)
            else:
                break
        self._point = point
        self._keep(np.reshape(drawn, (-1, self._proposal.model.size)))
        return self

    def _start(self) -> Point:
        """θ is more dispersed than its posterior, so that R-hat can tell."""
        while True:
            first, second = (c.position for c in self._proposal.draw(self._generator, 2))
            candidates = self._proposal.describe((first + (first - second) / 3)[None])
            (point,) = self._proposal.points(candidates, self._generator)
            if np.isfinite(point.log_density):
                return point

    def _tune(self, point: Point) -> Point:
        """Ten sweeps; a trial of block moves; then more sweeps, if they will be relied on."""
        promising = self._proposal.smooth and self._refusals <= (1 - _LEAST_ACCEPTANCE) * _TRIALS
        if self._sweeps >= 10 and self._trials < _TRIALS and promising:
            point, chance = self._block(point)
            self._trials, self._refusals = self._trials + 1, self._refusals + 1 - chance
            self.blocks = self._trials == _TRIALS
            return point
        self._sweeps += 1
        return self._sweep(point, 1 / math.sqrt(1 + self._sweeps))

    def _block(self, now: Point) -> tuple[Point, float]:
        """The next point, and the chance that there was of moving."""
        if not self._waiting:
            candidates = self._proposal.draw(self._generator, self._proposal.batch)
            self._waiting = self._proposal.points(candidates, self._generator)
        new = self._waiting.pop()
        hastings = now.candidate.proposal - new.candidate.proposal
        accepted, chance = accepts(self._generator, new.log_density - now.log_density + hastings)
        return new if accepted else now, chance

    def _keep(self, drawn: Array) -> None:
        model, first = self._proposal.model, len(self.coordinates)
        self.coordinates.extend(drawn[:, model.n_latent :].copy())
        effects = model.effects(drawn[-first % self.thinning :: self.thinning].T)
        self.effects.extend(effect.astype(np.float32) for effect in effects.T)
        while len(self.effects) > self._capacity:
            self.effects, self.thinning = self.effects[::2], 2 * self.thinning
