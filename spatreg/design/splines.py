"""R's polynomial and spline bases, which remember their knots for prediction."""

from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS, basis_spline
from formulaic.utils.stateful_transforms import stateful_transform
from scipy.interpolate import BSpline


def _require_distinct(x: Any, columns: int | None, state: dict[str, Any]) -> None:
    if not state and columns is not None and columns >= (distinct := len(np.unique(x))):
        raise ValueError(f"{columns} columns need more than {distinct} distinct values")


@stateful_transform
def polynomial(x: Any, degree: int = 1, raw: bool = False, *, _state: Any = None) -> Any:
    """``poly``: orthogonal polynomials."""
    if not raw:
        _require_distinct(x, degree, _state)
    return TRANSFORMS["poly"](x, degree=degree, raw=raw, _state=_state)


@stateful_transform
def b_spline(
    x: Any, df: int | None = None, knots: Any = None, *, _state: Any = None, **options: Any
) -> Any:
    """``bs``: B-splines, which continue beyond the fitted range."""
    _require_distinct(x, df, _state)
    if "intercept" in options:
        options["include_intercept"] = options.pop("intercept")
    if "Boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = options.pop("Boundary_knots")
    knots = None if knots is None else sorted(np.ravel(knots).tolist())
    return basis_spline(x, df, knots, **{"extrapolation": "extend", **options}, _state=_state)


@stateful_transform
def natural_spline(x: Any, df: int = 1, knots: Any = None, *, _state: Any = None) -> Any:
    """``ns``: cubic splines that are linear beyond the fitted range."""
    x = np.asarray(x, dtype=float)
    _require_distinct(x, df, _state)
    if not _state:
        inner = np.quantile(x, np.linspace(0, 1, df + 1)[1:-1]) if knots is None else knots
        _state["knots"] = np.sort(np.r_[[x.min(), x.max()] * 4, inner])
    ends = _state["knots"][[0, -1]]
    basis = BSpline(_state["knots"], np.eye(len(_state["knots"]) - 4)[:, 1:], 3)
    nearest = np.clip(x, *ends)
    values = basis(nearest) + (x - nearest)[:, None] * basis(nearest, nu=1)
    straight_at_ends = np.linalg.qr(basis(ends, nu=2).T, mode="complete")[0][:, 2:]
    return dict(enumerate((values @ straight_at_ends).T, start=1))
