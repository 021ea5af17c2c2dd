"""The functions that a formula may call, with R's meanings, for either engine."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform
from scipy import special

from spatreg.design import factors, splines
from spatreg.errors import listing

ENGINE_NAMES = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
"""Contrasts, which each engine supplies under the same names."""


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _combine(*values: Any) -> np.ndarray:
    return np.hstack(values)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    values = np.where(test, yes, no)
    return values if values.dtype.kind in "biuf" else pd.Series(values, dtype=object)


def _as_numeric(x: Any) -> pd.Series:
    """The numbers that text spells. Unlike R's, it never gives a factor's codes."""
    values = pd.Series(x).astype(object)
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    if numbers.isna().any():
        raise ValueError(f"it meets {listing(values[numbers.isna()].unique(), 3)}; correct those")
    return numbers


def _remembered(statistic: Callable[..., Any]) -> Callable[..., Any]:
    """A statistic of the fitted rows, which new rows do not change."""

    @stateful_transform
    def transform(x: Any, *, na_rm: bool = False, _state: Any = None) -> float:
        if not _state:
            _state["value"] = float(statistic(np.asarray(x, dtype=float)))
        return _state["value"]

    return transform


_STATEFUL = {
    **{name: TRANSFORMS[name] for name in ("scale", "center", "standardize", "cr", "cc")},
    **{name: _remembered(getattr(np, name)) for name in ("mean", "median", "min", "max", "sum")},
    "sd": _remembered(partial(np.std, ddof=1)),
    "poly": splines.polynomial,
    "bs": splines.b_spline,
    "ns": splines.natural_spline,
    "factor": factors.factor,
    "relevel": factors.relevel,
    "cut": factors.cut,
}

FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "expm1", "sqrt")},
    **{name: getattr(np, name) for name in ("abs", "sin", "cos", "tan", "floor", "round", "isin")},
    **_STATEFUL,
    "as_numeric": _as_numeric,
    "ceiling": np.ceil,
    "log": _log,
    "logit": special.logit,
    "ifelse": _ifelse,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "c": _combine,
    "I": TRANSFORMS["I"],
    "C": partial(factors.with_contrasts, TRANSFORMS["C"]),
}


def patsy_functions() -> dict[str, Any]:
    """`FUNCTIONS` under patsy's protocols, so that both engines give the same columns."""
    import patsy.builtins

    stateful = {
        name: patsy.stateful_transform(type(name, (_PatsyTransform,), {"name": name}))
        for name in _STATEFUL
    }
    contrasts = partial(factors.with_contrasts, patsy.builtins.C)
    return {**FUNCTIONS, **stateful, "C": contrasts, "np": np}


class _PatsyTransform:
    """One of formulaic's stateful transforms, as patsy calls them."""

    name: str

    def __init__(self) -> None:
        self._state: dict[str, Any] = {}

    def transform(self, *args: Any, **kwargs: Any) -> Any:
        result = _STATEFUL[self.name](*args, _state=self._state, **kwargs)
        if isinstance(result, dict):
            return np.column_stack([v for k, v in result.items() if not str(k).startswith("__")])
        return result if isinstance(result, pd.Series | float) else np.asarray(result)

    memorize_chunk = transform

    def memorize_finish(self) -> None:
        """The state is complete after the only chunk."""
