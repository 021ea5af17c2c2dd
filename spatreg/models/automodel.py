"""The three ways of fitting an automodel."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spatreg.binding.priors import read_priors
from spatreg.checks.auto import uncoalesced
from spatreg.checks.verdict import Finding
from spatreg.design.design import Design
from spatreg.errors import (
    CoalescenceError,
    ConvergenceWarning,
    DataError,
    GraphError,
    SpatregError,
    require_choice,
    require_count,
    require_flag,
    warn,
)
from spatreg.families import Family
from spatreg.families.winsorized import Winsorized
from spatreg.inference import workers
from spatreg.inference.auto.exchange import exchange, starting_normal
from spatreg.inference.auto.fits import Simulation, monte_carlo_likelihood, pseudolikelihood_spread
from spatreg.inference.auto.model import Conditionals
from spatreg.inference.auto.samplers import GibbsSampler, PerfectSampler, Sampler
from spatreg.inference.irls import Status
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.mixing import Mixing
from spatreg.inference.regressors import Regressors
from spatreg.inference.spread import LARGE_MAP, Spread
from spatreg.linalg.arrays import Array, require_memory
from spatreg.linalg.parameter import Parameter
from spatreg.models.base import Model, chosen_cov, unused_priors
from spatreg.models.glm import fit_design
from spatreg.priors import Normal, Prior, Uniform
from spatreg.results.auto import AutoPosteriorResults, AutoResults
from spatreg.states.auto import AutoPosteriorState, AutoState
from spatreg.states.chains import distinct

_KAPPA = Parameter("kappa", "identity", -np.inf, np.inf)


def on_graph(design: Design, family: Family, centered: Any) -> tuple[Conditionals, Sampler]:
    """The automodel among a design's rows, and what draws from it."""
    require_flag("centered", centered)
    space = design.space
    links = space.adjacency[space.kept][:, space.kept]
    if not links.nnz:
        raise GraphError("No two observed areas are neighbours, so kappa has no meaning.")
    regressors = Regressors(design.matrix, design.encoder.offset, design.response.trials)
    _, sites = design.ordered_map()
    order = np.argsort(sites[space.kept])  # Of the sweeps, so a seed serves any order of rows.
    sampler: Sampler = (
        GibbsSampler(links, order, family.limit, design.response.y)
        if isinstance(family, Winsorized)
        else PerfectSampler(links, order)
    )
    return Conditionals(family, regressors, links, bool(centered)), sampler


