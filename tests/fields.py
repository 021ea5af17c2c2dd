"""Data with a latent field, and the dense algebra to check its fits against."""

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special, stats
from scipy.sparse import csgraph

from spatreg.studies.scenarios import irregular, square

STRUCTURES = ["icar", "car", "leroux", "sar", "bym", "bym2"]
FAMILIES = ["gaussian", "poisson", "binomial", "negbinomial", "gamma", "beta", "betabinomial"]


def archipelago():
    """Components of 36, 9 and 2 areas, and an island."""
    parts = [irregular(36)[1], square(3)[1], np.array([[0, 1], [1, 0]]), np.zeros((1, 1))]
    return sparse.csr_array(sparse.block_diag(parts))


def covariance(name, graph, values):
    adjacency = graph.toarray()
    degrees, identity = np.maximum(adjacency.sum(axis=1), 1), np.eye(len(adjacency))
    laplacian, tau = np.diag(degrees) - adjacency, values["tau"]
    if name == "car":
        return np.linalg.inv(tau * (np.diag(degrees) - values["rho"] * adjacency))
    if name == "leroux":
        return np.linalg.inv(tau * (identity + values["lambda"] * (laplacian - identity)))
    if name == "sar":
        half = identity - values["rho"] * adjacency / degrees[:, None]
        return np.linalg.inv(tau * half.T @ half)
    intrinsic = linalg.pinvh(laplacian, atol=1e-9)
    if name == "bym2":
        component = csgraph.connected_components(graph)[1]
        typical = np.exp(
            pd.Series(np.log(intrinsic.diagonal())).groupby(component).transform("mean")
        )
        scaled = intrinsic / typical.to_numpy()
        return (values["mix"] * scaled + (1 - values["mix"]) * identity) / tau
    return intrinsic / tau + identity / values.get("tau_iid", np.inf)


def mapped(family="poisson", graph=None, rows=1, seed=0, level=1.5, spread=0.6):
    """A frame with the response v, the covariate w and the area a; and its graph.

    A binomial or beta-binomial response has ten trials.
    """
    graph = archipelago() if graph is None else graph
    generator, size = np.random.default_rng(seed), graph.shape[0]
    truth = covariance("bym2", graph, {"tau": spread**-2, "mix": 0.7})
    field = np.linalg.cholesky(truth) @ generator.standard_normal(size)
    frame = pd.DataFrame({"a": np.tile(np.arange(size), rows)})
    frame["w"] = generator.standard_normal(len(frame))
    frame["v"] = responses(family, level + 0.4 * frame.w + field[frame.a], generator, 0.4, 1.5)
    return frame, graph


def responses(family, eta, generator, noise, middle):
    """A proportion is a half where η is `middle`."""
    mean, share = np.exp(eta), special.expit(eta - middle)
    return {
        "gaussian": lambda: generator.normal(eta, noise),
        "poisson": lambda: generator.poisson(mean),
        "binomial": lambda: generator.binomial(10, share),
        "betabinomial": lambda: generator.binomial(10, generator.beta(5 * share, 5 * (1 - share))),
        "binary": lambda: generator.binomial(1, share),
        "negbinomial": lambda: generator.negative_binomial(5, 5 / (5 + mean)),
        "gamma": lambda: generator.gamma(6, mean / 6),
        "beta": lambda: generator.beta(20 * share, 20 * (1 - share)),
    }[family]()


def options(family):
    return {"family": family, "trials": 10 if family in ("binomial", "betabinomial") else None}


def gls(frame, field, scale):
    """The coefficients, their covariance, the two log-likelihoods, and the field's prediction."""
    matrix, y = np.c_[np.ones(len(frame)), frame.w], frame.v.to_numpy()
    total = field[np.ix_(frame.a, frame.a)] + scale * np.eye(len(frame))
    spread = np.linalg.inv(matrix.T @ np.linalg.solve(total, matrix))
    beta = spread @ matrix.T @ np.linalg.solve(total, y)
    ml = stats.multivariate_normal(matrix @ beta, total).logpdf(y)
    reml = ml + np.linalg.slogdet(2 * np.pi * spread)[1] / 2
    gain = np.linalg.solve(total, field[frame.a]).T
    leak = gain @ matrix
    variance = (field - gain @ field[frame.a] + leak @ spread @ leak.T).diagonal()
    return beta, spread, {"ml": ml, "reml": reml}, gain @ (y - matrix @ beta), variance
