"""The working covariances and their weights, against dense matrices and fine grids."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import spatreg as sr
from spatreg.binding.working import working_map
from spatreg.dependence import working
from spatreg.inference.copula.robust import mixture
from spatreg.inference.copula.robust.broad import Broad
from spatreg.inference.copula.robust.candidates import Form
from spatreg.linalg.quadrature import adaptive_nodes, climb, cubic_peak
from spatreg.models.glm import fit_design
from tests.simulated import TRUE_FAMILIES, XY, areal_correlation, sample, trials_of

BROAD = np.r_[0, 9.0 ** np.arange(-4, 1)]


def about_its_mean(correlation):
    return correlation / (1 - correlation.mean())


def car(graph, reach):
    rho = 1 - np.exp(-reach * (np.log(graph.shape[0]) + 2))
    return areal_correlation("car", graph, rho)


def gls(covariance, matrix, z):
    """The restricted log-likelihood without its constant, the estimate, and its covariance."""
    precision = np.linalg.inv(covariance)
    information = matrix.T @ precision @ matrix
    estimate = np.linalg.solve(information, matrix.T @ precision @ z)
    squares = (z - matrix @ estimate) @ precision @ (z - matrix @ estimate)
    freedom = len(z) - matrix.shape[1]
    logs = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    value = -(logs + freedom * np.log(squares)) / 2
    return value, estimate, squares / freedom * np.linalg.inv(information)


def test_a_candidate_is_generalized_least_squares():
    """With two rows in some areas and none in others."""
    generator = np.random.default_rng(0)
    graph = sample(size=40)[1]
    sites = generator.integers(0, 40, 60)
    place = working.WorkingMap.on_graph(graph, sites, None, np.arange(60))
    columns = generator.normal(size=(60, 3))
    variances = generator.uniform(1, 4, 60)
    spatial = variances * generator.uniform(0.3, 1, 60)
    form = Form(columns, variances, spatial, place.fields[0], Broad.of(place))
    candidate = form.candidate(0.6, 0.7)
    field = about_its_mean(car(graph, 0.6)[np.ix_(sites, sites)])
    loadings = np.sqrt(np.outer(spatial, spatial))
    rough = np.diag(variances - 0.7 * spatial) + 0.7 * loadings * field
    prior = np.r_[0.6, 0.4 * np.sqrt(BROAD[1:]) / np.sqrt(BROAD).sum()]
    for k, broad in enumerate(BROAD):
        covariance = rough + broad * loadings * (place.bumps @ place.bumps.T)
        value, estimate, errors = gls(covariance, columns[:, :2], columns[:, 2])
        assert_allclose(candidate.log_weights[k], value + np.log(prior[k]))
        assert_allclose(candidate.fits.estimate[k], estimate)
        assert_allclose(candidate.fits.scale[k] * candidate.fits.unscaled_covariance[k], errors)
        influence = generator.normal(size=(60, 2))
        assert_allclose(
            form.sandwiches([candidate], influence)[0, k], influence.T @ covariance @ influence
        )
    solved, diagonal = form.solved(candidate)
    assert_allclose(solved, np.linalg.solve(rough, columns))
    assert_allclose(diagonal, np.linalg.inv(rough).diagonal())


@pytest.mark.parametrize(
    ("smoothness", "kernel"), [(0.5, np.exp), (1, lambda x: -x * special.k1(-x))]
)
def test_a_field_at_nine_points_is_the_exact_kernel(smoothness, kernel):
    points = np.random.default_rng(0).uniform(size=(9, 2))
    fields = working.PointFields(working.Sites(points, np.arange(9), 100), smoothness)
    field = fields.at(1)
    covariance = field.given(np.zeros(9)).solve(np.diag(field.scales)) * field.scales[:, None]
    length = 2 * np.linalg.norm(points - points.mean(axis=0), axis=1).max()
    scaled = np.linalg.norm(points[:, None] - points, axis=2) * np.sqrt(2 * smoothness) / length
    expected = np.where(scaled > 0, 0.9999 * kernel(-scaled - 1e-300), 1)
    assert_allclose(covariance[np.ix_(fields.sites, fields.sites)], about_its_mean(expected), 1e-5)


def test_beyond_the_most_sites_points_share_the_nearest():
    points = np.random.default_rng(0).uniform(size=(400, 2))
    fields = working.PointFields(working.Sites(points, np.arange(400), 100), 0.5)
    assert fields.n_sites == len(set(fields.sites)) == 100
    assert max(np.ptp(points[fields.sites == site], axis=0).max() for site in range(100)) < 0.3


@pytest.mark.parametrize("truth", [None, sr.CAR(0.97, nugget=0.3)], ids=str)
def test_the_interval_is_that_of_a_dense_mixture_on_a_fine_grid(truth, monkeypatch):
    monkeypatch.setattr("spatreg.inference.copula.robust.errors._unequal_variances", lambda _: 0)
    monkeypatch.setattr("spatreg.inference.copula.robust.errors.FARTHEST", np.inf)
    frame, graph = sample("gaussian", truth, size=60)
    model = sr.sgcrm("v ~ w", frame, graph=graph)
    result = model.fit(n_boot=200_000, seed=1)
    bumps = working_map(model.design, model.copula).bumps
    matrix, z = np.c_[np.ones(60), frame.w], result.resid_response.to_numpy()
    glm = result.family_params["scale"] * np.linalg.inv(matrix.T @ matrix)
    root = np.linalg.cholesky(glm)
    grid = (np.arange(15) + 0.5) / 15
    rough = [(0.5, np.eye(60))] + [
        (0.5 / 15**2, (1 - share) * np.eye(60) + share * field)
        for field in (about_its_mean(car(graph, reach)) for reach in grid)
        for share in grid
    ]
    logs, errors = [], []
    for prior, covariance in rough:
        for broad in BROAD:
            value, d, spread = gls(covariance + broad * bumps @ bumps.T, matrix, z)
            chance = 0.4 * np.sqrt(broad) / np.sqrt(BROAD).sum() if broad else 0.6
            logs.append(value + np.log(prior * chance))
            relative = np.linalg.solve(root, np.linalg.solve(root, spread + np.outer(d, d)).T)
            sizes, axes = np.linalg.eigh(relative)
            errors.append(np.sqrt((root @ axes)[1] ** 2 @ np.maximum(sizes, 1)))
    half = result.conf_int().loc["w", 1] - result.params["w"]
    beyond = special.softmax(logs) @ (2 * stats.t.sf(half / np.array(errors), 58))
    assert_allclose(beyond, 0.05, atol=0.004)


@pytest.mark.parametrize("name", TRUE_FAMILIES)
@pytest.mark.slow
def test_working_residuals_measure_the_error_in_eta(name):
    """By simulation: their mean follows a shift of η, and their variance is one over the weight."""
    frame, _ = sample(name, size=30)
    fit = fit_design(sr.glm("v ~ w", frame, family=name, trials=trials_of(name)).design)
    family, at = fit.family, fit.margins
    scores = special.ndtri((np.arange(4000) + 0.5) / 4000) + np.zeros((30, 1))

    def residuals(shift):
        y = family.from_normal(scores, family.shifted(at, shift))
        values = np.repeat(at.values, 4000, axis=1)
        return family.working(y, type(at)(at.eta + 0 * y, at.trials, values))

    here, weights = residuals(0)
    assert_allclose((here**2 * weights).mean(), 1, atol=0.02)
    assert_allclose((residuals(0.05)[0] - residuals(-0.05)[0]).mean(), 0.1, rtol=0.03)


@pytest.mark.parametrize(("peak", "width"), [(0.5, 2), (0.31, 0.3), (0.8, 0.02), (0.015, 0.25)])
def test_adaptive_nodes_find_a_peak(peak, width):
    def log_function(x):
        return -0.5 * ((special.logit(x) - special.logit(peak)) / width) ** 2

    nodes = adaptive_nodes(log_function, [0.04, 0.2, 0.45, 0.7, 0.92])
    masses = np.exp([log_function(x) + weight for x, weight in nodes.items()])
    exact = [
        integrate.quad(lambda x, k=k: x**k * np.exp(log_function(x)), 0, 1, points=[peak])[0]
        for k in (0, 1)
    ]
    assert_allclose(masses @ list(nodes) / masses.sum(), exact[1] / exact[0], rtol=0.1)
    if width > 0.1:  # Of a narrower peak only the place is wanted.
        assert_allclose(masses.sum(), exact[0], rtol=0.3)


def test_a_cubics_peak_is_that_of_a_fine_grid():
    generator = np.random.default_rng(0)
    for size in (2, 3, 4) * 40:
        places = np.sort(generator.uniform(0, 1, size))
        values = generator.normal(size=size)
        lower, _, upper = np.r_[places[0], places, places[-1]][values.argmax() :][:3]
        curve = np.polynomial.Polynomial.fit(places, values, size - 1)
        peak, height = cubic_peak(places.tolist(), values.tolist(), lower, upper)
        assert_allclose(height, curve(peak), atol=1e-8)
        assert_allclose(height, curve(np.linspace(lower, upper, 2001)).max(), 1e-4, 1e-4)


def test_a_climb_passes_the_peak_and_stops():
    grid = np.linspace(0.1, 0.9, 9).tolist()
    assert_allclose(climb(lambda x: -1e3 * (x - 0.7) ** 2, grid, 0.3, -5), grid[1:8])


def test_a_peak_is_found_among_many_rows():
    frame, graph = sample("gaussian", sr.CAR(0.9, nugget=0.3), size=4000)
    model = sr.sgcrm("v ~ w", frame, graph=graph)
    columns = np.c_[np.ones(4000), frame.w, frame.v]
    place = working_map(model.design, model.copula)
    form, found = mixture.weigh(columns, np.ones(4000), place, lambda _: None).best
    grid = [
        (reach, share) for reach in np.linspace(0.1, 0.4, 7) for share in np.linspace(0.5, 0.95, 7)
    ]
    best = max(form.candidate(*point).log_weight for point in grid)
    assert found.log_weight > best - 1


def test_locations_show_dependence_that_the_graph_lacks():
    """The graph links areas at random, and the field follows their locations."""
    frame, graph = sample("gaussian", sr.Exponential(range=0.3), size=200)
    order = np.random.default_rng(0).permutation(200)
    arguments = {"formula": "v ~ x", "data": frame, "graph": graph[order][:, order]}
    with pytest.warns(sr.SpatregWarning, match="order looks wrong"):
        located = sr.sgcrm(**arguments, coords=XY)
    assert located.fit(seed=1).bse["x"] > 2 * sr.sgcrm(**arguments).fit(seed=1).bse["x"]