@dataclass(frozen=True, eq=False, repr=False)
class Automodel(Model):
    """What `autologistic` and `autopoisson` return."""

    family: Family
    """Of one response given all the others."""
    centered: bool
    given_priors: Any
    """The user's argument ``priors``."""

    def __post_init__(self) -> None:
        _ = self._parts, self._priors  # Faults in the graph and the priors show before the fit.

    @cached_property
    def _parts(self) -> tuple[Conditionals, Sampler]:
        return on_graph(self.design, self.family, self.centered)

    @cached_property
    def _priors(self) -> tuple[Prior, ...]:
        """Of each coefficient, and then of κ."""
        given, others = read_priors(self.given_priors, self.design.names, [_KAPPA])
        conditionals, _ = self._parts
        reach = 2 / float(conditionals.adjacency.data.mean())  # κ multiplies the graph's weights.
        coefficients = (given.get(name, Normal(0, 1000)) for name in self.design.names)
        return (*coefficients, others.get("kappa", Uniform(-reach, reach)))

    @property
    def _is_binary(self) -> bool:
        return self.family.is_binary(self.design.response.trials)

    @property
    def model_name(self) -> str:
        return "autologistic" if self._is_binary else "autopoisson"

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of every coefficient and of ``kappa`` under ``method="bayes"``."""
        return dict(zip(distinct(self.design.names, ["kappa"]), self._priors, strict=True))

    def fit(
        self,
        *,
        method: str = "pl",
        cov: str | None = "sandwich",
        n_boot: int | None = None,
        draws: int | None = None,
        chains: int = 4,
        seed: workers.Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> AutoResults:
        """Fit the model.

        Parameters
        ----------
        method : {"pl", "mcml", "bayes"}
            Maximum pseudolikelihood; and for binary responses, Monte Carlo maximum likelihood or
            the posterior by the exchange algorithm. Both of those rest on perfect samples.
        cov : {"sandwich", "bootstrap", None}
            For ``"pl"``: Godambe's sandwich, with its filling from `n_boot` simulated data sets;
            symmetric intervals from refitting those; or point estimates alone.
        n_boot : int, optional
            For ``"pl"``; by default 1,000. On more than 2,000 areas the default sandwich is local,
            and simulates only as many maps as give it that precision. With 0, as with
            ``cov=None``, there are no intervals.
        draws : int, optional
            The perfect samples of ``"mcml"``, by default 4,000; or the draws a chain of
            ``"bayes"``, by default 1,000.
        chains : int
        seed, n_jobs, progress
            As in `sgcrm`.
        """
        require_choice("method", method, ("pl", "mcml", "bayes") if self._is_binary else ("pl",))
        may_be_local = n_boot is None and len(self.design.index) > LARGE_MAP
        n_boot = 1000 if n_boot is None else n_boot
        cov = chosen_cov(cov, n_boot, len(self.design.names))
        cov = "local" if cov == "sandwich" and may_be_local else cov
        draws = (4000 if method == "mcml" else 1000) if draws is None else draws
        require_count("draws", draws, 10)
        require_count("chains", chains, 1)
        workers.require_jobs(n_jobs)
        if self.given_priors and method != "bayes":
            raise unused_priors(method, "bayes")
        if cov == "bootstrap" and method != "pl":
            raise SpatregError(f"method={method!r} has intervals of its own. Leave cov= out.")
        root = workers.seed_sequence(seed)
        total = {"pl": n_boot, "bayes": draws}.get(method)
        with (
            workers.single_blas_thread(),
            workers.pool(n_jobs, progress, method, total, "draws") as pool,
        ):
            glm = fit_design(self.design)
            model, sampler = self._parts
            # Every method starts at the pseudolikelihood's maximum, sought from the GLM and κ = 0.
            point, status = model.maximise(glm.y, np.r_[glm.coordinates[:, 0], 0])
            at = Simulation(model, sampler, point)
            if method == "pl":
                result = self._by_pseudolikelihood(glm, at, status, cov, n_boot, root, pool)
            elif method == "mcml":
                result = self._by_likelihood(glm, at, status, draws, root, pool)
            else:
                result = self._by_exchange(glm, at, status, draws, chains, root, pool)
        for finding in result.state.failures():
            warn(str(finding), ConvergenceWarning)
        return result

    def _by_pseudolikelihood(
        self,
        glm: MarginalFit,
        at: Simulation,
        status: Status,
        cov: str | None,
        size: int,
        seed: np.random.SeedSequence,
        pool: workers.Pool,
    ) -> AutoResults:
        """The estimate `at`, with intervals from `size` data sets simulated there."""
        spread = None
        findings = []
        if cov is not None and status == Status.CONVERGED:
            try:
                spread = pseudolikelihood_spread(at, glm.y, cov, size, seed, pool)
            except CoalescenceError as error:
                remedy = "There are no intervals. Add covariates for the large-scale pattern."
                findings.append(Finding("coalescence", str(error), remedy))
        return point_results(
            self.design, glm, at, status, spread=spread, method="pl", findings=findings
        )

    def _by_likelihood(
        self,
        glm: MarginalFit,
        at: Simulation,
        status: Status,
        size: int,
        seed: np.random.SeedSequence,
        pool: workers.Pool,
    ) -> AutoResults:
        """The Monte Carlo likelihood's maximum, from `size` perfect samples drawn `at` a start."""
        if status != Status.CONVERGED:
            return point_results(
                self.design, glm, at, status, spread=None, method="mcml", findings=[]
            )
        require_memory(
            3 * size * len(glm.y), f"{size:,} perfect samples", "Lower draws, or use 'pl'."
        )
        spread, effective = monte_carlo_likelihood(at, glm.y, size, seed, pool)
        at = replace(at, point=spread.estimate)
        if not effective:
            return point_results(
                self.design, glm, at, Status.FAILED, spread=None, method="mcml", findings=[]
            )
        message = (
            f"The Monte Carlo error is about {max(effective, 1) ** -0.5:.1%} of a standard error."
        )
        findings = [Finding("monte_carlo", message, noted=True)]
        return point_results(
            self.design, glm, at, Status.CONVERGED, spread=spread, method="mcml", findings=findings
        )

    def _by_exchange(
        self,
        glm: MarginalFit,
        at: Simulation,
        status: Status,
        draws: int,
        chains: int,
        seed: np.random.SeedSequence,
        pool: workers.Pool,
    ) -> AutoResults:
        """The posterior, sampled by the exchange algorithm."""
        size = 30 * chains * draws * len(at.point)
        require_memory(size, f"{chains} chains of {draws:,} draws", "Lower draws.")
        if status != Status.CONVERGED:
            at = replace(at, point=0 * at.point)
        at, covariance = starting_normal(at, glm.y, self._priors)
        sampled, refused = exchange(at, covariance, glm.y, self._priors, draws, chains, seed, pool)
        return posterior_results(
            design=self.design,
            glm=glm,
            conditionals=at.model,
            sampler=at.sampler,
            draws=sampled,
            priors=self._priors,
            findings=list(uncoalesced(refused, sampled[..., -1].ravel())),
        )


