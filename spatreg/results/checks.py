"""The checks behind `check()` and the summary's warnings."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from spatreg.dependence.base import Copula, Correlation
from spatreg.dependence.points import PointCopula
from spatreg.dependence.taper import TaperSolver
from spatreg.design.space import Space
from spatreg.errors import SpatregError, listing
from spatreg.families import Binomial, NegativeBinomial, Poisson, ZeroInflatedPoisson
from spatreg.inference import workers
from spatreg.inference.bootstrap import Bootstrap
from spatreg.inference.calibration import LEVELS
from spatreg.inference.irls import Status
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.moran import moran_statistics, permutation_moments
from spatreg.inference.resampling import Resampling
from spatreg.inference.second_stage import CopulaFit
from spatreg.linalg.arrays import Array
from spatreg.results.verdict import Finding

_UNUSUAL = 2.58  # Standard deviations; exceeded by chance once in 200.


def marginal_findings(fit: MarginalFit, names: list[str]) -> Iterator[Finding]:
    """Convergence, and whether the family suits the response."""
    yield convergence(fit, names)
    if fit.status != Status.CONVERGED:
        return
    family = fit.family
    if isinstance(family, Poisson | ZeroInflatedPoisson) or (
        isinstance(family, Binomial) and fit.margins.trials.max() > 1
    ):
        yield _dispersion(fit)
    if isinstance(family, Poisson | NegativeBinomial):
        yield _zeros(fit)
    for parameter, value in zip(family.parameters, fit.margins.values[:, 0], strict=True):
        if parameter.fixed is not None:
            continue
        if parameter.name == "theta" and value > 0.01 * parameter.upper:
            message = "theta is on its boundary: the counts vary no more than Poisson counts."
            simpler = "zip" if family.name == "zinb" else "poisson"
            yield Finding("boundary", message, f"Use family='{simpler}'.")
        if parameter.name == "zero_prob" and value < 1e-6:
            message = "zero_prob is on its boundary: there are no extra zeros."
            simpler = "negbinomial" if family.name == "zinb" else "poisson"
            yield Finding("boundary", message, f"Use family='{simpler}'.")


def convergence(fit: MarginalFit, names: list[str]) -> Finding:
    if fit.status == Status.SEPARATED:
        terms = listing([name for name, bad in zip(names, fit.diverging, strict=True) if bad], 8)
        return Finding(
            "separation",
            f"Separation: some responses are predicted perfectly, so the coefficients of {terms} "
            "have no finite estimate.",
            "Remove those terms, or merge the levels in which the response never varies.",
        )
    if fit.status == Status.FAILED:
        remedy = "Try the family's default link or fewer terms, and look for outliers."
        return Finding("convergence", "The GLM did not converge.", remedy)
    return Finding("convergence", "The GLM converged.")


def _dispersion(fit: MarginalFit) -> Finding:
    at, counts = fit.margins, not isinstance(fit.family, Binomial)
    freedom = len(fit.y) - fit.regressors.size
    ratio = float((fit.family.residuals("pearson", fit.y, at) ** 2).sum()) / freedom
    # A squared Pearson residual has the variance 2 + excess kurtosis, large for rare events.
    kurtosis = 1 / fit.family.variance(at) - (0 if counts else 6 / at.trials)
    spread = np.sqrt(2 * len(fit.y) + np.minimum(kurtosis, 10).sum()) / freedom
    if ratio < max(1.2, 1 + _UNUSUAL * spread):
        return Finding("overdispersion", f"No overdispersion (Pearson dispersion {ratio:.2f}).")
    wider = "zinb" if isinstance(fit.family, ZeroInflatedPoisson) else "negbinomial"
    remedy = f"Refit with family='{wider}', and compare AIC_glm with sr.compare."
    return Finding(
        "overdispersion",
        f"The counts are overdispersed (Pearson dispersion {ratio:.2f}, where the family implies "
        "1), so the intervals are too narrow.",
        remedy if counts else "Add covariates or, for rare events, use family='negbinomial'.",
    )


def _zeros(fit: MarginalFit) -> Finding:
    chance = fit.family.cdf(np.zeros_like(fit.y), fit.margins)
    observed, expected = int((fit.y == 0).sum()), float(chance.sum())
    message = f"{observed:,} observed, {expected:,.1f} expected."
    spread = np.sqrt((chance * (1 - chance)).sum())
    if observed - expected <= max(_UNUSUAL * spread + 1, 0.1 * expected):
        return Finding("zeros", f"No excess of zeros: {message}")
    wider = "'negbinomial' or 'zip'" if isinstance(fit.family, Poisson) else "'zinb'"
    return Finding("zeros", f"There are too many zeros: {message}", f"Try family={wider}.")


def residual_dependence(
    space: Space, residuals: Array, correlation: Correlation | None
) -> Iterator[Finding]:
    """Whether neighbours' residuals are more alike than the model, if it has a map, allows."""
    if space.geometry is None and space.coords is None and not space.has_graph:
        return
    try:
        weights = space.neighbours
    except SpatregError as error:
        yield Finding("dependence", "The residuals were not tested for dependence.", str(error))
        return
    if len(residuals) < 4 or not weights.nnz:
        return
    observed = float(moran_statistics(residuals, weights)[0])
    if correlation is None:
        mean, variance = permutation_moments(residuals[:, 0], weights)
        pvalue = special.ndtr((mean - observed) / np.sqrt(max(variance, 1e-300)))
        failed, evidence = pvalue < 0.05, f"(Moran's I {observed:.3f}, p = {pvalue:.2g})"
        remedy = "These intervals assume independence; use sr.sgcrm."
    else:
        mean, spread = _moran_under(correlation, weights)
        failed = observed > mean + _UNUSUAL * spread
        evidence = f"(Moran's I {observed:.3f}; the copula implies about {mean:.2f})"
        remedy = "Try another copula, or leave its parameters free, and compare AIC_cop."
    if failed:
        yield Finding("dependence", f"Dependence is left in the residuals {evidence}.", remedy)
    else:
        yield Finding("dependence", f"No sign of dependence left in the residuals {evidence}.")


