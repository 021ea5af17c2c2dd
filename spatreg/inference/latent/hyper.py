"""The hyperparameters θ: the field's and the family's, on unbounded working scales."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from spatreg.linalg.arrays import Array
from spatreg.linalg.parameter import Parameter
from spatreg.priors import Prior


class Hyperparameters:
    """A parameter with two limits is worked on a logit scale, and any other on a log scale.

    Arrays of working values have the free parameters along their last axis.

    Parameters
    ----------
    parameters
        Each free one with its `start`, if it is not a proportion.
    priors
        Of the free parameters; none for a likelihood.
    """

    def __init__(self, parameters: Sequence[Parameter], priors: dict[str, Prior] | None) -> None:
        self.parameters, self.priors = tuple(parameters), priors
        free = [p for p in parameters if p.fixed is None]
        self.names = [p.name for p in free]
        self._fixed = {p.name: float(p.fixed) for p in parameters if p.fixed is not None}
        ends = [domain(p, None if priors is None else priors[p.name]) for p in free]
        self._lower, upper = np.array(ends, dtype=float).reshape(-1, 2).T
        self.bounded = np.isfinite(upper)
        self._width = np.where(self.bounded, upper - self._lower, 1)
        starts = np.array([p.start or 1.0 for p in free])
        shares = np.where([p.limited for p in free], (starts - self._lower) / self._width, 0.5)
        self.start = np.where(self.bounded, special.logit(shares.clip(1e-4, 0.9)), np.log(starts))
        self.reach = 16.0 if priors is None else 30.0
        """How far from the start a working value may go."""

    def natural(self, working: Array) -> Array:
        """The free parameters' values."""
        share = np.where(self.bounded, special.expit(working), np.exp(working.clip(-700, 700)))
        return self._lower + self._width * share

    def named(self, natural: Sequence[float]) -> dict[str, float]:
        """Every parameter by name, from the free ones' values."""
        return dict(zip(self.names, natural, strict=True), **self._fixed)

    def values(self, working: Array) -> dict[str, float]:
        """Every parameter by name, from the free ones' working values."""
        return self.named(self.natural(working).tolist())

    def table(self, working: Array) -> Array:
        """Every parameter, in the order of `parameters`, for each row of working values."""
        named = self.named(list(self.natural(working).T))
        return np.column_stack([np.full(len(working), named[p.name]) for p in self.parameters])

    @np.errstate(all="ignore")
    def log_priors(self, working: Array) -> Array:
        """Each working value's log prior density; −∞ beyond `reach`."""
        result = np.zeros(working.shape)
        if self.priors is not None:
            natural = self.natural(working)
            result = np.log(self._width) + working - 2 * self.bounded * np.logaddexp(0, working)
            for j, name in enumerate(self.names):
                result[..., j] += self.priors[name].log_density(natural[..., j])
        return np.where(
            (np.abs(working - self.start) <= self.reach) & (result < np.inf), result, -np.inf
        )

    def prior_mode(self) -> Array:
        """Roughly, on the working scales."""
        trials = self.start + np.linspace(-self.reach, self.reach, 241)[:, None]
        return trials[self.log_priors(trials).argmax(axis=0), np.arange(len(self.names))]


def domain(parameter: Parameter, prior: Prior | None) -> tuple[float, float]:
    """What both a parameter and its prior allow."""
    limited = parameter.limited or parameter.upper <= 1
    lower, upper = (parameter.lower, parameter.upper) if limited else (0, np.inf)
    low, high = (lower, upper) if prior is None else prior.support
    return max(lower, low), min(upper, high)
