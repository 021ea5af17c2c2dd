"""The non-spatial baseline."""

from dataclasses import dataclass
from typing import Any

from spatreg.design.design import Design, build_design
from spatreg.errors import ConvergenceWarning, warn
from spatreg.inference import workers
from spatreg.inference.marginal import MarginalFit, fit_marginal
from spatreg.inference.regressors import Regressors
from spatreg.inference.uncertainty import Wald
from spatreg.results import checks
from spatreg.results.glm import GLMResults


def glm(
    formula: str,
    data: Any,
    *,
    family: Any = "gaussian",
    graph: Any = None,
    coords: tuple[str, str] | list[str] | None = None,
    ids: str | None = None,
    trials: str | int | None = None,
    missing: str = "raise",
    encoding: str | None = None,
    formula_engine: str = "formulaic",
) -> "GLM":
    """Build a generalized linear model, g(E Yᵢ) = offsetᵢ + xᵢᵀβ with independent Yᵢ.

    The arguments are those of `sgcrm`. The map, if there is one, serves only the plots and the
    check for dependence in the residuals.

    References
    ----------
    McCullagh and Nelder (1989), *Generalized Linear Models*.

    Examples
    --------
    >>> import spatreg as sr
    >>> counties = sr.datasets.load("nc_sids").data
    >>> formula = "SID74 ~ I(NWBIR74 / BIR74) + offset(log(BIR74))"
    >>> sr.glm(formula, counties, family="poisson").fit().params.round(2).tolist()
    [-6.85, 1.87]
    """
    return GLM(
        build_design(
            formula,
            data,
            family=family,
            graph=graph,
            coords=coords,
            ids=ids,
            trials=trials,
            missing=missing,
            encoding=encoding,
            formula_engine=formula_engine,
        )
    )


@dataclass(frozen=True, eq=False, repr=False)
class GLM:
    """What `glm` returns."""

    design: Design

    def __repr__(self) -> str:
        return f"<glm model {self.design.encoder.formula.text!r}: call .fit()>"

    def fit(self) -> GLMResults:
        """Maximise the likelihood."""
        with workers.single_blas_thread():
            fit = first_stage(self.design)
        return GLMResults(self.design, fit, Wald(fit.estimates, fit.covariance))


def first_stage(design: Design) -> MarginalFit:
    """Fit the GLM, and warn unless it converged."""
    regressors = Regressors(design.matrix, design.encoder.offset, design.response.trials)
    fit = fit_marginal(design.family, regressors, design.response.y)
    finding = checks.convergence(fit, design.names)
    if not finding.ok:
        warn(str(finding), ConvergenceWarning)
    return fit
