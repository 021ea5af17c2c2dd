"""Checks, by Moran's I, of whether neighbours' residuals are more alike than a model allows."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse, special

from spatreg.checks.drafts import Draft, Proposal
from spatreg.checks.verdict import Finding
from spatreg.dependence.base import Correlation
from spatreg.design.space import Space
from spatreg.errors import SpatregError
from spatreg.inference import workers
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.moran import MoranSample, moran_statistics
from spatreg.linalg.arrays import Array

UNUSUAL = 2.58
"""So many standard deviations are exceeded by chance once in 200."""

_LEFT = "Dependence is left in the residuals"
_NONE_LEFT = "No sign of dependence left in the residuals"


def residual_dependence(
    space: Space, source: MarginalFit | Array, remedy: str
) -> Iterator[Finding]:
    """Whether residuals that should be independent are not.

    The `source` is a GLM, whose covariates are then allowed for, or one column of standardized
    residuals.
    """

    def judge(sample: MoranSample, weights: sparse.csr_array) -> Finding:
        observed = sample.statistic(weights)
        mean, variance = sample.moments(weights)
        pvalue = special.ndtr((mean - observed) / np.sqrt(max(variance, 1e-14)))
        evidence = f"(Moran's I {observed:.3f}, p = {pvalue:.2g})"
        if pvalue < 0.05:
            return Finding("dependence", f"{_LEFT} {evidence}.", remedy)
        return Finding("dependence", f"{_NONE_LEFT} {evidence}.")

    return _if_testable(space, source, judge)


def dependence_beyond_copula(
    space: Space, glm: MarginalFit, correlation: Correlation
) -> Iterator[Finding]:
    """Whether the GLM's residuals are more alike than draws from the fitted copula are."""

    def judge(sample: MoranSample, weights: sparse.csr_array) -> Finding:
        observed = sample.statistic(weights)
        # The covariates are projected out of each draw, as they are out of the residuals.
        simulated = [
            moran_statistics(space.pooled(block), weights, sample.basis)
            for block in fixed_draws(correlation)
        ]
        mean = float(np.mean(simulated))
        margin = UNUSUAL * float(np.std(simulated, ddof=1))
        evidence = f"(Moran's I {observed:.3f}; the copula implies about {mean:z.2f})"
        if observed > mean + margin:
            return Draft(
                "dependence",
                f"{_LEFT} {evidence}.",
                Proposal.OTHER_COPULA.value,
                proposal=Proposal.OTHER_COPULA,
                robust_message=f"{_LEFT} {evidence}. The intervals allow for it.",
                harmless_if_robust=True,
            )
        if observed < mean - max(0.3, margin):
            message = "The copula as estimated has far more dependence than the residuals"
            return Finding("dependence", f"{message} {evidence}.", noted=True)
        return Finding("dependence", f"{_NONE_LEFT} {evidence}.")

    return _if_testable(space, glm, judge)


def _if_testable(
    space: Space,
    source: MarginalFit | Array,
    judge: Callable[[MoranSample, sparse.csr_array], Finding],
) -> Iterator[Finding]:
    """What `judge` finds from the residuals by area and the neighbours; nothing without a map."""
    areas = space.areas
    if areas.geometry is None and areas.coords is None and not areas.has_graph:
        return
    try:
        weights = areas.neighbours
    except SpatregError as error:
        yield Finding("dependence", "The residuals were not tested for dependence.", str(error))
        return
    sample = MoranSample.of(source, space.pooled)
    if sample.is_testable and weights.nnz:
        yield judge(sample, weights)


def fixed_draws(correlation: Correlation) -> Iterator[Array]:
    """Blocks of draws from the copula, which are the same at every call."""
    generator = workers.generator(workers.seed_sequence(0))
    width = 8 if correlation.n_sites > 200_000 else 40
    for _ in range((40 if correlation.n_sites > 5000 else 200) // width):
        yield correlation.draw(generator, width)
