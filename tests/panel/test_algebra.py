"""A panel's copula, and its working covariances, against dense Kronecker products."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatreg as sr
from spatreg.binding.working import working_map
from spatreg.dependence import working_panel
from spatreg.dependence.factoring import Factoring
from spatreg.inference.copula.robust.broad import Broad
from spatreg.inference.copula.robust.candidates import Form
from spatreg.linalg.kronecker import RotatedFactor
from tests.panel.panels import LAYOUTS, dense_correlation, panel, place
from tests.robust.test_mixture import about_its_mean, car, gls
from tests.simulated import XY, assert_noisy_matches, implied_correlation

STRUCTURES = {
    "car": (sr.CAR, {}, {"rho": 0.9, "time_rho": 0.7}),
    "leroux": (sr.Leroux, {}, {"lambda": 0.8, "time_rho": -0.4}),
    "sar": (sr.SAR, {}, {"rho": 0.6, "time_rho": 0.0}),
    "matern": (sr.Matern, {}, {"range": 0.2, "smoothness": 1.2, "time_rho": -0.5}),
    # With every earlier point as a neighbour, Vecchia's approximation is exact.
    "exponential": (
        sr.Exponential,
        {"approx": "vecchia", "neighbors": 100},
        {"range": 0.3, "time_rho": 0.8},
    ),
}
CASES = [
    (name, layout, nugget)
    for name in STRUCTURES
    for layout in LAYOUTS
    for nugget in (False, True)
    if nugget or layout not in ("doubled", "holes and repeats")
]


def bound(name, frame, graph, nugget):
    kind, options, values = STRUCTURES[name]
    structure = kind(nugget=nugget, **options)
    model = sr.sgcrm("v ~ w", frame, copula=structure, **place(structure, graph))
    return model.copula, values | ({"nugget": 0.3} if nugget else {})


def assert_matches(copula, values, expected):
    correlation = pickle.loads(pickle.dumps(copula)).correlation(values)
    block = np.random.default_rng(0).standard_normal((len(expected), 3))
    solved = np.linalg.solve(expected, block)
    assert_allclose(correlation.log_det, np.linalg.slogdet(expected)[1], atol=1e-5)
    assert_allclose(correlation.solve(block), solved, atol=1e-5)
    assert_allclose(correlation.quadratic(block), (block * solved).sum(axis=0), rtol=1e-6)
    assert_allclose(implied_correlation(correlation), expected, atol=1e-7)
    pairs = np.column_stack(np.triu_indices(len(expected), 1))
    assert_allclose(copula.between(pairs)(values), expected[*pairs.T], atol=1e-7)


@pytest.mark.parametrize(("name", "layout", "nugget"), CASES)
def test_the_correlation_is_a_kronecker_product(name, layout, nugget):
    frame, graph = panel(layout=layout)
    copula, values = bound(name, frame, graph, nugget)
    assert [p.name for p in copula.free] == list(values)
    assert_matches(copula, values, dense_correlation(name, frame, graph, values))


@pytest.mark.parametrize("name", ["car", "exponential"])
def test_irregular_times_count_in_median_gaps(name):
    frame, graph = panel(times=(0.0, 0.7, 2.7, 5.2), layout="holes")
    copula, values = bound(name, frame, graph, nugget=True)
    assert copula.free[1].lower == 0
    in_steps = frame.assign(year=frame.year / 2)
    assert_matches(copula, values, dense_correlation(name, in_steps, graph, values))


def test_locations_need_not_repeat():
    frame, graph = panel()
    frame[list(XY)] = np.random.default_rng(1).uniform(size=(len(frame), 2))
    copula, values = bound("exponential", frame, graph, nugget=False)
    assert_matches(copula, values, dense_correlation("exponential", frame, graph, values))


@pytest.mark.parametrize("name", ["car", "exponential"])
@pytest.mark.parametrize("layout", ["balanced", "holes and repeats"])
def test_noise_is_added_to_the_diagonal(name, layout):
    frame, graph = panel(layout=layout)
    copula, values = bound(name, frame, graph, nugget=layout != "balanced")
    assert_noisy_matches(copula, values, dense_correlation(name, frame, graph, values))


@pytest.mark.parametrize(
    ("name", "layout", "nugget"), [case for case in CASES if case[0] in ("car", "exponential")]
)
def test_kriging_to_any_time_is_dense_conditioning(name, layout, nugget):
    frame, graph = panel(layout=layout)
    copula, values = bound(name, frame, graph, nugget)
    whole = panel()[0]
    new = whole[whole.year == 2001].iloc[:6].assign(year=[1999, 2002, 2004, 2004.5, 2007, 2030])
    joint = dense_correlation(name, pd.concat([frame, new]), graph, values)
    size = len(frame)
    generator = np.random.default_rng(0)
    seen = generator.standard_normal(size)
    noise = generator.uniform(0.1, 2, size)
    inverse = np.linalg.inv(joint[:size, :size] + np.diag(noise))
    cross = joint[size:, :size]

    if name == "car":
        places = new.area
    else:
        locations = sr.glm("v ~ w", frame, coords=XY).design.space.locations
        places = new[list(XY)] + (locations.points - locations.xy)[0]
    mean, variance = copula.kriging(values, np.column_stack([places, new.year - 2001]))(seen, noise)
    # Vecchia's kriging leaves out one point, the farthest.
    tolerance = 1e-9 if name == "car" else 2e-3
    assert_allclose(mean, cross @ inverse @ seen, atol=tolerance)
    assert_allclose(variance, 1 - (cross @ inverse * cross).sum(axis=1), atol=tolerance)

    mean, variance = copula.kriging(values, None)(seen, noise)
    assert_allclose(mean, seen - inverse @ seen / inverse.diagonal(), atol=1e-9)
    assert_allclose(variance, 1 / inverse.diagonal() - noise, atol=1e-9)


def test_vecchia_s_neighbours_reach_across_space_and_time():
    frame, graph = panel(size=80, times=range(6))
    copula = sr.Exponential(approx="vecchia")
    model = sr.sgcrm("v ~ w", frame, copula=copula, **place(copula, graph))
    values = {"range": 0.2, "time_rho": 0.7}
    exact = dense_correlation("exponential", frame, graph, values)
    found = model.copula.correlation(values)
    excess = np.trace(found.solve(exact)) - len(exact)
    divergence = (excess + found.log_det - np.linalg.slogdet(exact)[1]) / 2
    assert 0 < divergence < 0.02 * len(frame)


@pytest.mark.parametrize("layout", ["balanced", "doubled", "unseen areas"])
def test_a_balanced_panel_never_eliminates_all_its_cells_together(layout, monkeypatch):
    frame, graph = panel(layout=layout)
    copula, values = bound("car", frame, graph, nugget=True)
    sizes = []
    factor = Factoring.factor

    def watched(self, *arguments):
        sizes.append(self.size)
        return factor(self, *arguments)

    monkeypatch.setattr(Factoring, "factor", watched)
    copula.correlation(values)
    assert max(sizes) == 20


@pytest.mark.parametrize("persistence", [0.0, 0.6, 1.0])
@pytest.mark.parametrize("layout", ["balanced", "holes and repeats"])
def test_a_working_covariance_is_generalized_least_squares(layout, persistence):
    frame, graph = panel(layout=layout)
    model = sr.sgcrm("v ~ w", frame, **place(sr.CAR(), graph))
    working = working_map(model.design, model.copula)
    generator = np.random.default_rng(0)
    columns = generator.normal(size=(len(frame), 3))
    balanced = layout == "balanced"
    assert working_panel.is_balanced(working.fields[0].sites, working.times) == balanced
    variances = generator.uniform(1, 4, len(frame))[frame.area if balanced else frame.index]
    spatial = np.ones(len(frame))
    fields = working_panel.OverTime(working.fields[0], working.times, balanced).at(persistence)
    broad = Broad.of(working)
    form = Form(columns, variances, spatial, fields, broad)
    candidate = form.candidate(0.6, 0.7)

    lags = np.abs(np.subtract.outer(*[frame.year.to_numpy()] * 2))
    field = about_its_mean(car(graph, 0.6)[np.ix_(frame.area, frame.area)]) * persistence**lags
    rough = np.diag(variances - 0.7) + 0.7 * field
    assert_allclose(np.exp(broad.log_prior).sum(), 1)
    for k in (0, 3, 8, 31, 53):
        pairs = zip(broad.variances[k], broad.groups, strict=True)
        covariance = rough + sum(variance * group @ group.T for variance, group in pairs)
        value, estimate, errors = gls(covariance, columns[:, :2], columns[:, 2])
        assert_allclose(candidate.log_weights[k], value + broad.log_prior[k])
        assert_allclose(candidate.fits.estimate[k], estimate)
        assert_allclose(candidate.fits.scale[k] * candidate.fits.unscaled_covariance[k], errors)
        assert_allclose(
            form.sandwiches([candidate], columns)[0, k], columns.T @ covariance @ columns
        )
    solved, diagonal = form.solved(candidate)
    assert_allclose(solved, np.linalg.solve(rough, columns))
    assert_allclose(diagonal, np.linalg.inv(rough).diagonal())
    given = fields.at(0.6).given(np.bincount(fields.sites, 1 / variances, fields.n_sites))
    assert isinstance(given, RotatedFactor) == (balanced and persistence == 0.6)


def test_times_are_merged_where_they_would_cost_too_much(monkeypatch):
    frame, graph = panel(times=range(6), layout="holes")
    model = sr.sgcrm("v ~ w", frame, **place(sr.CAR(), graph))
    working = working_map(model.design, model.copula)
    monkeypatch.setattr(working_panel, "_MOST_WORK", 20**1.5 * 3.5**3)
    fields = working_panel.OverTime(working.fields[0], working.times, steady=False).at(0.5)
    lags = np.abs(np.subtract.outer(*[frame.year.to_numpy() // 2] * 2))
    expected = about_its_mean(car(graph, 0.4)[np.ix_(frame.area, frame.area)]) * 0.5**lags
    assert_allclose(fields.at(0.4).covariance(np.eye(fields.n_sites)[:, fields.sites]), expected)


def test_only_locations_that_seldom_repeat_share_the_field_s_sites():
    frame = panel(size=400, times=range(4))[0]

    def n_sites(rows):
        model = sr.sgcrm("v ~ w", rows, coords=XY, time="year")
        return working_map(model.design, model.copula).fields[0].n_sites

    assert n_sites(frame) == 400
    assert n_sites(frame.assign(x=frame.x + 0.01 * frame.v)) == 800


def test_broad_variation_that_changes_has_unit_variance_and_no_lasting_part():
    frame, graph = panel(size=60, times=range(7))
    model = sr.sgcrm("v ~ w", frame, **place(sr.CAR(), graph))
    _, common, changing = Broad.of(working_map(model.design, model.copula)).groups
    assert_allclose((common**2).sum(axis=1).mean(), 1)
    assert_allclose((changing**2).sum(axis=1).mean(), 1)
    assert_allclose(pd.DataFrame(common).groupby(frame.year).std(), 0, atol=1e-12)
    assert_allclose(pd.DataFrame(changing).groupby(frame.area).mean(), 0, atol=1e-12)
