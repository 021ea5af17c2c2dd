"""Proposals of θ that do not depend on where a chain is."""

import numpy as np
from scipy import spatial, special

from spatreg.inference.latent.lattice import Lattice
from spatreg.linalg.arrays import Array

_BLUR = 0.45  # In steps of the lattice: just enough to smooth its nodes together.
_DEFENCE, _FREEDOM = 0.04, 3
_T_PEAK = 1 / (np.sqrt(_FREEDOM) * special.beta(0.5, _FREEDOM / 2))


class Jumps:
    """Positions from a lattice's posterior, blurred, and now and then from heavy tails."""

    def __init__(self, lattice: Lattice) -> None:
        self._nodes, self._weights = lattice.nodes.astype(float), lattice.weights
        self._centre = self._weights @ self._nodes
        gaps = self._nodes - self._centre
        covariance = (gaps.T * self._weights) @ gaps + _BLUR**2 * np.eye(len(self._centre))
        self.root = np.linalg.cholesky(covariance)
        """The Cholesky factor of the positions' covariance."""

    def draw(self, generator: np.random.Generator, size: int) -> Array:
        noise = generator.standard_normal((size, len(self._centre)))
        chosen = generator.choice(len(self._nodes), size, p=self._weights)
        far = self._centre + generator.standard_t(_FREEDOM, noise.shape) @ self.root.T * 2
        near = self._nodes[chosen] + _BLUR * noise
        return np.where(generator.random((size, 1)) < _DEFENCE, far, near)

    def dispersed(self, generator: np.random.Generator) -> Array:
        """One row that varies more than the posterior, so that R-hat can tell."""
        first, second = self.draw(generator, 2)
        return (first + (first - second) / 3)[None]

    def log_density(self, positions: Array) -> tuple[Array, Array]:
        """At each row; and its squared distances from the nodes."""
        squares = spatial.distance.cdist(positions, self._nodes, "sqeuclidean")
        size = len(self.root)
        near = (
            np.exp(squares / (-2 * _BLUR**2)) @ self._weights / (_BLUR * np.sqrt(2 * np.pi)) ** size
        )
        scores = np.linalg.solve(2 * self.root, (positions - self._centre).T)
        far = (_T_PEAK * (1 + scores**2 / _FREEDOM) ** (-(_FREEDOM + 1) / 2)).prod(axis=0)
        far /= (2 * self.root.diagonal()).prod()
        return np.log((1 - _DEFENCE) * near + _DEFENCE * far), squares
