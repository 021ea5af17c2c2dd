"""A scalar parameter, and the working scale on which it is searched for."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

# Each pair maps natural to working values and back, given the knee; all are increasing.
_SCALES: dict[str, Any] = {
    "identity": (lambda v, _: np.positive(v), lambda t, _: np.positive(t)),
    "log": (lambda v, _: np.log(v), lambda t, _: np.exp(t)),
    "logit": (lambda v, _: special.logit(v), lambda t, _: special.expit(t)),
    # These two reach zero exactly, and stretch the neighbourhood of one or of zero.
    "near_one": (lambda v, _: -np.log1p(-v), lambda t, _: 0 - np.expm1(-t)),
    "near_zero": (lambda v, knee: np.log1p(v / knee), lambda t, knee: knee * np.expm1(t)),
    # Logarithmic below the knee, with infinity a short way above it.
    "near_infinity": (lambda v, knee: -np.log1p(knee / v), lambda t, knee: knee / np.expm1(-t)),
}


@dataclass(frozen=True)
class Parameter:
    """A named parameter, searched for in [`lower`, `upper`] unless `fixed` is given."""

    name: str
    scale: Literal["identity", "log", "logit", "near_one", "near_zero", "near_infinity"]
    lower: float
    upper: float
    fixed: float | None = None
    start: float | None = None
    knee: float = 0.01
    """Where the scales near zero and near infinity stop being logarithmic."""
    power: float = 0
    """In a latent-field model, the power of η's unit that the parameter and its start carry."""
    limited: bool = False
    """Whether a latent-field model keeps it within its limits, as it does every proportion."""

    def working(self, value: Any) -> Any:
        """Natural values on the working scale."""
        return _SCALES[self.scale][0](value, self.knee)

    def natural(self, working: Any) -> Any:
        """Working values on the natural scale."""
        return _SCALES[self.scale][1](working, self.knee)

    @property
    def bounds(self) -> tuple[float, float]:
        """The limits of the search, on the working scale."""
        return float(self.working(self.lower)), float(self.working(self.upper))
