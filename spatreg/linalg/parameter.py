"""A scalar parameter, and the working scale on which it is searched for."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

_NEAR_ZERO = 0.01

# Each pair maps natural to working values and back; all are increasing.
_SCALES: dict[str, Any] = {
    "identity": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "logit": (special.logit, special.expit),
    # These two reach zero exactly, and stretch the neighbourhood of one or of zero.
    "near_one": (lambda v: -np.log1p(-v), lambda t: 0 - np.expm1(-t)),
    "near_zero": (lambda v: np.log1p(v / _NEAR_ZERO), lambda t: _NEAR_ZERO * np.expm1(t)),
}


@dataclass(frozen=True)
class Parameter:
    """A named parameter, searched for in [`lower`, `upper`] unless `fixed` is given."""

    name: str
    scale: Literal["identity", "log", "logit", "near_one", "near_zero"]
    lower: float
    upper: float
    fixed: float | None = None
    start: float | None = None

    def working(self, value: Any) -> Any:
        """Natural values on the working scale."""
        return _SCALES[self.scale][0](value)

    def natural(self, working: Any) -> Any:
        """Working values on the natural scale."""
        return _SCALES[self.scale][1](working)

    @property
    def bounds(self) -> tuple[float, float]:
        """The limits of the search, on the working scale."""
        return float(self.working(self.lower)), float(self.working(self.upper))
