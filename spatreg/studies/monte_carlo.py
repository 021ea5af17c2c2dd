"""Summaries over simulated data sets, each with its Monte Carlo standard error."""

import numpy as np
import pandas as pd


def percentage(name: str, events: pd.Series) -> dict[str, float]:
    share = float(events.mean())
    return {name: 100 * share, f"{name}_se": 100 * np.sqrt(share * (1 - share) / len(events))}


def mean(name: str, values: pd.Series) -> dict[str, float]:
    return {name: values.mean(), f"{name}_se": values.sem()}


def median(name: str, values: pd.Series) -> dict[str, float]:
    """The error is half the distance between the order statistics one standard error away."""
    reach = 0.5 / np.sqrt(len(values))
    low, middle, high = values.quantile([0.5 - reach, 0.5, 0.5 + reach])
    return {name: middle, f"{name}_se": (high - low) / 2}
