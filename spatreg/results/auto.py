"""The results of the autologistic and auto-Poisson models."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatreg.design.design import NewRows
from spatreg.design.targets import areas_of_rows
from spatreg.errors import DataError, require_between, require_count, rows
from spatreg.families.winsorized import Winsorized
from spatreg.inference import workers
from spatreg.inference.auto.fits import Simulation
from spatreg.inference.bootstrap import sample_blocks
from spatreg.inference.irls import Status
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.mixing import Mixing
from spatreg.inference.spread import Spread
from spatreg.linalg.arrays import Array
from spatreg.priors import Prior
from spatreg.results import auto_checks, checks, latent_checks
from spatreg.results.base import unavailable
from spatreg.results.chains import POSTERIOR_COLUMNS, ChainResults, distinct, listed_priors
from spatreg.results.export import inference_data
from spatreg.results.prediction import Forecast, MarginalForecast, Prediction
from spatreg.results.spread import SpreadResults
from spatreg.results.verdict import Finding

_METHODS = {"pl": "pseudolikelihood", "mcml": "Monte Carlo ML", "bayes": "exchange algorithm"}


@dataclass(frozen=True, eq=False, repr=False)
class AutoResults(SpreadResults):
    """The results of `autologistic` and `autopoisson`.

    Fitted values and residuals are conditional on each area's neighbours.
    """

    # `_fit` is the GLM that the conditional model is near the estimate, with κ as last coefficient.
    _glm: MarginalFit
    _at: Simulation
    _spread: Spread | None
    _method: str
    _own_findings: tuple[Finding, ...]

    llf = aic = aic_glm = unavailable(
        "An automodel's likelihood has a constant that cannot be computed. Compare automodels of "
        "one response by objective, the log pseudolikelihood."
    )
    _flat_remedy = "Remove a term, or use sr.sglmm."

    @property
    def _counts(self) -> bool:
        return isinstance(self._at.model.family, Winsorized)

    @property
    def model_name(self) -> str:
        return "autopoisson" if self._counts else "autologistic"

    @property
    def title(self) -> str:
        kind = "Winsorized auto-Poisson" if self._counts else "autologistic"
        return f"{'Centred' if self._at.model.centered else 'Traditional'} {kind} model"

    @property
    def family(self) -> Any:
        """Of a response given its neighbours."""
        return self._at.model.family

    @property
    def method(self) -> str:
        """How the model was fitted."""
        return self._method

    @property
    def _names(self) -> list[str]:
        return list(self._design.names)

    @property
    def _estimates(self) -> Array:
        return self._shown() @ self._at.point

    @property
    def _independent(self) -> MarginalFit:
        return self._glm

    def _shown(self) -> Array:
        return self._at.model.to_parameters[:-1]

    def _failures(self) -> list[Finding]:
        """What the fit warns of."""
        found = self._convergence(), *self._own_findings, *self._spread_findings()
        simulated = self.method == "pl" and self._uncertainty is not None
        drift = (
            [finding for finding in self._phases if finding.name == "drift"] if simulated else []
        )
        return [finding for finding in (*found, *drift) if not finding.ok]

    @property
    def converged(self) -> bool:
        return self._convergence().ok

    @property
    def objective(self) -> float:
        """The log pseudolikelihood at the estimate."""
        return self._at.model.log_pseudolikelihood(self._at.point, self._fit.y)

    @property
    def dependence(self) -> pd.Series:
        """``kappa``: positive if neighbours attract, and negative if they repel."""
        return pd.Series({"kappa": self._at.point[-1]})

    @property
    def dependence_bse(self) -> pd.Series:
        """The standard error of ``kappa``."""
        return pd.Series({"kappa": np.sqrt(self._require_spread().covariance[-1, -1])})

    def dependence_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The interval for ``kappa``, in columns 0 and 1."""
        require_between("alpha", alpha, 0, 1)
        kappa = self._require_spread().of(self._at.model.to_parameters[-1:])
        return pd.DataFrame(kappa.limits(alpha), ["kappa"])

    def _forecast(self, newdata: Any, conditional: bool | None) -> Forecast:
        design, new = self._design, self._design.new_rows(newdata)
        matrix, offset = np.column_stack([new.matrix, np.zeros(len(new.kept))]), new.offset
        if conditional is None or conditional:
            areas = design.space.kept if newdata is None else areas_of_rows(design, new)
            unexposed = np.isin(new.kept, new.unexposed)  # Their mean is zero wherever they are.
            areas = np.where(unexposed, design.space.kept[0], areas)
            if (dropped := ~np.isin(areas, design.space.kept)).any():
                raise DataError(
                    f"The fit left out {rows(new.frame.index[new.kept[dropped]])}, and so has no "
                    "neighbours there. For the covariates' part alone, pass conditional=False."
                )
            own, given = np.searchsorted(design.space.kept, areas), self._fit.regressors
            matrix += (given.basis @ np.linalg.inv(given.to_coefficients))[own]
            matrix[:, :-1] -= design.matrix[own]
            offset = offset + given.offset[own, 0] - design.encoder.offset[own]
        return MarginalForecast(
            replace(new, matrix=matrix, offset=offset), self._fit, self._margins.values
        )

    def _withheld(self, rows: NewRows) -> Forecast:
        """Given the neighbours that were fitted."""
        space, at = self._design.space, self._at
        gaps = self._design.response.y - at.model.centre(at.point)
        around = space.adjacency[rows.positions][:, space.kept] @ gaps
        return self._forecast(replace(rows, offset=rows.offset + at.point[-1] * around), False)

    def get_prediction(self, newdata: Any = None, *, conditional: bool | None = None) -> Prediction:
        """As `predict`, with uncertainty: call ``summary_frame()`` on what is returned."""
        whole = self._require_spread().of(self._at.model.to_parameters)
        return Prediction(self._forecast(newdata, conditional), whole)

    def simulate(self, n: int = 1, seed: workers.Seed = None) -> pd.DataFrame:
        """`n` responses drawn at the estimate, one a column; binary ones by perfect sampling."""
        require_count("n", n, 1)
        with workers.single_blas_thread():
            draws = sample_blocks(self._at, self.nobs, n, workers.seed_sequence(seed))
        return pd.DataFrame(draws.astype(int), self._design.index)

    def _findings(self) -> list[Finding]:
        remedy = "Add covariates, or use a graph with more neighbours."
        return [
            self._convergence(),
            *self._own_findings,
            *self._spread_findings(),
            *self._model_findings(),
            *checks.residual_dependence(self._design.space, self._standardized, None, remedy),
        ]

    def _convergence(self) -> Finding:
        if self._glm.status == Status.SEPARATED and self._fit.status != Status.CONVERGED:
            return checks.convergence(self._glm, self._names)
        if self._fit.status == Status.SEPARATED:
            message = "Separation: the neighbours predict some responses perfectly."
            return Finding("separation", message, "Use sr.sglmm or sr.sgcrm.")
        if self._fit.status == Status.FAILED:
            remedy = (
                "Raise draws, or use method='pl'." if self.method == "mcml" else "Use fewer terms."
            )
            return Finding("convergence", "The maximum was not found.", remedy)
        return Finding("convergence", "The fit converged.")

    def _model_findings(self) -> Iterator[Finding]:
        y = self._fit.y
        if not self.converged:
            return
        if self._counts:
            freedom = self.nobs - len(self._at.point)
            found = checks.dispersion(self.family, y, self._margins, freedom, "AIC_glm")
            yield found if found.ok else replace(found, remedy="Use sr.sgcrm with 'negbinomial'.")
        yield from self._phases
        if self.method == "pl":
            yield from auto_checks.other_maxima(self._at, y)

    @cached_property
    def _phases(self) -> list[Finding]:
        return list(auto_checks.phases(self._at, self._fit.y))

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left = {"Graph": self._design.space.graph_description, "Method": _METHODS[self.method]}
        right = {"Log pseudolikelihood": f"{self.objective:.2f}"}
        if isinstance(family := self._at.model.family, Winsorized):
            right["Limit"] = f"{family.limit:,}"
        exact = {"mcml": "Wald", "bayes": "credible"}.get(self.method)
        return left | self._interval_facts(exact), right

    @property
    def _label(self) -> str:
        return self.model_name + " traditional" * (not self._at.model.centered)

    def _notes(self) -> list[str]:
        space = self._design.space
        notes = [self._why_no_uncertainty()] * (self._uncertainty is None)
        if not self._at.model.centered:
            notes.append(
                "The coefficients apply where every neighbour is zero, and not on average."
            )
        if len(space.kept) < len(space.frame):
            notes.append("A dropped row is left out of its neighbours' sums.")
        return [*notes, *space.graph_notes]

    def _criteria(self) -> dict[str, Any]:
        return {"method": self.method, "objective": self.objective}

    def _parameter_table(self, alpha: float) -> pd.DataFrame:
        table = super()._parameter_table(alpha)
        if self._uncertainty is not None:
            table["std_error"] = self.dependence_bse
            table[["conf_low", "conf_high"]] = self.dependence_conf_int(alpha)
        return table


