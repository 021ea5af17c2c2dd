"""What the fits share whose uncertainty comes from a sandwich or a bootstrap.

Their `Spread` is of all the parameters, on the scales on which they were found, and a matrix
`to_coefficients` turns those into the coefficients. It is None if no intervals were asked for.
"""

import numpy as np

from spatreg.errors import NotAvailableError
from spatreg.inference.spread import Spread
from spatreg.inference.uncertainty import Uncertainty
from spatreg.linalg.arrays import Array

NO_SPREAD = "This fit has point estimates alone: it was made with cov=None, or check() says why."


def _is_usable(spread: Spread | None) -> bool:
    return spread is not None and bool(np.isfinite(spread.covariance).all())


def require_spread(spread: Spread | None) -> Spread:
    """The `spread`, if it gives intervals."""
    if spread is None or not _is_usable(spread):
        raise NotAvailableError(NO_SPREAD)
    return spread


def coefficient_uncertainty(spread: Spread | None, to_coefficients: Array) -> Uncertainty | None:
    return require_spread(spread).of(to_coefficients) if _is_usable(spread) else None


def coefficient_replicates(spread: Spread | None, to_coefficients: Array) -> Array:
    """(replicates × coefficients), with NaN where a replicate separated or failed."""
    if spread is None or spread.sample is None:
        raise NotAvailableError("This fit has no bootstrap. Fit it with cov='bootstrap'.")
    return spread.sample.coefficients @ to_coefficients.T


def interval_label(spread: Spread | None, exact: str | None) -> str:
    """What the summary calls the intervals. `exact` names any that simulate no data."""
    if spread is None or not _is_usable(spread):
        return "none"
    if spread.is_local:
        return f"local sandwich, {spread.n_simulated:,} maps"
    kind = "sandwich" if spread.sample is None else "bootstrap"
    return exact or f"{kind}, {spread.n_simulated:,} replicates"


def spread_notes(spread: Spread | None) -> list[str]:
    """What the summary says of a local sandwich, whose few maps could otherwise alarm."""
    if spread is None or not spread.is_local:
        return []
    return [
        "The sandwich averages over the neighbourhoods of each simulated map, so a few large maps "
        "give the precision of hundreds of replicates. For whole replicates, pass n_boot."
    ]
