"""What the models share whose responses have an ordinary GLM's distributions."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import pandas as pd

from spatreg.dependence.base import Correlation
from spatreg.errors import require_count
from spatreg.inference import workers
from spatreg.inference.bootstrap import Simulator
from spatreg.inference.marginal import MarginalFit
from spatreg.linalg.arrays import Array
from spatreg.results import checks
from spatreg.results.base import Results
from spatreg.results.verdict import Finding


@dataclass(frozen=True, eq=False, repr=False)
class MarginalResults(Results):
    """The coefficients have the GLM's marginal meaning."""

    @abstractmethod
    def _correlation(self) -> Correlation | None:
        """What `simulate` draws from."""

    @property
    def aic_glm(self) -> float:
        """2p − 2ℓ of the ordinary GLM, with p its estimated parameters. It compares families."""
        return self._independent.aic

    @property
    def _moran_source(self) -> MarginalFit | Array:
        return self._fit

    def simulate(self, n: int = 1, seed: workers.Seed = None) -> pd.DataFrame:
        require_count("n", n, 1)
        with workers.single_blas_thread():
            simulator = Simulator.of(self.family, self._margins, self._correlation())
            draws = simulator.sample(n, workers.seed_sequence(seed))
        return pd.DataFrame(
            draws.astype(int) if self.family.discrete else draws, self._design.index
        )

    def _findings(self) -> list[Finding]:
        return list(checks.marginal_findings(self._fit, self._design.names, self._correlation()))

    def _criteria(self) -> dict[str, Any]:
        return {"aic_glm": self.aic_glm} if self.family.has_likelihood else {}

    def _aic_glm_fact(self) -> dict[str, str]:
        """The summary's line for `aic_glm`."""
        return {"AIC_glm": f"{self.aic_glm:.2f}" if self.family.has_likelihood else "none"}
