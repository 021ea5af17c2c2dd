"""The coefficients and their uncertainty."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.constraints import LinearConstraints

from spatreg.design.design import Design
from spatreg.errors import NotAvailableError, SpatregError, listing, require_between, require_flag
from spatreg.inference.irls import Status
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.uncertainty import Sampling, Uncertainty
from spatreg.linalg.arrays import Array


@dataclass(frozen=True, repr=False)
class WaldTest:
    """A test of linear constraints on the coefficients."""

    statistic: float
    pvalue: float
    df: int

    def __repr__(self) -> str:
        return (
            f"Wald test: statistic {self.statistic:.4g} with df = {self.df}, p = {self.pvalue:.3g}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """Immutable: every member is a fresh copy."""

    _design: Design
    _fit: MarginalFit
    _uncertainty: Uncertainty | None

    def _why_no_uncertainty(self) -> str:
        return "This fit has no standard errors."

    def _require_uncertainty(self) -> Uncertainty:
        if self._uncertainty is None:
            raise NotAvailableError(self._why_no_uncertainty())
        return self._uncertainty

    def _require_sampling(self) -> Sampling:
        uncertainty = self._require_uncertainty()
        if not isinstance(uncertainty, Sampling):
            raise NotAvailableError(
                "A posterior has no p-values or tests. Use conf_int() or draws, or method='ml'."
            )
        return uncertainty

    @property
    def _estimates(self) -> Array:
        return self._fit.estimates

    @property
    def _names(self) -> list[str]:
        return self._fit.names(self._design.names)

    @property
    def _slopes(self) -> list[str]:
        return [name for name in self._design.names if name != "Intercept"]

    def _by_term(self, values: Any) -> pd.Series:
        return pd.Series(values, index=self._names, dtype=float, copy=True)

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return str(self._design.encoder.formula.text)

    @property
    def family(self) -> Any:
        """The response family, as an object of `spatreg.families`."""
        return self._design.family

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._fit.y)

    @property
    def converged(self) -> bool:
        """Whether every stage of the fit reached a finite optimum."""
        return self._fit.status == Status.CONVERGED

    @property
    def params(self) -> pd.Series:
        """The regression coefficients; for an ordinal response, followed by the thresholds."""
        return self._by_term(self._estimates)

    @property
    def family_params(self) -> pd.Series:
        """The family's own parameters, such as ``theta`` or ``scale``."""
        return pd.Series(self.family.reported(self._fit.margins.values[:, 0]), dtype=float)

    @property
    def bse(self) -> pd.Series:
        """The coefficients' standard errors."""
        return self._by_term(np.sqrt(self._require_uncertainty().covariance.diagonal()))

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients divided by their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, found in the same way as `conf_int`."""
        return self._by_term(self._require_sampling().pvalues())

    @property
    def _independent(self) -> MarginalFit:
        """The GLM without any spatial part."""
        return self._fit

    @property
    def variance_inflation(self) -> pd.Series:
        """Each coefficient's variance, as a multiple of its variance in the non-spatial GLM."""
        return self.bse**2 / self._independent.covariance.diagonal()

    def cov_params(self) -> pd.DataFrame:
        """The coefficients' covariance matrix."""
        names = self._names
        return pd.DataFrame(self._require_uncertainty().covariance, index=names, columns=names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals at the level 1 − `alpha`, with the limits in columns 0 and 1."""
        require_between("alpha", alpha, 0, 1)
        return pd.DataFrame(self._require_uncertainty().limits(alpha), self._names)

    def wald_test(self, r_matrix: Any) -> WaldTest:
        """Test Rβ = q with this fit's covariance matrix.

        The statistic is referred to a chi-squared distribution or, in a calibrated fit, to its own
        distribution over the replicates.

        Parameters
        ----------
        r_matrix : str, list of str, array or (array, array)
            Constraints such as ``"x1 = 0, x2 = 2 * x3"``; the matrix R; or the pair (R, q).
        """
        covariance, names = self._require_sampling().covariance, self._names
        if isinstance(r_matrix, list) and all(isinstance(item, str) for item in r_matrix):
            r_matrix = ",".join(r_matrix)
        aliases = [f"_term{i}_" for i in range(len(names))]
        given = r_matrix
        if isinstance(r_matrix, str):  # Names such as C(g)[T.b] are not valid in a constraint.
            r_matrix = _with_aliases(r_matrix, dict(zip(names, aliases, strict=True)))
        try:
            constraints = LinearConstraints.from_spec(r_matrix, variable_names=aliases)
        except Exception as error:
            raise SpatregError(
                f"Cannot read the constraints {given!r}. Write them as 'x1 = 0, x2 = x3' with the "
                f"names {listing(names, 10)}, or as a matrix with {len(names)} columns."
            ) from error
        matrix = np.asarray(constraints.constraint_matrix, dtype=float)
        if np.linalg.matrix_rank(matrix) < len(matrix):
            raise SpatregError("Some of the constraints follow from the others. Remove those.")
        gap = matrix @ self._estimates - constraints.constraint_values
        statistic = float(gap @ np.linalg.solve(matrix @ covariance @ matrix.T, gap))
        return WaldTest(
            statistic, self._require_sampling().joint_pvalue(matrix, statistic), len(gap)
        )

    def tidy(self, exponentiate: bool = False, *, alpha: float = 0.05) -> pd.DataFrame:
        """One row a coefficient.

        With `exponentiate`, the estimate and its limits become rate or odds ratios; the standard
        error stays on the link's scale.
        """
        require_flag("exponentiate", exponentiate)
        table = pd.DataFrame({"estimate": self.params}).rename_axis("term")
        if self._uncertainty is not None:
            table["std_error"] = self.bse
            if isinstance(self._uncertainty, Sampling):
                table = table.assign(statistic=self.tvalues, p_value=self.pvalues)
            table[["conf_low", "conf_high"]] = self.conf_int(alpha)
        if exponentiate:
            scaled = table.columns.intersection(["estimate", "conf_low", "conf_high"])
            table[scaled] = np.exp(table[scaled])
        return table


def _with_aliases(text: str, aliases: dict[str, str]) -> str:
    names = "|".join(re.escape(name) for name in sorted(aliases, key=len, reverse=True))
    return re.sub(rf"(?<![\w.])`?({names})`?(?![\w.])", lambda match: aliases[match[1]], text)
