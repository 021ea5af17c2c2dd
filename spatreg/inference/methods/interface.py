"""What a method asks of a model's arithmetic.

The *evidence* at θ is p(y | θ), with the coefficients and the effects integrated out. A method
moves through *points*, which are θ's working values unless the evidence has coordinates of its own.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from spatreg.errors import SpatregError
from spatreg.inference.latent.model import MixedModel
from spatreg.inference.latent.posterior import Draws, LatentPosterior, RowSummaries
from spatreg.inference.latent.sampled import SampledLatent
from spatreg.inference.methods.chains import Sampler
from spatreg.linalg.arrays import Array, Indices

Criterion = Literal["ml", "reml", "posterior"]
"""The log-likelihood at the best β; its integral over β; or θ's log posterior density."""


@dataclass(frozen=True)
class Evaluation:
    """A criterion at one point."""

    value: float
    """−∞ where θ is impossible, and NaN where the arithmetic failed."""
    working: Array
    conditional: Any = None
    """The evidence's own record of β and the effects given this θ; None without a finite value."""
    warm_start: Any = None
    """What makes an evaluation at a nearby point quicker."""
    differentiate: Callable[[], Array] | None = None
    """Gives the gradient, if the evidence has one."""
    correction: float = 0.0
    """The part of the value that the gradient leaves out, where a search should allow for it."""

    def gradient(self) -> Array | None:
        """None if there is none, or its arithmetic fails."""
        if self.differentiate is not None:
            with suppress(np.linalg.LinAlgError):
                if np.isfinite(result := self.differentiate()).all():
                    return result
        return None


@dataclass(frozen=True)
class Cumulants:
    """Of the coefficients given θ: at one value of θ, or at many with one a row."""

    means: Array
    covariances: Array
    thirds: Array
    corrections: Any = 0.0
    """What the second-order terms added to Laplace's approximation of the log evidence."""
    variance_errors: Any = 0.0
    """By about what share that approximation misses the variance of η. Both are zero if exact."""


@dataclass(frozen=True)
class Estimate:
    """What follows from taking one value of θ as known."""

    latent: LatentPosterior
    cumulants: Cumulants
    correction_slopes: Array
    """Of the correction, about the working values that were asked for."""


@dataclass(frozen=True)
class Sensitivity:
    """What the whole observed information of a likelihood says of the coefficients."""

    covariance: Array
    """Given θ."""
    slopes: Array
    """(coefficients × working values): how the best β moves with θ."""


class Survey(ABC):
    """Gathers the conditional distributions at the nodes of a rule into one posterior."""

    @abstractmethod
    def clear(self) -> None:
        """Forget every node, to begin a new rule."""

    @abstractmethod
    def add(self, conditional: Any, log_mass: float, part: int) -> Cumulants:
        """Take in a node's `Evaluation.conditional`. Nodes of one `part` are alike in scale."""

    @abstractmethod
    def posterior(self, working: Array, weights: Array) -> LatentPosterior:
        """The mixture over the nodes that were added, which have these values and weights."""


class Samplable(ABC):
    """A model's arithmetic, as far as sampling needs it. A neural network has no more."""

    model: MixedModel

    @abstractmethod
    def sampler(self, n_chains: int) -> Sampler:
        """What makes the chains."""

    def after_sampling(
        self, kept: Draws, working: Array, guide: RowSummaries | None
    ) -> LatentPosterior:
        """The posterior, from the `kept` draws and their `working` values."""
        return SampledLatent(self.model, kept, guide)


class Evidence(Samplable):
    """Evaluates a criterion at any θ, and gives the distribution of β and the effects there."""

    has_own_coordinates = False
    """Whether a point is something other than θ's working values."""
    scale_shifts: tuple[float, ...] = ()
    """Shifts of the first coordinate to try before climbing a likelihood."""
    likelihood_gain: float
    posterior_gain: float
    """A climb of each kind ends when a step promises less than this."""
    differentiated: tuple[Criterion, ...] = ()
    """The criteria whose evaluations have a gradient, which a search should then use."""
    most_lattice_axes = 4
    """With more parameters than this, θ is integrated by a composite design."""
    is_costly = False
    """Whether a full lattice takes several seconds, so that a narrow posterior is spared it."""
    is_cheap = False
    """Whether a few hundred evaluations take only seconds."""
    seconds = 0.0
    """Roughly how long an evaluation of the posterior takes on an ordinary core; 0 if unknown."""
    budget = 1000
    """How many evaluations may be spent on a posterior of θ that is hard to integrate."""
    neglected = 0.0
    """About how much of the log evidence is lost by factorising only a part of the precision."""

    @abstractmethod
    def evaluate(self, point: Array, criterion: Criterion, warm_start: Any = None) -> Evaluation:
        """The criterion at one point."""

    @abstractmethod
    def failure(self) -> SpatregError:
        """The error for a criterion that is nowhere finite."""

    @abstractmethod
    def survey(self) -> Survey:
        """An empty one."""

    @abstractmethod
    def estimate(self, working: Array, mode: Array | None, sloped: Indices) -> Estimate:
        """Take θ as known. `sloped` numbers the working values for `Estimate.correction_slopes`."""

    def sensitivity(self, working: Array, mode: Array | None) -> Sensitivity | None:
        """At the likelihood's maximum.

        None if `estimate` already gives the usual errors: for a Gaussian response, whose β and θ
        are orthogonal in the expected information, and for a smoother.
        """
        return None

    def mode_at_maximum(self, point: Array, warm_start: Any) -> Array | None:
        """Whatever `estimate` needs that would take a search to find again."""
        return None

    @property
    def start(self) -> Array:
        """The point at which a search begins."""
        return self.model.hyper.start

    @property
    def limits(self) -> tuple[Array, Array]:
        """Of a search by gradients. They leave room for its differences."""
        reach = self.model.hyper.reach - 0.6
        return self.start - reach, self.start + reach

    def working(self, point: Array) -> Array:
        """θ's working values at a point."""
        return point

    def first_guess(self, function: Callable[[Array], float]) -> Array:
        """The best of `start` and its shifts. At a range far off, a field seems to be absent."""
        scans = self.model.effect.scans()
        if not scans:
            return self.start
        shifts = itertools.product(*(scans.get(name, [0]) for name in self.model.hyper.names))
        return max((self.start + shift for shift in shifts), key=function)

    def pilot(self) -> "Evidence | None":
        """If the data are many, a cheap estimate of this evidence from a sample of them."""
        return None


class Objective:
    """A criterion as a plain function, each time started from the best evaluation so far.

    `advance` is told of every evaluation, for a progress bar.
    """

    def __init__(
        self, evidence: Evidence, criterion: Criterion, advance: Callable[[int], None]
    ) -> None:
        self.evidence = evidence
        self.criterion: Criterion = criterion
        self.advance = advance
        self.warm_start: Any = None
        self.has_gradient = criterion in evidence.differentiated
        """A search unsets this on finding that the gradient leaves out too much."""
        self._best = -np.inf

    def evaluate(self, point: Array, warm_start: Any) -> Evaluation:
        """From a start of the caller's choice."""
        self.advance(1)
        found = self.evidence.evaluate(point, self.criterion, warm_start)
        if found.value > self._best:
            self._best = found.value
            self.warm_start = found.warm_start
        return found if self.has_gradient else replace(found, differentiate=None)

    def at(self, point: Array) -> Evaluation:
        """From the best start so far."""
        return self.evaluate(point, self.warm_start)

    def __call__(self, point: Array) -> float:
        """−∞ where the arithmetic fails."""
        return float(np.fmax(self.at(point).value, -np.inf))
