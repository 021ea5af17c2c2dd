"""Data at points with a latent field, and dense algebra to check their fits against."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.fields import responses
from tests.simulated import point_correlation

XY = {"coords": ("x", "y")}


def covariance(name, points, variance, range, anisotropy=1, angle=0, smoothness=None, **_):
    turn = np.radians(angle)
    along = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    stretched = np.asarray(points) @ along * [anisotropy**-0.5, anisotropy**0.5]
    return variance * point_correlation(name, stretched, range, smoothness)


def scattered(family="gaussian", size=80, seed=0, level=1.0, **field):
    """The response v, the covariate w and the field f, in the unit square."""
    generator = np.random.default_rng(seed)
    frame = pd.DataFrame(generator.random((size, 2)), columns=["x", "y"])
    truth = covariance("exponential", frame, **{"variance": 0.6, "range": 0.2, **field})
    frame["f"] = np.linalg.cholesky(truth) @ generator.standard_normal(size)
    frame["w"] = generator.standard_normal(size)
    frame["v"] = responses(family, level + 0.4 * frame.w + frame.f, generator, 0.3, 1)
    return frame


def elsewhere(size=6, seed=9):
    generator = np.random.default_rng(seed)
    new = pd.DataFrame(0.1 + 0.8 * generator.random((size, 2)), columns=["x", "y"])
    return new.assign(w=generator.standard_normal(size))


def krige(frame, new, field, nugget):
    """Universal kriging, given the field's covariance over `frame` and then `new`."""
    size, y = len(frame), frame.v.to_numpy()
    old, fresh = (np.c_[np.ones(len(table)), table.w] for table in (frame, new))
    total = field[:size, :size] + nugget * np.eye(size)
    spread = np.linalg.inv(old.T @ np.linalg.solve(total, old))
    beta = spread @ old.T @ np.linalg.solve(total, y)
    ml = stats.multivariate_normal(old @ beta, total).logpdf(y)
    gain = np.linalg.solve(total, field[:size, size:]).T
    rest = fresh - gain @ old
    return {
        "beta": beta,
        "spread": spread,
        "ml": ml,
        "reml": ml + np.linalg.slogdet(2 * np.pi * spread)[1] / 2,
        "mean": fresh @ beta + gain @ (y - old @ beta),
        "covariance": field[size:, size:] - gain @ field[:size, size:] + rest @ spread @ rest.T,
    }


def places(*tables):
    return pd.concat(tables)[["x", "y"]].to_numpy()
