"""The leading correction to the likelihood that expectation propagation finds.

The sweeps treat each interval exactly, but one at a time. Two rows that are strongly correlated
even given all the sites, such as binary responses at nearly the same point, are then slightly
misjudged. The correction treats each such pair exactly too, and adds up the changes (Opper, Paquet
and Winther 2013).
"""

import numpy as np

from spatreg.dependence.noisy import NoisyCovariance
from spatreg.inference.copula.ep.sites import Propagation
from spatreg.linalg.arrays import Array
from spatreg.linalg.bivariate import rectangles
from spatreg.linalg.normal import log_mass

_LEAST_CORRELATION = 0.05  # Given the sites. A pair's term is of the order of its cube.


@np.errstate(all="ignore")
def pair_correction(
    lower: Array, upper: Array, found: Propagation, covariance: NoisyCovariance
) -> float:
    """What to add to the log-likelihood of these intervals. The `covariance` is Ω + N."""
    seen, noise = found.sites
    means, variances = found.cavities
    diagonal = 1 / (variances + noise)  # Of (Ω + N)⁻¹.
    solved = (seen - means) * diagonal
    spread = np.sqrt(variances)
    # Each term is the probability of the intervals, over the density of their sites.
    singles = log_mass((lower - means) / spread, (upper - means) / spread)
    singles -= (np.log(diagonal) - solved**2 / diagonal) / 2

    scales = np.sqrt(noise / (variances * diagonal * _LEAST_CORRELATION))
    first, second, cross = covariance.large_inverse_entries(scales)
    # A response that fixes its Z is its own site, which leaves nothing to correct.
    are_wide = (lower < upper)[first] & (lower < upper)[second]
    first, second, cross = first[are_wide], second[are_wide], cross[are_wide]
    own = np.array([first, second])
    other = own[::-1]
    # A pair's joint cavity follows from the inverse of its 2 × 2 block of (Ω + N)⁻¹.
    determinants = diagonal[first] * diagonal[second] - cross**2
    errors = (diagonal[other] * solved[own] - cross * solved[other]) / determinants
    centres = seen[own] - errors
    spreads = np.sqrt(diagonal[other] / determinants - noise[own])
    correlations = -cross / determinants / spreads.prod(axis=0)
    ends = [((end[own] - centres) / spreads).reshape(-1, 1) for end in (lower, upper)]
    pairs = np.arange(len(first))[:, None] + np.array([0, len(first)])
    correlations = correlations.clip(-1 + 1e-12, 1 - 1e-12)
    doubles = rectangles(ends[0], ends[1], pairs, correlations).logs[:, 0]
    doubles -= (np.log(determinants) - (errors * solved[own]).sum(axis=0)) / 2
    return float((doubles - singles[own].sum(axis=0)).sum())
