"""R's functions that make factors, which remember their levels for prediction."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.stateful_transforms import stateful_transform

from spatreg.design.columns import sorted_levels
from spatreg.errors import listing
from spatreg.linalg.arrays import require_memory


def _named(x: Any) -> pd.Series:
    """Numbers reach a formula as floats; whole ones are named 2001 and not 2001.0."""
    x = pd.Series(x)
    if pd.api.types.is_float_dtype(x) and np.all((x == np.round(x)) & (np.abs(x) < 2**53)):
        return x.astype(np.int64)
    return x


def _levels(x: pd.Series) -> list[Any]:
    if isinstance(x.dtype, pd.CategoricalDtype):
        return x.cat.categories.tolist()
    distinct = x.unique().tolist()
    return sorted(distinct) if pd.api.types.is_numeric_dtype(x) else sorted_levels(distinct)


def _coded(x: pd.Series, levels: list[Any], labels: list[Any]) -> pd.Series:
    codes = pd.Index(levels, dtype=object).get_indexer(x.to_numpy(dtype=object))
    if (codes < 0).any():
        raise ValueError(
            f"the data have levels that the fit never saw: {listing(x[codes < 0].unique())}. "
            f"Use only {listing(levels, 10)}"
        )
    names = pd.Index(list(dict.fromkeys(labels)), dtype=object)
    merged = names.get_indexer(pd.Index(labels, dtype=object))
    return pd.Series(pd.Categorical.from_codes(merged[codes], names), x.index)


def _require_room(x: pd.Series) -> None:
    levels = x.nunique()
    what = f"The design matrix of a factor with {levels:,} levels"
    require_memory(levels * len(x), what, "Use factors with fewer levels.")


def _require_listed(x: pd.Series, levels: list[Any]) -> None:
    if extra := [value for value in x.unique().tolist() if value not in levels]:
        raise ValueError(f"levels= leaves out {listing(extra)}")


@stateful_transform
def factor(x: Any, levels: Any = None, labels: Any = None, *, _state: Any = None) -> pd.Series:
    """Categories in the order of `levels`; those that do not occur are left out."""
    x = _named(x)
    if not _state:
        _require_room(x)
        if levels is None:
            levels = _levels(x)
        else:
            levels = _named(np.ravel(levels)).tolist()
            _require_listed(x, levels)
        labels = levels if labels is None else np.ravel(labels).tolist()
        if len(labels) != len(levels):
            raise ValueError(f"there are {len(levels)} levels and {len(labels)} labels")
        present = set(x.unique().tolist())
        _state["labels"] = {k: v for k, v in zip(levels, labels, strict=True) if k in present}
    return _coded(x, list(_state["labels"]), list(_state["labels"].values()))


@stateful_transform
def relevel(x: Any, ref: Any, *, _state: Any = None) -> pd.Series:
    """Categories with `ref` as the baseline."""
    x = _named(x)
    if not _state:
        _require_room(x)
        levels = _levels(x)
        first = [level for level in levels if level == ref or str(level) == ref]
        if not first:
            raise ValueError(f"{ref!r} is not among the levels {listing(levels, 10)}")
        _state["levels"] = first + [level for level in levels if level not in first]
    return _coded(x, _state["levels"], _state["levels"])


@stateful_transform
def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    *,
    _state: Any = None,
) -> pd.Series:
    """Intervals between `breaks`, or that many of equal width."""
    x = pd.Series(x, dtype=float)
    if not _state:
        if np.ndim(breaks) == 0:
            if not 2 <= breaks <= len(x):
                raise ValueError(f"the number of intervals must be from 2 to {len(x):,}")
            breaks = np.linspace(x.min(), x.max(), int(breaks) + 1)
            breaks[[0, -1]] += np.array([-1e-3, 1e-3]) * np.ptp(x)
        _state.update(breaks=np.sort(np.asarray(breaks, dtype=float)), factor={})
    edges = _state["breaks"]
    positions = np.searchsorted(edges, x, side="left" if right else "right") - 1
    if include_lowest:
        positions[x == edges[0 if right else -1]] += 1 if right else -1
    outside = (positions < 0) | (positions > len(edges) - 2)
    if outside.any():
        raise ValueError(f"{listing(x[outside].unique(), 3)} is outside the breaks; widen them")
    if labels is None:
        form = "({:g},{:g}]" if right else "[{:g},{:g})"
        labels = [form.format(*pair) for pair in pairwise(edges)]
    if len(labels) != len(edges) - 1:
        raise ValueError(f"there are {len(edges) - 1} intervals and {len(labels)} labels")
    names = np.array(labels, dtype=object)
    return factor(pd.Series(names[positions], x.index), names, _state=_state["factor"])


def with_contrasts(engine_factor: Callable[..., Any], x: Any, *args: Any, **kwargs: Any) -> Any:
    """An engine's own ``C``."""
    x = _named(x)
    _require_room(x)
    if kwargs.get("levels") is not None:
        kwargs["levels"] = np.ravel(kwargs["levels"]).tolist()
        _require_listed(x, kwargs["levels"])
    return engine_factor(x, *args, **kwargs)
