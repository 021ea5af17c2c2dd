"""One Markov chain over θ and the whitened field z, which are nearly independent a posteriori.

A *block* move proposes both afresh (Knorr-Held and Rue 2002). Where the normal approximation is
too coarse for that, as on large maps, the chain takes a `Sweep` at every iteration instead.
"""

import math

import numpy as np

from spatreg.inference import workers
from spatreg.inference.latent.proposal import Point, Proposal
from spatreg.inference.latent.sweep import Sweep, accepts
from spatreg.inference.latent.trace import Trace

_TRIALS, _LEAST_ACCEPTANCE = 60, 0.6
_SWEEP_EVERY = 64  # An independence sampler can stick in the tails, from which a sweep frees it.


class Chain(Trace):
    """A chain with its tuning, its random numbers and its draws."""

    def __init__(self, proposal: Proposal, generator: np.random.Generator, capacity: int) -> None:
        super().__init__(capacity)
        self._proposal, self._generator = proposal, generator
        self._sweep = Sweep(proposal, generator)
        self._point: Point | None = None
        self._waiting: list[Point] = []
        self._trials, self._refusals, self._sweeps = 0, 0.0, 0
        self.blocks = False
        """Whether most moves are block moves."""

    @np.errstate(all="ignore")
    def run(self, draws: int, most: int) -> "Chain":
        point, model = self._point or self._start(), self._proposal.model
        drawn: list[Point] = []
        for _ in range(most):
            workers.stop_if_abandoned()
            if self._sweeps < (15 if self.blocks else 200):
                point = self._tune(point)
            elif (done := len(self.working) + len(drawn)) < draws:
                by_block = self.blocks and done % _SWEEP_EVERY
                drawn.append(point := self._block(point)[0] if by_block else self._sweep(point, 0))
            else:
                break
        self._point = point
        if drawn:
            working = self._proposal.working(np.array([p.candidate.position for p in drawn]))
            latent, coordinates = np.split(np.array([p.x for p in drawn]), [model.n_latent], axis=1)
            self.keep(working, coordinates, model.field.states(latent.T))
        return self

    def _start(self) -> Point:
        """θ is more dispersed than its posterior, so that R-hat can tell."""
        while True:
            candidates = self._proposal.describe(self._proposal.jumps.dispersed(self._generator))
            point = self._sweep.fresh(candidates[0])
            if point is not None and np.isfinite(point.log_density):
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
