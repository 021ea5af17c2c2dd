"""The multifrontal factorisation on patterns that try its fronts, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from spatreg.linalg import fronts
from spatreg.linalg.elimination import SparseCholesky
from spatreg.studies.scenarios import irregular


def dominant(pattern, generator):
    """A positive definite matrix on the pattern, as its upper triangle."""
    links = sparse.triu(pattern, 1).tocoo().astype(float)
    links.data = generator.uniform(-1, 1, links.nnz)
    sizes = np.abs((links + links.T).toarray()).sum(axis=1)
    return sparse.coo_array(links + sparse.diags_array(sizes + 0.1))


def band(size, width):
    return sparse.coo_array(np.tri(size, k=width) - np.tri(size))


def assert_agrees(upper, generator):
    dense = (upper + sparse.triu(upper, 1).T).toarray()
    inverse = np.linalg.inv(dense)
    factor = SparseCholesky(upper).factor(upper.data)
    assert_allclose(factor.log_det, np.linalg.slogdet(dense)[1], atol=1e-11)
    columns = np.repeat(factor.order, np.diff(factor.pointers))
    wanted = np.r_[inverse[factor.order[factor.rows], columns], inverse.diagonal()[factor.order]]
    assert_allclose(factor.selected_inverse(), wanted, atol=1e-11)
    assert_allclose(factor.inverse_diagonal(), inverse.diagonal())
    block = generator.normal(size=(len(dense), generator.integers(1, 20)))
    assert_allclose(factor.solve(block), inverse @ block, atol=1e-11)
    assert_allclose(factor.quadratic(block), (block * (inverse @ block)).sum(axis=0))


@pytest.mark.parametrize("size", [*range(1, 19), 95, 96, 97, 200])
def test_a_dense_matrix_of_any_size_against_the_vectors_and_tiles(size):
    generator = np.random.default_rng(size)
    assert_agrees(dominant(np.ones((size, size)), generator), generator)


def test_random_patterns_from_forests_to_nearly_dense():
    generator = np.random.default_rng(0)
    for _ in range(60):
        size = generator.integers(2, 250)
        chance = np.exp(generator.uniform(np.log(0.5), np.log(20))) / size
        assert_agrees(dominant(generator.random((size, size)) < chance, generator), generator)


def test_what_the_workspace_held_before_does_not_matter(monkeypatch):
    generator = np.random.default_rng(1)
    upper = dominant(irregular(700)[1], generator)
    cholesky = SparseCholesky(upper)
    clean = cholesky.factor(upper.data).selected_inverse()
    monkeypatch.setattr(fronts, "aligned", lambda size: np.full(size, np.nan))
    assert_array_equal(cholesky.factor(upper.data).selected_inverse(), clean)


def test_nothing_is_written_outside_the_workspace(monkeypatch):
    held = []

    def fenced(size):
        held.append(np.full(size + 2000, 7.0))
        return held[-1][1000:-1000]

    monkeypatch.setattr(fronts, "aligned", fenced)
    generator = np.random.default_rng(2)
    for size in range(1, 60):
        assert_agrees(dominant(generator.random((size, size)) < 0.3, generator), generator)
    assert held
    assert all((each[:1000] == 7).all() and (each[-1000:] == 7).all() for each in held)


def test_a_long_chain_or_many_leaves_need_room_for_only_a_few_fronts():
    many_leaves = sparse.block_array(
        [[sparse.eye_array(3000), np.ones((3000, 40))], [None, np.ones((40, 40))]]
    )
    for pattern in (band(3000, 40), many_leaves):
        plan = SparseCholesky(dominant(pattern, np.random.default_rng(0))).fronts
        assert len(plan.table) > 30
        assert plan.stack_size < 8 * plan.table["size"].max() ** 2


def test_entries_that_do_not_fit_the_pattern_are_refused():
    upper = dominant(band(9, 2), np.random.default_rng(0))
    with pytest.raises(ValueError, match="24 entries, not 23"):
        SparseCholesky(upper).factor(upper.data[1:])
