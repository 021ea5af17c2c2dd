"""Classical eigenvector spatial filtering."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatreg.dependence.restricted import constant, moran_vectors
from spatreg.design.build import build_design
from spatreg.design.inputs import Inputs
from spatreg.errors import (
    ConvergenceWarning,
    require_between,
    require_choice,
    require_count,
    warn,
)
from spatreg.families import resolve_family
from spatreg.inference import workers
from spatreg.inference.filtering import MOST_FOR_SPECTRUM, Filter, candidate_count
from spatreg.inference.marginal import MarginalFit, constant_fit
from spatreg.inference.moran import moran_score
from spatreg.linalg.arrays import Array
from spatreg.linalg.eigen import Eigenpairs
from spatreg.models.base import Model
from spatreg.models.glm import first_stage
from spatreg.models.latent import require_plain_family
from spatreg.results.esf import ESFResults
from spatreg.states.esf import ESFState

_LEVELS = {"stepwise": 0.2, "ttest": 0.1, "dependence": 0.5}
"""The default alpha of each rule of selection."""
_CANDIDATES = 300


def esf(
    formula: str,
    data: Any,
    *,
    family: Any = "gaussian",
    graph: Any = None,
    coords: tuple[str, str] | list[str] | None = None,
    ids: str | None = None,
    trials: str | int | None = None,
    weights: str | None = None,
    missing: str = "raise",
    encoding: str | None = None,
    layer: str | None = None,
    sheet: str | None = None,
    formula_engine: str = "formulaic",
) -> "ESF":
    """Build an eigenvector spatial filter: the GLM g(E Y) = offset + Xβ + Fη.

    F is a selection from the attractive eigenvectors of the centred adjacency matrix, and η is
    estimated like any other coefficient. The arguments are those of `sgcrm`, and the families
    those of `sglmm`.

    References
    ----------
    Hughes (2017), Spatial regression and the Bayesian filter, section 6.1.

    Examples
    --------
    >>> import spatreg as sr
    >>> counties = sr.datasets.load("nc_sids").data
    >>> formula = "SID74 ~ I(NWBIR74 / BIR74) + offset(log(BIR74))"
    >>> result = sr.esf(formula, counties, family="poisson").fit(select="dependence")
    >>> bool(sr.moran_test(result).pvalue >= 0.5)
    True
    """
    require_plain_family(resolve_family(family), "A spatial filter")
    inputs = Inputs(
        formula=formula,
        data=data,
        family=family,
        graph=graph,
        coords=coords,
        ids=ids,
        trials=trials,
        weights=weights,
        missing=missing,
        encoding=encoding,
        layer=layer,
        sheet=sheet,
        formula_engine=formula_engine,
    )
    design = build_design(inputs)
    _ = design.space.adjacency  # Faults in the graph show before the fit.
    return ESF(design)


@dataclass(frozen=True, eq=False, repr=False)
class ESF(Model):
    """What `esf` returns."""

    model_name = "esf"

    def fit(
        self, *, select: str = "stepwise", alpha: float | None = None, rank: int | None = None
    ) -> ESFResults:
        """Choose the vectors, and maximise the likelihood.

        Parameters
        ----------
        select : {"stepwise", "ttest", "dependence"}
            ``"stepwise"`` adds and drops vectors by their significance in the GLM. ``"ttest"``
            keeps each vector that alone is correlated with the response, which for binary data is
            a two-sample t test. ``"dependence"`` adds vectors until the residuals' Moran's I has a
            p-value of `alpha`.
        alpha : float, optional
            By default 0.2, 0.1 and 0.5 for the three rules. At 0.5 Moran's I is down to its mean
            under independence.
        rank : int, optional
            How many leading eigenvectors are candidates. By default 300; for ``"stepwise"`` on up
            to 7,905 areas, the number of Chun et al. (2016), which needs the whole spectrum.
        """
        require_choice("select", select, _LEVELS)
        alpha = _LEVELS[select] if alpha is None else alpha
        require_between("alpha", alpha, 0, 1)
        if rank is not None:
            require_count("rank", rank, 1)
        design = self.design
        space = design.space
        with workers.single_blas_thread():
            glm = first_stage(design)
            response = _about_its_mean(glm)
            default_rank = None if select == "stepwise" else _CANDIDATES
            pairs = self._candidates(rank or default_rank, response)
            if rank and len(pairs.values) < rank:
                warn(f"The map has only {len(pairs.values):,} attractive patterns to choose from.")
            candidates = Filter(glm, design.matrix, pairs.vectors[space.kept])
            if select == "stepwise":
                chosen = candidates.stepwise(alpha)
            elif select == "ttest":
                chosen = candidates.screen(response[:, 0], alpha)
            else:
                chosen = candidates.until_independent(pairs.values, space.neighbours, alpha)
            fit = candidates.fit(chosen)
        used = Eigenpairs(values=pairs.values[chosen], vectors=pairs.vectors[:, chosen], cut=False)
        state = ESFState(
            design=design,
            glm=fit,
            unfiltered=glm,
            pairs=used,
            numbers=np.flatnonzero(chosen) + 1,
            n_candidates=len(chosen),
            rule=f"{select}, alpha {alpha:g}",
        )
        result = ESFResults(state)
        if not result.converged:
            warn(str(result.check().flags[0]), ConvergenceWarning)
        return result

    def _candidates(self, count: int | None, response: Array) -> Eigenpairs:
        """The `count` leading Moran vectors, one row an area. By default, Chun's count if any."""
        space = self.design.space
        adjacency, sites = self.design.ordered_map()
        if count is None and len(sites) > MOST_FOR_SPECTRUM:
            count = _CANDIDATES
        pairs = moran_vectors(adjacency, constant(len(sites)), count or len(sites))
        if count is None:
            count = candidate_count(len(pairs.values), moran_score(response, space.neighbours))
        return Eigenpairs(
            values=pairs.values[:count],
            vectors=pairs.vectors[:, :count].take(sites, axis=0),
            cut=False,
        )


def _about_its_mean(glm: MarginalFit) -> Array:
    """The response as Pearson residuals from a constant, which allows for offsets and trials."""
    return glm.family.residuals("pearson", glm.y, constant_fit(glm).margins)
