"""Six ways to estimate a risk surface, on the five designs of Paciorek (2007)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spatreg import families
from spatreg.linalg.arrays import Array
from spatreg.models.surface import surface
from spatreg.studies import published
from spatreg.studies.monte_carlo import mean

_BASELINE, _CASES, _CONTROLS = 0.0003, 200, 1000

METHODS: dict[str, tuple[dict[str, Any], str]] = {
    "gcv": ({"basis": "thin_plate"}, "gcv"),
    "pql": ({"basis": "knots"}, "pql"),
    "geoadditive": ({"basis": "knots", "kernel": "matern"}, "mcmc"),
    "spectral": ({"basis": "spectral"}, "mcmc"),
    "mrf": ({"basis": "mrf", "family": families.Binomial("probit")}, "mcmc"),
    "neural": ({"basis": "neural"}, "mcmc"),
}


def _grid(side: float, count: int) -> Array:
    steps = (np.arange(count) + 0.5) * side / count
    return np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)


def _peak(variance: float, correlation: float) -> Callable[[Array], Array]:
    """Four times the baseline in the middle, falling off as a bivariate normal density."""
    precision = np.linalg.inv(variance * np.array([[1, correlation], [correlation, 1]]))
    return lambda s: (
        _BASELINE * (1 + 3 * np.exp(-((s - 7.5) @ precision * (s - 7.5)).sum(axis=1) / 2))
    )


def _extrema(points: Array) -> Array:
    """The fifth test function of Hwang et al. (1994)."""
    x, y = points.T / 15
    return 0.000183 * 1.9 * (1.35 + np.exp(x - y) * np.sin(13 * (x - 0.6) ** 2) * np.sin(7 * y))


@dataclass(frozen=True)
class CaseControl:
    """Cases and controls from a uniform population on a square of side 15."""

    risk: Callable[[Array], Array]
    side = 15.0

    @cached_property
    def _log_ratio(self) -> float:
        """Of the cases' sampling rate to the controls'."""
        return float(np.log(_CASES / _CONTROLS) - special.logit(self.risk(_grid(15, 300)).mean()))

    def truth(self, points: Array) -> Array:
        """The probability that someone in the study who lives there is a case."""
        return special.expit(special.logit(self.risk(points)) + self._log_ratio)

    def draw(self, generator: np.random.Generator) -> tuple[Array, Array]:
        people = self.side * generator.random((2, 40 * _CASES, 2))
        chances = self.risk(people[0]) / (5 * _BASELINE), 1 - self.risk(people[1])
        cases, controls = (
            p[generator.random(len(p)) < c] for p, c in zip(people, chances, strict=True)
        )
        return np.vstack([cases[:_CASES], controls[:_CONTROLS]]), np.repeat(
            [1.0, 0.0], [_CASES, _CONTROLS]
        )


class Cohort:
    """10,000 people of a city whose density and risk both rise inwards, by nested squares."""

    side = 50.0

    def _ring(self, points: Array) -> Array:
        return (2 * np.abs(points - 25).max(axis=1)[:, None] < [19, 9, 3]).sum(axis=1)

    def truth(self, points: Array) -> Array:
        return 0.10 + 0.01 * self._ring(points)

    def draw(self, generator: np.random.Generator) -> tuple[Array, Array]:
        people = self.side * generator.random((150_000, 2))
        density = np.take([500, 3000, 7000, 10_000], self._ring(people).astype(int))
        people = people[generator.random(len(people)) < density / 10_000][:10_000]
        return people, (generator.random(len(people)) < self.truth(people)).astype(float)


class RiskSurfaces:
    """The paper's anisotropic peak is read as having variances, not standard deviations, of 3.75.

    Its covariance of 0.8 · 3.75 then is a correlation of 0.8, and both peaks have the same volume.
    """

    scenarios: Mapping[str, CaseControl | Cohort] = {
        "null": CaseControl(lambda points: np.full(len(points), _BASELINE)),
        "isotropic": CaseControl(_peak(1.5**2, 0)),
        "anisotropic": CaseControl(_peak(3.75, 0.8)),
        "extrema": CaseControl(_extrema),
        "cohort": Cohort(),
    }

    def measure(self, scenario: str, n_boot: int, seed: np.random.SeedSequence) -> dict[str, float]:
        """`n_boot` is the number of draws, in one chain."""
        design, generator = self.scenarios[scenario], np.random.default_rng(seed)
        (points, y), tests = design.draw(generator), _grid(design.side, 50)
        frame, truth = pd.DataFrame(points, columns=["x", "y"]).assign(v=y), design.truth(tests)
        record = _errors("constant", truth, np.full(len(truth), y.mean()))
        for name, (arguments, method) in METHODS.items():
            model = surface(
                "v ~ 1", frame, coords=("x", "y"), **{"family": "binomial", **arguments}
            )
            fit = model.fit(method=method, draws=max(n_boot, 10), chains=1, seed=generator)
            risk = fit.risk(newdata=pd.DataFrame(tests, columns=["x", "y"]))
            low, high = risk["conf_low"], risk["conf_high"]
            record |= _errors(name, truth, risk["mean"].to_numpy())
            record[f"{name} coverage"] = 100 * float(((low <= truth) & (truth <= high)).mean())
            record[f"{name} length"] = float((high - low).mean())
        return record

    def tables(self, records: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        rows = {}
        for scenario, table in records.items():
            names = [name for name in (*METHODS, "constant") if f"{name} kl" in table]
            best = min(names, key=lambda name: table[f"{name} kl"].mean(), default=None)
            for name in names:
                row: dict[str, float] = {}
                for key in ("mse", "kl", "coverage", "length"):
                    row |= mean(key, table[f"{name} {key}"]) if f"{name} {key}" in table else {}
                row |= mean("kl_gap", table[f"{name} kl"] - table[f"{best} kl"])
                figures = published.SURFACES[scenario].get(name, (np.nan, np.nan))
                rows[scenario, name] = row | dict(
                    zip(("coverage_published", "length_published"), figures, strict=True)
                )
        return {"surfaces": pd.DataFrame(rows).T}


def _errors(name: str, truth: Array, estimate: Array) -> dict[str, float]:
    """In thousandths."""
    divergence = special.rel_entr(truth, estimate) + special.rel_entr(1 - truth, 1 - estimate)
    return {
        f"{name} mse": 1000 * float(np.mean((truth - estimate) ** 2)),
        f"{name} kl": 1000 * float(divergence.mean()),
    }