@dataclass(frozen=True, eq=False, repr=False)
class AutoPosteriorResults(AutoResults, ChainResults):
    """The results of ``method="bayes"``. Predictions take the posterior as normal."""

    _mixing: Mixing
    _priors: tuple[Prior, ...]

    def _chains(self) -> tuple[Mixing, list[str]]:
        return self._mixing, ["kappa"]

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of every coefficient, and of ``kappa``."""
        return dict(zip(distinct(self._names, ["kappa"]), self._priors, strict=True))

    def dependence_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The equal-tailed interval for ``kappa``, in columns 0 and 1."""
        require_between("alpha", alpha, 0, 1)
        return pd.DataFrame(
            [np.quantile(self._mixing.draws[..., -1], [alpha / 2, 1 - alpha / 2])], ["kappa"]
        )

    def to_arviz(self, *, field: bool = True) -> Any:
        """The `draws` as ArviZ's data, one variable a column. There is no `field` to add."""
        return inference_data(self._design, self.draws)

    def _convergence(self) -> Finding:
        return latent_checks.mixing_finding(self._mixing, list(self.priors), None)

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        return left, right | self._chain_facts()

    def _notes(self) -> list[str]:
        return [listed_priors(self.priors, self._names), *super()._notes()]

    def _coefficient_table(self, alpha: float) -> pd.DataFrame:
        return self.tidy(alpha=alpha).rename(columns=POSTERIOR_COLUMNS).join(self._diagnostics()[0])

    def _parameter_table(self, alpha: float) -> pd.DataFrame:
        table = super()._parameter_table(alpha).rename(columns=POSTERIOR_COLUMNS)
        table.insert(2, "median", np.median(self._mixing.draws[..., -1]))
        return table.drop(columns="sd").join(self._diagnostics()[1])