def _moran_under(correlation: Correlation, weights: sparse.csr_array) -> tuple[float, float]:
    """The mean and standard deviation of Moran's I over fixed draws from the copula."""
    generator = workers.generator(workers.seed_sequence(0))
    n_blocks = 2 if correlation.n_sites > 5000 else 10
    draws = [moran_statistics(correlation.draw(generator, 20), weights) for _ in range(n_blocks)]
    return float(np.mean(draws)), float(np.std(draws, ddof=1))


def copula_findings(stage: CopulaFit) -> Iterator[Finding]:
    """Convergence of the second stage, and estimates at the edge of what the map can show."""
    if stage.converged:
        yield Finding("copula", "The copula's fit converged.")
    else:
        remedy = "Fix its smoothness, add nugget=True, or choose a simpler copula."
        yield Finding("copula", "The copula's fit did not converge.", remedy)
    copula, values = stage.copula, stage.values
    if isinstance(copula, PointCopula) and copula.free:
        reach = copula.derived(values)["effective_range"]
        if copula.structure.between(np.array([copula.spacing]), values)[0] < 0.01:
            message = "The fitted correlation vanishes before the nearest neighbour."
            yield Finding("boundary", message, _INDEPENDENT)
            return
        if reach > copula.extent:
            yield Finding(
                "range",
                f"The effective range ({reach:.4g}) is beyond the map ({copula.extent:.4g} "
                "across), so it is poorly determined.",
                "Add covariates for the large-scale trend.",
            )
    for parameter, working in zip(copula.free, stage.working, strict=True):
        at_lower, at_upper = (abs(working - bound) < 1e-3 for bound in parameter.bounds)
        if (at_lower or at_upper) and not (parameter.name == "nugget" and at_lower):
            message = f"{parameter.name} is on its boundary ({values[parameter.name]:.6g})."
            remedy = "Add covariates for the large-scale trend." if at_upper else _INDEPENDENT
            if parameter.name in ("smoothness", "nugget"):
                remedy = f"The data say little about it: fix {parameter.name}= in the copula."
            yield Finding("boundary", message, remedy)


_INDEPENDENT = "The residuals show no positive dependence of this kind, so sr.glm would serve."


def taper(copula: Copula, values: dict[str, float]) -> Iterator[Finding]:
    """Whether a taper cuts off dependence that the kernel says is there."""
    if not (isinstance(copula, PointCopula) and isinstance(copula.solver, TaperSolver)):
        return
    reach, length = copula.derived(values)["effective_range"], copula.solver.length
    if reach > length:
        yield Finding(
            "taper",
            f"The taper ({length:.4g}) is shorter than the effective range ({reach:.4g}). It "
            "removes dependence, so the intervals are too narrow.",
            "Lengthen taper_range, or use approx='vecchia'.",
        )


def replicates(sample: Bootstrap) -> Finding:
    total = len(sample.status)
    separated, failed = sample.count(Status.SEPARATED), sample.count(Status.FAILED)
    if not separated + failed:
        return Finding("replicates", f"All {total:,} bootstrap replicates converged.")
    message = (
        f"Of {total:,} bootstrap replicates, {separated:,} separated and {failed:,} did not "
        "converge. They are NaN in bootstrap_params, and the intervals rest on the others"
    )
    if separated + failed <= 0.01 * total:
        return Finding("replicates", f"{message}.", noted=True)
    remedy = "Merge rare levels, use fewer terms, or add covariates for the large-scale trend."
    return Finding("replicates", f"{message}, so they may be too narrow.", remedy)


def calibration(resampling: Resampling) -> Iterator[Finding]:
    """Whether the calibration's equations have solutions inside the parameter's range."""
    if resampling.calibration_failed:
        yield Finding(
            "calibration",
            "Calibration failed, since the GLM or most of its replicates did not converge, so the "
            "intervals are uncalibrated.",
            "Use fewer terms, or merge rare levels.",
        )
    if resampling.calibration is None:
        return
    path, parameter = resampling.calibration.path, resampling.calibration.nuisance.parameters[0]
    unsolved = f"The calibration has no solution for {parameter.name} inside its limits"
    lowest, highest = special.ndtr(path.depths[[0, -1]])
    if highest < LEVELS[-1]:
        strongest = parameter.natural(resampling.calibration.components[-1][0])
        yield Finding(
            "calibration",
            f"{unsolved} at {'the median and above' if highest < 0.5 else 'the upper levels'}: the "
            f"data do not rule out the strongest dependence. The bootstrap goes up to "
            f"{strongest:.6g}, and an intercept's interval in particular is only approximate.",
            "Add covariates for the large-scale trend, or try another copula.",
        )
    elif lowest > LEVELS[0]:
        where = "the median and below" if lowest > 0.5 else "the lower levels"
        message = f"The data are compatible with no dependence. {unsolved} at {where}"
        yield Finding("calibration", f"{message}, and uses the lower limit there.", noted=True)
    else:
        yield Finding("calibration", "The calibration has a solution at every level.")
