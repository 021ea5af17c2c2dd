"""The members of a fit that was sampled by Markov chains."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from spatreg.inference.mixing import Mixing
from spatreg.linalg.arrays import Array
from spatreg.priors import Prior
from spatreg.results.base import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POSTERIOR_COLUMNS = {"estimate": "mean", "std_error": "sd"}


@dataclass(frozen=True, eq=False, repr=False)
class ChainResults(Results):
    """The coefficients come first, and then the other estimated parameters."""

    @abstractmethod
    def _chains(self) -> tuple[Mixing, list[str]]:
        """The draws, and the names of the parameters after the coefficients."""

    def _labelled(self, member: str) -> pd.Series:
        mixing, others = self._chains()
        return pd.Series(getattr(mixing, member), distinct(self._names, others), copy=True)

    @property
    def draws(self) -> pd.DataFrame:
        """The coefficients and estimated parameters, one row for each chain and draw."""
        mixing, others = self._chains()
        return draws_table(mixing.draws, distinct(self._names, others))

    @property
    def mcse(self) -> pd.Series:
        """The Monte Carlo standard errors of the posterior means."""
        return self._labelled("mcse")

    @property
    def ess(self) -> pd.Series:
        """The bulk effective sample sizes, over all chains."""
        return self._labelled("ess")

    @property
    def rhat(self) -> pd.Series:
        """The rank-normalised split R-hat, which is near one when the chains agree."""
        return self._labelled("rhat")

    def plot_trace(self, fig: "Figure | None" = None) -> "Figure":
        """Each chain's path and distribution, for every coefficient and estimated parameter."""
        from spatreg.plots.traces import plot_trace

        return plot_trace(self, fig)

    def _chain_facts(self) -> dict[str, str]:
        chains, draws, _ = self._chains()[0].draws.shape
        return {"Chains, draws": f"{chains} x {draws:,}"}

    def _diagnostics(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The summary's columns for the coefficients, and for the other parameters."""
        table = pd.DataFrame({"mcse": self.mcse, "ess": self.ess, "rhat": self.rhat})
        size = len(self._names)
        return table.iloc[:size], table.iloc[size:].set_axis(self._chains()[1])


def distinct(terms: list[str], others: list[str]) -> list[str]:
    """Both lists of names; a parameter that is named like a covariate gets a ``_``."""
    return [*terms, *(name + "_" * (name in terms) for name in others)]


def draws_table(draws: Array, names: list[str]) -> pd.DataFrame:
    """An array of chains × draws × parameters, with one row for each chain and draw."""
    index = pd.MultiIndex.from_product(map(range, draws.shape[:2]), names=["chain", "draw"])
    return pd.DataFrame(draws.reshape(len(index), -1), index, names, copy=True)


def listed_priors(priors: dict[str, Prior], terms: list[str]) -> str:
    """The summary's note on the priors."""
    if len(kinds := {priors[term] for term in terms}) == 1:
        others = {name: prior for name, prior in priors.items() if name not in terms}
        priors = {"each coefficient": kinds.pop(), **others}
    return f"Priors: {'; '.join(f'{name} ~ {prior}' for name, prior in priors.items()) or 'none'}."
