"""On a grid, the exact solver finds the kernel once for each distinct distance."""

from functools import partial

import numpy as np
from numpy.testing import assert_allclose
from scipy import spatial

import spatreg as sr
from spatreg.dependence.dense import DenseSolver
from spatreg.studies.scenarios import square


def test_the_matrix_is_that_of_every_pair():
    points = square(12)[0].to_numpy()
    kernel = partial(sr.Exponential().between, values={"range": 0.2, "nugget": 0.1})
    asked = []
    solver = DenseSolver(points, np.arange(144))
    found = solver.correlation(lambda distances: asked.append(len(distances)) or kernel(distances))
    expected = 0.9 * np.exp(-spatial.distance.cdist(points, points) / 0.2) + 0.1 * np.eye(144)
    assert_allclose(found.lower @ found.lower.T, expected, atol=1e-13)
    assert sum(asked) < 1000
