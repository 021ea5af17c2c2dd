import numpy as np
import pytest
from numpy.testing import assert_allclose

from spatreg.dependence import local
from spatreg.dependence.vecchia import nearest_earlier


@pytest.mark.parametrize("few_numbers", [0, 10**6])
def test_local_regressions_are_those_of_each_neighbourhood(monkeypatch, few_numbers):
    """Both by the compiled loops and by LAPACK."""
    monkeypatch.setattr(local, "_FEW_NUMBERS", few_numbers)
    generator = np.random.default_rng(0)
    points = generator.random((70, 2))
    noise = generator.random(70)
    neighbours = nearest_earlier(points, 6)

    def between(distances):
        return 0.9 * np.exp(-distances)

    weights, variances = local.local_regressions(between, points, points, neighbours, noise)
    correlation = between(np.linalg.norm(points[:, None] - points, axis=2))
    np.fill_diagonal(correlation, 1 + noise)
    for i, row in enumerate(neighbours):
        near = row[row >= 0]
        expected = np.linalg.solve(correlation[np.ix_(near, near)], correlation[near, i])
        assert_allclose(weights[i], np.pad(expected, (0, 6 - len(near))), atol=1e-12)
        assert_allclose(variances[i], 1 - expected @ correlation[near, i])
