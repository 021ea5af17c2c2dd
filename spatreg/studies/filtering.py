"""An unmeasured confounder and binary data: Tables 1 and 2 of Hughes (2017)."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spatreg.errors import counted, warn
from spatreg.models.autologistic import autologistic
from spatreg.models.bsf import bsf
from spatreg.models.copcar import copcar
from spatreg.models.glm import glm
from spatreg.models.rsr import rsr
from spatreg.models.sglmm import sglmm
from spatreg.results.base import Results
from spatreg.studies import published
from spatreg.studies.monte_carlo import mean, median, percentage
from spatreg.studies.scenarios import square

_SIDE, _CORRELATION = 30, 0.45
_COLUMNS = ("median", "interval", "mse", "coverage", "type_ii", "prediction")
_UNWEIGHTED = "rsr unweighted"
"""Marks a record whose restricted fits have the paper's basis. Those of release 0.1.0 lack it."""


def confounder(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """x + y + 3s, whose correlation with x is 0.45.

    The paper does not give its small-scale pattern s. Here it is the lattice's Moran eigenvector
    with two waves each way, which is uncorrelated with x and y, scaled to give that correlation.
    """
    wave = np.sin(4 * np.pi * np.arange(1, _SIDE + 1) / (_SIDE + 1))
    pattern = np.outer(wave, wave).ravel()
    return x + y + pattern / pattern.std() * x.std() * np.sqrt(_CORRELATION**-2 - 2)


def _fits(
    arguments: dict[str, Any], n_boot: int, seed: np.random.SeedSequence
) -> Iterator[tuple[str, Results]]:
    model = {"formula": "z ~ x", "family": "binomial", **arguments}
    yield "logistic", glm(**model).fit()
    yield "autologistic", autologistic(**model).fit(n_boot=n_boot, seed=seed)
    yield "copcar", copcar(**model).fit(n_boot=n_boot, seed=seed)
    yield "car", sglmm(**model, spatial="car").fit()
    yield "rsr 100", (restricted := rsr(**model, rank=100, weighted=False).fit())
    yield "rsr 100 adjusted", restricted.adjusted()
    for rank in (50, 100, 200, 400):
        yield f"bsf {rank}", bsf(**model, rank=rank).fit()


class Filtering:
    """The truth is logit(p) = 0.2 + x + `confounder`, and every model sees only x."""

    scenarios: Mapping[str, None] = {"binary": None}

    def measure(self, scenario: str, n_boot: int, seed: np.random.SeedSequence) -> dict[str, float]:
        frame, graph = square(_SIDE)
        x, y = frame["x"].to_numpy(), frame["y"].to_numpy()
        truth = special.expit(0.2 + x + confounder(x, y))
        frame["z"] = np.random.default_rng(seed).random(len(frame)) < truth
        record = {_UNWEIGHTED: 1.0}
        for name, fit in _fits({"data": frame, "graph": graph}, n_boot, seed):
            low, high = fit.conf_int().loc["x"]
            error = np.linalg.norm(fit.fittedvalues - truth)
            doubtful = any(flag.name == "laplace" for flag in fit.check().flags)
            values = {
                "estimate": fit.params["x"],
                "low": low,
                "high": high,
                "error": error,
                "doubtful": doubtful,
            }
            record |= {f"{name} {key}": float(value) for key, value in values.items()}
        return record

    def tables(self, records: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        table = records["binary"]
        marks = table.reindex(columns=[_UNWEIGHTED, "rsr 100 estimate"])
        weighted = marks[_UNWEIGHTED].isna() & marks["rsr 100 estimate"].notna()
        is_mixed = weighted.any() and marks[_UNWEIGHTED].notna().any()
        if weighted.any():
            shown = "The rows that end in 'weighted'" if is_mixed else "The rows of rsr"
            warn(
                f"The checkpoint holds {counted(weighted.sum(), 'data set')} that rsr fitted with "
                f"ngspatial's weighted basis, and not the paper's. {shown} rest on that basis. For "
                "the paper's throughout, start a new checkpoint."
            )
        rows = {}
        for name in published.FILTERING:
            if f"{name} estimate" not in table:
                continue
            if is_mixed and name.startswith("rsr"):
                rows["binary", name] = _row(name, table[~weighted])
                rows["binary", f"{name} weighted"] = _row(name, table[weighted])
            else:
                rows["binary", name] = _row(name, table)
        return {"slope": pd.DataFrame(rows).T}


def _row(name: str, table: pd.DataFrame) -> dict[str, float]:
    """One model's figures over these data sets, and the paper's."""
    estimate, low, high = (table[f"{name} {key}"] for key in ("estimate", "low", "high"))
    figures = zip(_COLUMNS, published.FILTERING[name], strict=True)
    return {
        **median("median", estimate),
        **median("interval", high - low),
        **mean("mse", (estimate - 1) ** 2),
        **percentage("coverage", (low <= 1) & (high >= 1)),
        **percentage("type_ii", (low <= 0) & (high >= 0)),
        **median("prediction", table[f"{name} error"]),
        "doubtful": 100 * table[f"{name} doubtful"].mean(),
        **{f"{key}_published": value for key, value in figures},
    }
