"""Response families. A parameter given is fixed; one omitted is estimated.

>>> import spatreg as sr
>>> sr.families.NegativeBinomial(theta=3)
NegativeBinomial(link='log', theta=3)
"""

from typing import Any

from spatreg.errors import SpatregError, require_choice
from spatreg.families.base import Family
from spatreg.families.beta import Beta
from spatreg.families.beta_binomial import BetaBinomial
from spatreg.families.binomial import Binomial
from spatreg.families.continuous import Gamma, Gaussian
from spatreg.families.counts import NegativeBinomial, Poisson
from spatreg.families.gamma_poisson import GammaPoisson
from spatreg.families.inflated import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from spatreg.families.ordinal import Ordinal
from spatreg.families.quasi_poisson import QuasiPoisson

__all__ = [
    "Beta",
    "BetaBinomial",
    "Binomial",
    "Family",
    "Gamma",
    "GammaPoisson",
    "Gaussian",
    "NegativeBinomial",
    "Ordinal",
    "Poisson",
    "QuasiPoisson",
    "ZeroInflatedNegativeBinomial",
    "ZeroInflatedPoisson",
]

_KINDS = (
    Gaussian,
    Poisson,
    Binomial,
    NegativeBinomial,
    Gamma,
    Beta,
    ZeroInflatedPoisson,
    ZeroInflatedNegativeBinomial,
    Ordinal,
    GammaPoisson,
    BetaBinomial,
    QuasiPoisson,
)
FAMILIES: dict[str, Any] = {family.name: family for family in _KINDS}


def resolve_family(family: Any) -> Family:
    """A family from its name, its class, an instance or a statsmodels family."""
    if isinstance(family, type):
        family = family()
    if isinstance(family, Family):
        return family
    if type(family).__module__.startswith("statsmodels."):
        return _from_statsmodels(family)
    require_choice("family", family.lower() if isinstance(family, str) else family, FAMILIES)
    return FAMILIES[family.lower()]()


def _from_statsmodels(family: Any) -> Family:
    by_class = {kind.__name__: kind for kind in FAMILIES.values()}
    name = type(family).__name__
    if name not in by_class:
        raise SpatregError(
            f"statsmodels' {name} family is not supported. Use one of {', '.join(FAMILIES)}."
        )
    link = type(family.link).__name__.lower().replace("_", "").replace("inversepower", "inverse")
    if name == "NegativeBinomial":
        return NegativeBinomial(link, theta=1 / family.alpha)
    return by_class[name](link)
