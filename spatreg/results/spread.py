"""The members of a fit whose uncertainty comes from a sandwich or a bootstrap."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from spatreg.errors import NotAvailableError
from spatreg.inference.spread import Spread
from spatreg.linalg.arrays import Array
from spatreg.results import bootstrap_checks
from spatreg.results.base import Results
from spatreg.results.verdict import Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def usable(spread: Spread | None) -> bool:
    return spread is not None and bool(np.isfinite(spread.covariance).all())


@dataclass(frozen=True, eq=False, repr=False)
class SpreadResults(Results):
    """`_spread` is of all the parameters, on the scales on which they were found."""

    _flat_remedy: ClassVar[str] = "Remove a term or fix a parameter."

    if TYPE_CHECKING:

        @property
        def _spread(self) -> Spread | None: ...

    @abstractmethod
    def _shown(self) -> Array:
        """Turns all the parameters into `params`."""

    def _why_no_uncertainty(self) -> str:
        return "This fit has point estimates alone: it was made with cov=None, or check() says why."

    def _require_spread(self) -> Spread:
        self._require_uncertainty()
        assert self._spread is not None
        return self._spread

    @property
    def bootstrap_params(self) -> pd.DataFrame:
        """One row of coefficients a replicate; NaN where a replicate separated or failed."""
        if self._spread is None or self._spread.sample is None:
            raise NotAvailableError("This fit has no bootstrap. Fit it with cov='bootstrap'.")
        return pd.DataFrame(self._spread.sample.coefficients @ self._shown().T, columns=self._names)

    def plot_bootstrap(self, fig: "Figure | None" = None, *, alpha: float = 0.05) -> "Figure":
        """Each coefficient's replicates, beside the distribution that independence would give."""
        from spatreg.plots.estimates import plot_bootstrap

        return plot_bootstrap(self, self.bootstrap_params, fig, alpha)

    def _interval_facts(self, exact: str | None = None) -> dict[str, str]:
        """`exact` names intervals that are neither a sandwich's nor a bootstrap's."""
        if self._uncertainty is None or self._spread is None:
            return {"Intervals": "none"}
        kind = "sandwich" if self._spread.sample is None else "bootstrap"
        return {"Intervals": exact or f"{kind}, {self._spread.n_simulated:,} replicates"}

    def _spread_findings(self) -> Iterator[Finding]:
        if self._spread is not None and self._spread.sample is not None:
            yield bootstrap_checks.replicates(self._spread.sample)
        elif self._spread is not None and not usable(self._spread):
            message = "The objective is flat in some direction, so there are no intervals."
            yield Finding("information", message, self._flat_remedy)
