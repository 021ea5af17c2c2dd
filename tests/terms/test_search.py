"""Gradients of the evidence, and integration over many parameters."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import spatreg as sr
from spatreg.inference.evidence import evidence_of
from spatreg.inference.methods.composite import design
from spatreg.inference.methods.integrate import integrate
from spatreg.inference.methods.interface import Objective
from tests.terms.test_against_r import AREAS, DATA, POINTS


@pytest.mark.parametrize("criterion", ["ml", "reml"])
@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("count ~ z + s(x) + (0 + z | g) + rw2(t)", "negbinomial", AREAS),
        ("share ~ z + field(time=t) + (1 | g)", "beta", POINTS),
    ],
)
def test_the_gradient_is_that_of_differences(formula, family, options, criterion):
    model = sr.sglmm(formula, DATA, family=family, **options)
    evidence = evidence_of(model.setup.model(bayesian=False))
    point = evidence.start + np.random.default_rng(0).normal(0, 0.4, len(evidence.start))
    found = evidence.evaluate(point, criterion)
    differences = [
        evidence.evaluate(point + step, criterion, found.warm_start).value
        - evidence.evaluate(point - step, criterion, found.warm_start).value
        for step in 5e-3 * np.eye(len(point))
    ]
    assert_allclose(found.gradient(), np.array(differences) / 1e-2, atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("size", "n_nodes"), [(1, 3), (2, 7), (3, 15), (4, 25), (5, 27), (6, 45), (8, 81)]
)
def test_a_design_has_the_normals_moments_and_fits_any_quadratic(size, n_nodes):
    nodes, weights = design(size)
    assert len(nodes) == n_nodes
    assert_allclose(weights.sum(), 1)
    assert_allclose(weights @ nodes, 0, atol=1e-12)
    assert_allclose((nodes.T * weights) @ nodes, np.eye(size), atol=1e-12)
    products = [nodes[:, i] * nodes[:, j] for i, j in combinations(range(size), 2)]
    columns = np.column_stack([np.ones(n_nodes), nodes, nodes**2, *products])
    assert np.linalg.matrix_rank(columns) == columns.shape[1]


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("count ~ z + (1 | g)", "poisson", AREAS),
        ("level ~ z + ar1(t)", "gaussian", {"spatial": False}),
        ("wins > 5 ~ z + (1 | h)", "binomial", POINTS),
    ],
)
@pytest.mark.slow
def test_a_design_agrees_with_a_lattice(formula, family, options):
    model = sr.sglmm(formula, DATA, family=family, **options).setup.model(bayesian=True)
    fits = []
    for most in (2, 3):
        evidence = evidence_of(model)
        evidence.most_lattice_axes = most
        fits.append(integrate(evidence, lambda _: None))
    quick, exact = fits
    assert quick.converged
    assert len(quick.working) < len(exact.working)
    errors = np.sqrt(exact.uncertainty.covariance.diagonal())
    assert (np.abs(quick.uncertainty.estimate - exact.uncertainty.estimate) < 0.05 * errors).all()
    assert_allclose(np.sqrt(quick.uncertainty.covariance.diagonal()), errors, rtol=0.1)
    # Each limit of θ lies at about its level in the lattice's posterior.
    draws = exact.sample(20_000, np.random.SeedSequence(1), with_states=False).hyperparameters
    levels = (draws[:, :, None] < quick.hyper_intervals(0.1)).mean(axis=0)
    assert_allclose(levels, np.tile([0.05, 0.5, 0.95], (3, 1)), atol=0.07)


def test_a_designs_nodes_spread_as_the_posterior_does():
    model = sr.sglmm("count ~ z + (1 | g)", DATA, family="poisson", **AREAS).setup.model(True)
    spreads = []
    for most in (2, 3):
        evidence = evidence_of(model)
        evidence.most_lattice_axes = most
        evidence.is_cheap = False  # Or else an importance sample could take the design's place.
        fit = integrate(evidence, lambda _: None)
        spreads.append(np.sqrt(fit.rule.weights @ (fit.working - fit.central_working) ** 2))
    assert_allclose(*spreads, rtol=0.1)


@pytest.mark.slow
def test_terms_that_compete_for_one_variance_keep_both_arms():
    """The areas' effects are independent, so either the field or the groups may have them."""
    generator = np.random.default_rng(0)
    table = DATA.assign(v=generator.poisson(np.exp(3 + generator.normal(0, 0.3, 25)[DATA["area"]])))
    model = sr.sglmm(
        "v ~ (1 | area)", table, family="poisson", spatial=sr.BYM2(mix=0.2), **AREAS
    ).setup.model(bayesian=True)
    evidence = evidence_of(model)
    evidence.most_lattice_axes = 1
    fit = integrate(evidence, lambda _: None)
    assert fit.converged

    # By brute force, on a grid of log tau and the log variance.
    axes = np.arange(0.5, 16, 0.3), np.arange(-16, -0.5, 0.3)
    density = Objective(evidence, "posterior", lambda _: None)
    masses = special.softmax([[density(np.array([a, b])) for b in axes[1]] for a in axes[0]])
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    for j, quantiles in enumerate(fit.rule.quantiles(levels).T):
        cdf = masses.sum(axis=1 - j).cumsum()
        assert_allclose(np.interp(quantiles, axes[j] + 0.15, cdf), levels, atol=0.05)


@pytest.mark.slow
def test_groups_beside_a_field_on_glasgow(dataset):
    formula = "observed ~ jsa + offset(log(expected)) + (1 | IZ)"
    model = sr.sglmm(formula, dataset("glasgow").data, family="poisson", area="IZ")
    quick, exact = model.fit(), model.fit(method="mcmc", draws=3000, seed=1)
    assert (np.abs(quick.params - exact.params) < 0.15 * exact.bse).all()
    limits = quick.dependence_conf_int(0.5)
    inside = [exact.draws[name].between(*limits.loc[name]).mean() for name in limits.index]
    assert_allclose(inside, 0.5, atol=0.12)
