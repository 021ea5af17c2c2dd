"""Gaussian copula regression with all parameters estimated together."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from spatreg.binding.copula import bind_copula
from spatreg.binding.panel import linked_at_points, linked_in_areas
from spatreg.binding.working import working_map
from spatreg.checks.copcar import COARSE, coarseness, method_findings
from spatreg.dependence.points import PointCopula
from spatreg.design.build import build_design
from spatreg.design.inputs import Inputs
from spatreg.errors import (
    ConvergenceWarning,
    DataError,
    GraphError,
    SpatregError,
    require_choice,
    require_count,
    rows,
    warn,
)
from spatreg.inference import workers
from spatreg.inference.copula.ep.hidden_rates import PropagatedRates
from spatreg.inference.copula.ep.intervals import Rectangle
from spatreg.inference.copula.ep.likelihood import Propagated
from spatreg.inference.copula.joint.fit import JointFit, fit_jointly, joint_spread
from spatreg.inference.copula.joint.gamma_poisson import MixedPairwise
from spatreg.inference.copula.joint.objectives import Exact, Jittered, Objective, Pairwise
from spatreg.inference.copula.joint.robust import robust_spread
from spatreg.inference.copula.resampling import TOO_LITTLE_RESIDUAL, robust_obstacle
from spatreg.inference.irls import Status
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.spread import LARGE_MAP, Spread
from spatreg.linalg.arrays import require_memory
from spatreg.models.base import CopulaModel, chosen_cov, require_likelihood
from spatreg.models.glm import first_stage
from spatreg.results.copcar import CopCARResults
from spatreg.states.copcar import METHODS, CopCARState

_LAGS = (1, 2, 3, 4, 8, 16, 32)  # The farther neighbours tell a long range from a large variance.
_FULL_LIKELIHOOD = (
    "With method='ep' the fit is by the full likelihood, and has an AIC and robust intervals."
)


def copcar(
    formula: str,
    data: Any,
    *,
    family: Any = "gaussian",
    copula: Any = None,
    graph: Any = None,
    coords: tuple[str, str] | list[str] | None = None,
    ids: str | None = None,
    area: str | None = None,
    time: str | None = None,
    trials: str | int | None = None,
    weights: str | None = None,
    missing: str = "raise",
    encoding: str | None = None,
    layer: str | None = None,
    sheet: str | None = None,
    formula_engine: str = "formulaic",
) -> "CopCAR":
    """Build copCAR: the model of `sgcrm`, Yᵢ = Fᵢ⁻¹(Φ(Zᵢ)) with Z ~ N(0, Ω), to be fitted jointly.

    The arguments are those of `sgcrm`. One more family, ``"gamma_poisson"``, puts the copula on the
    hidden rates of Poisson counts.

    References
    ----------
    Hughes (2017), Spatial regression and the Bayesian filter, sections 2.1 and 4.4.

    Examples
    --------
    >>> import spatreg as sr
    >>> counties = sr.datasets.load("nc_sids").data
    >>> formula = "SID74 ~ I(NWBIR74 / BIR74) + offset(log(BIR74))"
    >>> sr.copcar(formula, counties, family="negbinomial").fit(seed=1).method
    'cml'
    """
    inputs = Inputs(
        formula=formula,
        data=data,
        family=family,
        graph=graph,
        coords=coords,
        ids=ids,
        area=area,
        time=time,
        trials=trials,
        weights=weights,
        missing=missing,
        encoding=encoding,
        layer=layer,
        sheet=sheet,
        formula_engine=formula_engine,
    )
    design = build_design(inputs)
    require_likelihood(design.family, "copcar")
    bound, notes = bind_copula(design, copula)
    return CopCAR(design=design, copula=bound, map_notes=tuple(notes))


@dataclass(frozen=True, eq=False, repr=False)
class CopCAR(CopulaModel):
    """What `copcar` returns."""

    model_name = "copcar"

    def fit(
        self,
        *,
        method: str = "auto",
        cov: str | None = "auto",
        n_boot: int | None = None,
        n_jitter: int = 1000,
        seed: workers.Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> CopCARResults:
        """Maximise the likelihood, or a stand-in for it.

        Parameters
        ----------
        method : {"auto", "ml", "ep", "dt", "ce", "cml"}
            ``"ml"`` is exact, for continuous responses. ``"ep"`` is the likelihood of any discrete
            ones, by expectation propagation, and usually the best for them. The others stand in for
            it: ``"dt"`` takes the copula density in the middle of each response's step of the cdf;
            ``"ce"`` averages it over random places in the steps; and ``"cml"`` multiplies the
            probabilities of neighbouring pairs. ``"auto"`` chooses among ``"ml"``, ``"dt"`` and
            ``"cml"``, and the summary says why. The tweedie family has only ``"ep"``.
        cov : {"auto", "robust", "sandwich", "bootstrap", None}
            ``"robust"``, for ``"ml"`` and ``"ep"``, takes neither the family nor the copula as
            right, and draws no random numbers. ``"sandwich"`` is Godambe's, with its filling from
            `n_boot` simulated data sets; for a likelihood it is the inverse information, and
            simulates nothing. ``"bootstrap"`` gives percentiles of refits to such data sets, and
            None point estimates alone. ``"auto"`` is the first of these that the method has.
        n_boot : int, optional
            By default 500. On more than 2,000 rows the default sandwich of ``"cml"`` is local, and
            simulates only as many maps as give it that precision. With 0, as with ``cov=None``,
            there are no intervals.
        n_jitter : int
            The random places of ``"ce"``.
        seed, n_jobs, progress
            As in `sgcrm`.
        """
        require_choice("method", method, ("auto", *METHODS))
        may_be_local = n_boot is None and len(self.design.index) > LARGE_MAP
        n_boot = 500 if n_boot is None else n_boot
        cov = chosen_cov(cov, n_boot, len(self.design.names), also=("auto", "robust"))
        require_count("n_jitter", n_jitter, 1)
        workers.require_jobs(n_jobs)
        root = workers.seed_sequence(seed)
        spread = None
        site_fit = None
        with workers.single_blas_thread():
            glm = first_stage(self.design)
            method, notes = self._choose(glm) if method == "auto" else (method, [])
            objective = self.objective(glm, method, n_jitter, workers.child(root, 0))
            cov = _suited_cov(cov, method)
            fit = fit_jointly(objective, glm)
            if isinstance(objective, Propagated):
                site_fit = objective.finish(fit.marginal, fit.stage.values, fit.optimum.value)
            if cov == "robust":
                spread = self._robust(fit, progress)
                cov = "information" if spread is None else cov
            if cov is not None and spread is None:
                with workers.pool(n_jobs, progress, cov, n_boot) as pool:
                    how = "local" if cov == "sandwich" and may_be_local else cov
                    spread = joint_spread(fit, how, n_boot, workers.child(root, 1), pool)
            findings = tuple(method_findings(fit, method))
        state = CopCARState(
            design=self.design,
            glm=fit.marginal,
            stage=fit.stage,
            map_notes=(*notes, *self.map_notes),
            method=method,
            joint=fit,
            spread=spread,
            method_findings=findings,
            is_robust=cov == "robust",
            site_fit=site_fit,
        )
        for finding in state.failures():
            warn(str(finding), ConvergenceWarning)
        return CopCARResults(state)

    def _robust(self, fit: JointFit, progress: bool | None) -> Spread | None:
        """None, with a warning, if the residuals cannot give robust intervals."""
        glm = fit.criterion.glm
        if glm.status != Status.CONVERGED or not len(fit.shown):
            return None  # The first stage has warned, or there is no coefficient.
        obstacle = robust_obstacle(glm)
        if obstacle is None:
            place = working_map(self.design, self.copula)
            with (
                workers.pool(1, progress, "Robust intervals", 100) as pool,
                suppress(np.linalg.LinAlgError),
            ):
                return robust_spread(fit, place, pool.advance_to)
        warn(
            f"{obstacle or TOO_LITTLE_RESIDUAL} for robust intervals. These take the family and "
            "the copula as right, as with cov='sandwich'."
        )
        return None

    @property
    def _binary(self) -> bool:
        return self.design.family.is_binary(self.design.response.trials)

    def _choose(self, glm: MarginalFit) -> tuple[str, list[str]]:
        if glm.family.semicontinuous:
            method, reason = (
                "ep",
                "a zero is an interval of the copula, and any other response a point",
            )
        elif not glm.family.discrete:
            method, reason = "ml", "the response is continuous, so the likelihood is exact"
        elif glm.family.hierarchical:
            method, reason = "cml", "the copula joins hidden rates"
        elif self._binary:
            method, reason = "cml", "the response is binary"
        else:
            share = coarseness(glm)
            method, size = ("cml", "too much") if share > COARSE else ("dt", "little enough")
            reason = (
                f"a response's probability averages {share:.2f}, {size} to treat it as continuous"
            )
        note = f"method='auto' chose '{method}': {reason}."
        return method, [note if method in ("ml", "ep") else f"{note} {_FULL_LIKELIHOOD}"]

    def objective(
        self, glm: MarginalFit, method: str, n_jitter: int, seed: np.random.SeedSequence
    ) -> Objective:
        family = glm.family
        size = len(glm.y)
        allowed = ["ep", "dt", "ce", "cml"] if family.discrete else ["ml"]
        if self._binary or family.hierarchical:
            allowed = ["ep", "cml"]
        elif family.semicontinuous:
            allowed = ["ep"]
        if method not in allowed:
            kind = "binary data" if self._binary else f"the {family.name} family"
            options = " or ".join(map(repr, allowed))
            raise SpatregError(f"method={method!r} does not suit {kind}. Use {options}.")
        objective: Objective
        if method == "ml":
            objective = Exact(family, self.copula)
        elif method == "ep":
            likelihood = PropagatedRates if family.hierarchical else Rectangle
            objective = likelihood(family, self.copula)
        elif method == "cml":
            kinds = MixedPairwise if family.hierarchical else Pairwise
            objective = kinds(family, self.copula, self._pairs(), size)
        elif method == "dt":
            objective = Jittered(family, self.copula, np.full((size, 1), 0.5))
        else:
            require_memory(
                8 * size * n_jitter, f"{n_jitter:,} jitters of {size:,} rows", "Use 'ep'."
            )
            jitters = workers.generator(seed).uniform(1e-12, 1 - 1e-12, (size, n_jitter))
            objective = Jittered(family, self.copula, jitters[self.copula.ranks])
        if (lost := objective.lost(glm.y, glm.margins)).any():
            where = rows(self.design.index[lost])
            raise DataError(
                f"The response is so far from the {family.name} fit in {where} that its "
                "probability is numerically zero. Correct it, or choose a family with more spread."
            )
        return objective

    def _pairs(self) -> np.ndarray:
        """Rows in nearby areas, or each point with some near and some farther others.

        In a panel they are also near in time.
        """
        space = self.design.space
        is_panel = self.copula.timeline is not None
        if isinstance(self.copula, PointCopula) and is_panel:
            links = linked_at_points(self.design, self.copula, _LAGS)
        elif isinstance(self.copula, PointCopula):
            links = space.linked_points(_LAGS)
        elif is_panel:
            links = linked_in_areas(self.design, self.copula)
        else:
            # Adjacent areas alone cannot tell a nugget from weaker dependence.
            steps = 2 if len(self.copula.free) > 1 else 1
            links = space.linked_areas(steps)
        if not links.nnz:
            raise GraphError("No two observed areas are neighbours, so there is no pair to fit.")
        return np.column_stack(sparse.triu(links).nonzero()).astype(np.int64)


def _suited_cov(cov: str | None, method: str) -> str | None:
    """What `cov` means under this `method`. A likelihood's sandwich is its ``"information"``."""
    has_robust = METHODS[method].has_robust_intervals
    if cov == "robust" and not has_robust:
        raise SpatregError(
            f"cov='robust' needs the full likelihood, and the method is {method!r}. Use "
            "method='ep', or cov='sandwich'."
        )
    if cov == "auto":
        cov = "robust" if has_robust else "sandwich"
    return "information" if cov == "sandwich" and METHODS[method].is_likelihood else cov