def posterior_results(
    *,
    design: Design,
    glm: MarginalFit,
    conditionals: Conditionals,
    sampler: Sampler,
    draws: Array,
    priors: tuple[Prior, ...],
    findings: list[Finding],
) -> AutoPosteriorResults:
    """The results of `draws`, (chains × draws × parameters), of the coefficients and then κ."""
    points = np.linalg.solve(conditionals.to_parameters, np.concatenate(draws).T)
    spread = Spread(points.mean(axis=1), np.atleast_2d(np.cov(points)))
    at = Simulation(conditionals, sampler, spread.estimate)
    state = AutoPosteriorState(
        design=design,
        glm=_linearised(glm, at, Status.CONVERGED),
        plain_glm=glm,
        fitted_model=at,
        spread=spread,
        method_findings=tuple(findings),
        mixing=Mixing(draws),
        priors=priors,
    )
    return AutoPosteriorResults(state)


def point_results(
    design: Design,
    glm: MarginalFit,
    at: Simulation,
    status: Status,
    *,
    spread: Spread | None,
    method: str,
    findings: list[Finding],
) -> AutoResults:
    """The results of a maximum `at`, whose search ended with this `status`."""
    state = AutoState(
        design=design,
        glm=_linearised(glm, at, status),
        method=method,
        plain_glm=glm,
        fitted_model=at,
        spread=spread,
        method_findings=tuple(findings),
    )
    return AutoResults(state)


def _linearised(glm: MarginalFit, at: Simulation, status: Status) -> MarginalFit:
    """The GLM that has the conditional model's linear predictor and slopes at this point."""
    model = at.model
    margins = model.margins(at.point, glm.y)
    slopes: Array = model.slopes(at.point, glm.y)
    if np.linalg.matrix_rank(slopes / (np.linalg.norm(slopes, axis=0) + 1e-300)) < len(at.point):
        raise DataError(
            "The neighbours' sum is a combination of the covariates, so kappa cannot be estimated. "
            "Remove any term that was computed from the neighbours' responses."
        )
    matrix = slopes @ np.linalg.inv(model.to_parameters)
    offset = margins.eta[:, 0] - slopes @ at.point
    regressors = Regressors(matrix, offset, glm.regressors.trials[:, 0])
    coordinates = regressors.basis.T @ slopes @ at.point
    return replace(
        glm,
        family=model.family,
        regressors=regressors,
        coordinates=coordinates[:, None],
        margins=margins,
        status=status,
    )
