"""The short cuts that a costly evidence takes, against the full lattice."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatreg as sr
from spatreg.inference.evidence import evidence_of
from spatreg.inference.evidence.sparse.mode import find_mode
from spatreg.inference.evidence.sparse.system import System
from spatreg.inference.methods.composite import Composite
from spatreg.inference.methods.integrate import integrate
from spatreg.inference.methods.lattice import Lattice
from spatreg.studies.scenarios import irregular


def model_of(size, family, level, spatial="bym2", noise=0.3, strength=0.4):
    """A sum of waves and noise, which no model here generated, under unequal populations."""
    frame, graph = irregular(size)
    generator = np.random.default_rng(size)
    field = np.sin(25 * frame.x) * np.cos(31 * frame.y) + np.sin(7 * frame.x + 9 * frame.y)
    eta = level + 0.3 * frame.w + strength * field + generator.normal(0, noise, size)
    if family == "binomial":
        frame["v"] = generator.binomial(1, 1 / (1 + np.exp(-eta)))
        return sr.sglmm("v ~ w", frame, graph=graph, family=family, spatial=spatial)
    frame["E"] = generator.lognormal(0, 0.7, size)
    frame["v"] = generator.poisson(frame.E * np.exp(eta))
    return sr.sglmm("v ~ w + offset(log(E))", frame, graph=graph, family=family, spatial=spatial)


def both_ways(model):
    """The posterior and its number of evaluations: as on a large map, and as on a small one."""
    for is_costly in (True, False):
        evidence = evidence_of(model.setup.model(bayesian=True))
        evidence.is_costly = is_costly
        evidence.differentiated = ("posterior",) if is_costly else ()
        counts = []
        yield integrate(evidence, counts.append), len(counts)


def assert_alike(quick, exact):
    assert quick.converged
    errors = np.sqrt(exact.uncertainty.covariance.diagonal())
    assert (np.abs(quick.uncertainty.estimate - exact.uncertainty.estimate) < 0.02 * errors).all()
    assert_allclose(np.sqrt(quick.uncertainty.covariance.diagonal()), errors, rtol=0.02)
    levels = np.array([0.025, 0.5, 0.975])
    limits = exact.rule.quantiles(levels)
    assert (np.abs(quick.rule.quantiles(levels) - limits) < 0.04 * (limits[2] - limits[0])).all()
    assert_allclose(quick.latent.rows.loo_scores.sum(), exact.latent.rows.loo_scores.sum(), atol=1)


def test_a_narrow_posterior_needs_three_nodes():
    (quick, few), (exact, many) = both_ways(model_of(800, "poisson", 2, "icar"))
    assert isinstance(quick.rule, Composite)
    assert len(quick.working) == 3
    assert few < many
    assert_alike(quick, exact)


def test_a_wide_posterior_keeps_its_lattice():
    (quick, _), (exact, _) = both_ways(model_of(100, "poisson", 0))
    assert isinstance(quick.rule, Lattice)
    assert_alike(quick, exact)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "level", "noise", "strength"),
    [
        ("poisson", 2, 0.3, 0.4),
        ("poisson", -1, 0.3, 0.4),
        ("poisson", 2, 0, 0.4),
        ("poisson", 2, 0.3, 0),
        ("binomial", 0, 0, 2),
    ],
)
def test_bym2_on_a_large_map_agrees_with_the_lattice(family, level, noise, strength):
    (quick, few), (exact, many) = both_ways(
        model_of(10_000, family, level, "bym2", noise, strength)
    )
    assert few < 0.6 * many
    assert_alike(quick, exact)


def test_steps_that_share_a_factor_reach_the_same_mode_with_fewer(monkeypatch):
    model = model_of(300, "poisson", 2).setup.model(bayesian=True)
    system = evidence_of(model).system
    factor = system.normal
    found = []
    for reuses in (True, False):
        calls = []
        monkeypatch.setattr(System, "reuses_factors", reuses)
        monkeypatch.setattr(system, "normal", lambda *a, c=calls: c.append(1) or factor(*a))
        mode = find_mode(system, {"tau": 3.0, "mix": 0.6}, system.start, 1e-10)
        found.append((mode, len(calls)))
    (shared, few), (newton, many) = found
    assert few < many
    assert_allclose(shared.x, newton.x, atol=1e-6)
    assert_allclose(shared.log_evidence, newton.log_evidence, atol=1e-5)


def test_the_chance_of_a_zero_is_the_cdf_there():
    forecast = model_of(100, "poisson", -0.5).fit().state.forecaster.observed
    assert_allclose(forecast.zero_chances(), forecast.cdf(np.zeros((100, 1))), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("spatial", ["icar", "bym2"])
def test_a_large_fit_is_saved_and_drawn_from(tmp_path, spatial):
    result = model_of(12_000, "poisson", 2, spatial).fit(draws=100)
    assert isinstance(result.state.posterior.rule, Composite)
    result.save(tmp_path / "fit.spatreg")
    loaded = sr.load(tmp_path / "fit.spatreg")
    assert str(loaded.summary()) == str(result.summary())
    assert_allclose(loaded.draws["w"].std(), result.bse["w"], rtol=0.15)
    assert_allclose(loaded.draws["tau"].mean(), result.dependence["tau"], rtol=0.01)
