"""Draw responses from a copula model whose parameters are all given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatreg.design.copula import bind_copula
from spatreg.design.design import design_of
from spatreg.errors import SpatregError, listing, require_count, rows
from spatreg.families import Ordinal
from spatreg.families.base import Margins
from spatreg.inference import workers
from spatreg.inference.bootstrap import Simulator
from spatreg.inference.second_stage import require_correlation
from spatreg.linalg.arrays import Array
from spatreg.linalg.parameter import Parameter


def simulate(
    formula: str,
    data: Any,
    *,
    params: Any,
    family: Any = "gaussian",
    copula: Any = None,
    n: int = 1,
    seed: workers.Seed = None,
    graph: Any = None,
    coords: tuple[str, str] | list[str] | None = None,
    ids: str | None = None,
    trials: str | int | None = None,
    missing: str = "raise",
    encoding: str | None = None,
    formula_engine: str = "formulaic",
) -> pd.DataFrame:
    """Simulate Yᵢ = Fᵢ⁻¹(Φ(Zᵢ)), Z ~ N(0, Ω), the model of `sgcrm`.

    Parameters
    ----------
    formula : str
        Its left side may be empty, and is ignored; give binomial totals with `trials`.
    data : GeoDataFrame, DataFrame or path
    params : sequence, mapping or Series
        The coefficients, in the formula's order or by name.
    family : str or family object
        With all its parameters, as in ``sr.families.Gaussian(scale=4)``.
    copula : structure, optional
        With all its parameters, as in ``sr.CAR(rho=0.9)``. Without it the rows are independent.
    n : int
        The number of data sets.
    seed : int or numpy.random.Generator, optional
    graph, coords, ids, trials, missing, encoding, formula_engine
        As in `sgcrm`.

    Returns
    -------
    DataFrame
        One column a data set, on the data's index.

    Examples
    --------
    >>> import spatreg as sr
    >>> counties = sr.datasets.load("nc_sids").data
    >>> model = dict(params=[-6.2], family="poisson", copula=sr.CAR(rho=0.9))
    >>> sr.simulate("~ 1 + offset(log(BIR74))", counties, **model, n=3, seed=1).shape
    (100, 3)
    """
    require_count("n", n, 1)
    if isinstance(formula, str) and "cbind(" in formula.partition("~")[0] and trials is None:
        raise SpatregError("A simulation has no cbind() to take its totals from. Pass trials=.")
    design = design_of(locals(), observed=False)
    eta = design.matrix @ _coefficients(params, design.names) + design.encoder.offset
    if isinstance(design.family, Ordinal) and design.family.thresholds is None:
        raise SpatregError(
            "A simulation needs thresholds. Pass sr.families.Ordinal(thresholds=...)."
        )
    own = _given(design.family.parameters, f"sr.families.{type(design.family).__name__}")
    at = Margins(eta[:, None], design.response.trials[:, None], np.array([[*own.values()]]).T)
    with np.errstate(all="ignore"):
        impossible = ~np.isfinite(design.family.variance(at))[:, 0]
    if impossible.any():
        raise SpatregError(
            f"These coefficients give no valid mean in {rows(design.index[impossible])}. Check "
            "their size against the covariates' units."
        )
    with workers.single_blas_thread():
        correlation = None
        if copula is not None:
            bound = bind_copula(design, copula)[0]
            values = _given(bound.parameters, f"sr.{type(bound.structure).__name__}")
            correlation = require_correlation(bound, values)
        draws = Simulator.of(design.family, at, correlation).sample(n, workers.seed_sequence(seed))
    return pd.DataFrame(draws.astype(int) if design.family.discrete else draws, design.index)


def _given(parameters: tuple[Parameter, ...], call: str) -> dict[str, float]:
    values = {p.name: float(p.fixed) for p in parameters if p.fixed is not None}
    if free := [p.name.replace("lambda", "lambda_") for p in parameters if p.name not in values]:
        example = ", ".join(f"{name}=..." for name in free)
        raise SpatregError(f"A simulation needs every parameter's value. Pass {call}({example}).")
    return values


def _coefficients(params: Any, names: list[str]) -> Array:
    if isinstance(params, Mapping | pd.Series) and set(params.keys()) == set(names):
        params = [params[name] for name in names]
    try:
        values = np.atleast_1d(np.array(None if isinstance(params, pd.Series) else params, float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise SpatregError(f"params needs one number for each of {listing(names, 20)}.")
    return values
