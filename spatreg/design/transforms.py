"""The functions that a formula may call, with R's meanings, for either engine."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, basis_spline
from formulaic.utils.stateful_transforms import stateful_transform
from scipy import special

ENGINE_NAMES = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
"""Contrasts, which each engine supplies under the same names."""


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _combine(*values: Any) -> list[Any]:
    return list(values)


def _categorical(engine_factor: Callable[..., Any], x: Any, *args: Any, **kwargs: Any) -> Any:
    """Numbers reach a formula as floats; whole ones are named 2001 and not 2001.0."""
    if pd.api.types.is_float_dtype(x) and np.all((x == np.round(x)) & (np.abs(x) < 2**53)):
        x = x.astype(np.int64)
    if kwargs.get("levels") is not None and (extra := set(x) - set(kwargs["levels"])):
        raise ValueError(f"levels= leaves out {sorted(extra)[:5]}")
    return engine_factor(x, *args, **kwargs)


@stateful_transform
def _spline(x: Any, *args: Any, _state: Any = None, **kwargs: Any) -> Any:
    """B-splines that continue beyond the fitted range, as R's do."""
    if "intercept" in kwargs:
        kwargs["include_intercept"] = kwargs.pop("intercept")
    return basis_spline(x, *args, **{"extrapolation": "extend", **kwargs}, _state=_state)


_STATEFUL = {
    **{name: TRANSFORMS[name] for name in ("scale", "center", "standardize", "poly", "cr", "cc")},
    "bs": _spline,
}
_ELEMENTWISE = (
    "log2",
    "log10",
    "log1p",
    "exp",
    "expm1",
    "sqrt",
    "abs",
    "sin",
    "cos",
    "tan",
    "floor",
)
_FACTOR = partial(_categorical, TRANSFORMS["C"])

FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in _ELEMENTWISE},
    **_STATEFUL,
    "log": _log,
    "logit": special.logit,
    "ifelse": np.where,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "c": _combine,
    "I": TRANSFORMS["I"],
    "C": _FACTOR,
    "factor": _FACTOR,
}


def patsy_functions() -> dict[str, Any]:
    """`FUNCTIONS` under patsy's protocols, so that both engines give the same columns."""
    import patsy.builtins

    factor = partial(_categorical, patsy.builtins.C)
    stateful = {
        name: patsy.stateful_transform(type(name, (_PatsyTransform,), {"name": name}))
        for name in _STATEFUL
    }
    return {**FUNCTIONS, **stateful, "C": factor, "factor": factor, "np": np}


class _PatsyTransform:
    """One of formulaic's stateful transforms, as patsy calls them."""

    name: str

    def __init__(self) -> None:
        self._state: dict[str, Any] = {}

    def transform(self, *args: Any, **kwargs: Any) -> Any:
        result = _STATEFUL[self.name](*args, _state=self._state, **kwargs)
        if not isinstance(result, dict):
            return np.asarray(result)
        return np.column_stack([v for key, v in result.items() if not str(key).startswith("__")])

    memorize_chunk = transform

    def memorize_finish(self) -> None:
        """The state is complete after the only chunk."""
