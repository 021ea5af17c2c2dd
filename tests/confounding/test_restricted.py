"""Restricted, filtered and projected fields against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse, spatial, stats

import spatreg as sr
from spatreg.cli import main
from spatreg.linalg.eigen import largest_eigenpairs, orthonormal
from spatreg.studies.filtering import confounder
from spatreg.studies.scenarios import irregular, square
from tests.fields import covariance, gls, mapped

XY = ("x", "y")
GRAPHS = {
    "irregular": irregular(400)[1],
    "lattice": square(21)[1],
    "copies": sparse.csr_array(sparse.block_diag([square(6)[1]] * 12)),
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("count", [20, 150])
@pytest.mark.parametrize("name", GRAPHS)
def test_the_eigensolver_finds_every_copy_of_a_repeated_eigenvalue(name, count, sign):
    graph = sign * GRAPHS[name]
    excluded = orthonormal(np.ones((graph.shape[0], 1)))
    free = linalg.null_space(excluded.T)
    values = np.linalg.eigvalsh(free.T @ graph @ free)[::-1]
    pairs = largest_eigenpairs(graph, excluded, count)
    assert_allclose(pairs.values, values[:count], atol=1e-9)
    assert_allclose(pairs.vectors.T @ pairs.vectors, np.eye(count), atol=1e-8)
    assert_allclose(
        free @ free.T @ (graph @ pairs.vectors), pairs.vectors * pairs.values, atol=1e-7
    )
    assert pairs.cut == (values[count - 1] - values[count] < 1e-9)


def test_the_sparse_and_dense_solvers_choose_the_same_vectors():
    graph, excluded = GRAPHS["lattice"], orthonormal(np.ones((441, 1)))
    few, many = (largest_eigenpairs(graph, excluded, count).vectors for count in (20, 150))
    assert_allclose(few[:, :15], many[:, :15], atol=1e-7)


def field_of(model, frame, graph):
    """The covariance of each model's field at tau = 1."""
    matrix, adjacency = np.c_[np.ones(len(frame)), frame.w], graph.toarray()
    totals = np.eye(len(adjacency))[frame.a].T @ matrix
    free = linalg.null_space(np.ones((1, len(adjacency))) if model == "bsf" else totals.T)
    if model != "rhz":
        vectors = np.linalg.eigh(free.T @ adjacency @ free)[1]
        free = free @ np.c_[vectors[:, -12:], vectors[:, :3]]
    return free @ np.linalg.solve(
        free.T @ (np.diag(adjacency.sum(axis=1)) - adjacency) @ free, free.T
    )


MODELS = {
    "rhz": (sr.rsr, {"rank": "full"}),
    "hh": (sr.rsr, {"rank": 12, "repulsive": 3}),
    "bsf": (sr.bsf, {"rank": 12, "repulsive": 3}),
}


@pytest.mark.parametrize("name", MODELS)
def test_gaussian_fits_with_several_rows_and_an_unobserved_area(name):
    frame, graph = mapped("gaussian", irregular(50)[1], rows=2)
    frame, (build, arguments) = frame[frame.a != 7].iloc[:-10], MODELS[name]
    result = build("v ~ w", frame, graph=graph, area="a", **arguments).fit(method="reml")
    field = field_of(name, frame, graph) / result.dependence["tau"]
    beta, spread, llf, effects, variance = gls(frame, field, result.family_params["scale"])
    assert_allclose(result.params, beta, rtol=1e-7)
    assert_allclose(result.cov_params(), spread, rtol=1e-6)
    assert_allclose(result.llf, llf["reml"])
    assert_allclose(result.spatial_effect, effects, atol=1e-8)
    assert_allclose(
        result.spatial_effect_conf_int()[1], effects + 1.959964 * variance**0.5, atol=1e-6
    )


@pytest.mark.parametrize("formula", ["v ~ w", "v ~ 0 + w", "v ~ w + I(a < 36) + I(a == 0)"])
def test_rhz_on_several_components_keeps_least_squares(formula):
    frame, graph = mapped("gaussian")
    result = sr.rsr(formula, frame, graph=graph, rank="full").fit(method="reml")
    assert_allclose(result.params, sr.glm(formula, frame).fit().params, rtol=1e-7)
    assert abs(result.spatial_effect[45:47].sum()) < 1e-9
    if formula == "v ~ w":  # The intercept replaces a constraint, or the island would be held at 0.
        assert abs(result.spatial_effect[47]) > 1e-3


@pytest.mark.parametrize("method", ["laplace", "mcmc", "ml"])
def test_the_adjustment_adds_the_unrestricted_fields_share(method):
    frame, graph = mapped("poisson", irregular(60)[1], level=3)
    result = sr.rsr("v ~ w", frame, graph=graph, family="poisson", rank=20).fit(
        method=method, seed=1
    )
    inverse = np.linalg.pinv(np.c_[np.ones(60), frame.w])
    added = (inverse @ covariance("icar", graph, {"tau": 1}) @ inverse.T)[1, 1]
    slopes, taus = result.params["w"], result.dependence["tau"]
    if method == "ml":
        slopes = slopes + result.bse["w"] * stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    else:
        slopes, taus = result.draws["w"].to_numpy(), result.draws["tau"].to_numpy()
    drawn = slopes + np.sqrt(added / taus) * np.random.default_rng(0).normal(size=(50, 4000))
    adjusted = result.adjusted()
    assert adjusted.params.equals(result.params)
    assert adjusted.bse["w"] == pytest.approx(drawn.std(), rel=0.02)
    assert_allclose(
        adjusted.conf_int().loc["w"], np.quantile(drawn, [0.025, 0.975]), atol=0.05 * drawn.std()
    )
    assert "Hanks" in str(adjusted.summary())


def test_ranks_that_the_map_cannot_give(counties):
    model = {"formula": "SID74 ~ 1 + offset(log(BIR74))", "data": counties, "family": "poisson"}
    away = np.eye(100) - 0.01
    values = np.linalg.eigvalsh(away @ sr.graphs.contiguity(counties).sparse @ away)
    limit = f"only {(values > 1e-9).sum()} attractive"
    assert limit in str(sr.bsf(**model).fit().summary())
    with pytest.warns(sr.InputWarning, match=limit):
        sr.bsf(**model, rank=60)
    for arguments, message in [
        ({"rank": 100}, "between 1 and 99"),
        ({"rank": "all"}, "unless it is 'full'"),
        ({"rank": "full", "repulsive": 2}, "Leave repulsive"),
    ]:
        with pytest.raises(sr.SpatregError, match=message):
            sr.rsr(**model, **arguments)


@pytest.mark.parametrize("build", [sr.rsr, sr.bsf, sr.spock, sr.spatial_plus, sr.esf])
def test_row_order_and_units_do_not_matter_on_a_lattice(build):
    frame, graph = square(18)
    frame["w"] = frame.x + 0.2 * np.random.default_rng(0).normal(size=len(frame))
    frame["v"] = mapped("poisson", graph)[0].v
    order = np.random.default_rng(1).permutation(len(frame))
    moved = frame.assign(x=1000 * frame.x + 5e5, y=1000 * frame.y).iloc[order]
    first, second = (
        build("v ~ w", data, graph=links, coords=XY, family="poisson").fit()
        for data, links in ((frame, graph), (moved, graph[order][:, order]))
    )
    assert_allclose(second.params, first.params, atol=1e-5)
    assert_allclose(second.predict(moved).sort_index(), first.fittedvalues, rtol=1e-4)


def test_spock_links_the_projected_points():
    frame, graph = irregular(80)
    matrix, points = np.c_[np.ones(80), frame.w], frame[list(XY)].to_numpy()
    projected = points - matrix @ np.linalg.lstsq(matrix, points, rcond=None)[0]
    places = spatial.distance.cdist(projected, projected).argsort(axis=1).argsort(axis=1)
    near = (places > 0) & (places <= graph.sum(axis=1)[:, None])
    found = sr.graphs.spock("~ w", frame, graph=graph, coords=XY)
    assert_allclose(found.sparse.toarray(), near | near.T)
    triangles = sr.graphs.spock("~ w", frame, graph=graph, coords=XY, neighbors="delaunay")
    assert triangles.sparse.nnz == len(spatial.Delaunay(projected).vertex_neighbor_vertices[1])
    unmoved = sr.graphs.spock("~ 1", frame, graph=graph, coords=XY, neighbors="delaunay")
    assert_allclose(unmoved.sparse.toarray(), graph.toarray())
    for formula, rule in (("~ x + y", "knn"), ("~ x", "delaunay")):
        with pytest.raises(sr.GraphError, match="collapses"):
            sr.graphs.spock(formula, frame, graph=graph, coords=XY, neighbors=rule)


def test_spatial_plus_removes_the_bias_of_a_smooth_confounder():
    frame, graph = irregular(300)
    patterns = np.linalg.eigh(np.diag(graph.sum(axis=1)) - graph.toarray())[1]
    generator, smooth, errors = np.random.default_rng(0), 8 * patterns[:, 1:6].sum(axis=1), []
    for _ in range(8):
        frame["w"] = smooth + 0.25 * generator.normal(size=300)
        frame["v"] = frame.w - 2 * smooth + generator.normal(size=300)
        fits = [
            build("v ~ w", frame, graph=graph, spatial="icar").fit(method="reml")
            for build in (sr.sglmm, sr.spatial_plus)
        ]
        errors.append([fit.params["w"] - 1 for fit in fits])
    plain, plus = np.mean(errors, axis=0)
    assert plain < -0.5
    assert abs(plus) < 0.25
    raised = fits[1].predict(frame.assign(w=frame.w + 1)) - fits[1].fittedvalues
    assert_allclose(raised, fits[1].params["w"])
    with pytest.raises(sr.SpatregError, match="Each of covariates"):
        sr.spatial_plus("v ~ w", frame, graph=graph, covariates="x")


@pytest.mark.slow
def test_the_studies_run_on_their_stated_designs(dataset):
    frame, graph = square(30)
    hidden = confounder(frame.x.to_numpy(), frame.y.to_numpy())
    pattern = (hidden - frame.x - frame.y).to_numpy()
    assert np.corrcoef(frame.x, hidden)[0, 1] == pytest.approx(0.45)
    assert_allclose(graph @ pattern, 4 * np.cos(4 * np.pi / 31) * pattern, atol=1e-12)
    slope = sr.studies.run("filtering", n_datasets=1, n_boot=50).tables["slope"].loc["binary"]
    assert slope.loc["rsr 100 adjusted", "interval"] > slope.loc["rsr 100", "interval"]
    dataset("slovenia")
    study = sr.studies.run("projection", scenarios="rhz_even", n_datasets=3)
    assert_allclose(study.records["rhz x2"], study.records["lm x2"])
    assert "paper" in str(study)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        (["rsr", "--rank", "full"], "RHZ"),
        (["bsf", "--rank", "9"], "9 Moran vectors"),
        (["spock", "--spatial", "leroux"], "projected"),
        (["esf", "--select", "ttest"], "ttest"),
    ],
)
def test_the_command_fits_the_remedies(options, text, capsys):
    formula = "SID74 ~ I(NWBIR74 / BIR74) + offset(log(BIR74))"
    assert main(["fit", "nc_sids", formula, "--family", "poisson", "--model", *options]) == 0
    assert text in capsys.readouterr().out


def test_spatial_plus_is_not_changed_by_recoding_or_by_splitting_rows(counties):
    frame = counties.assign(z=counties.NWBIR74 / counties.BIR74, b=counties.BIR74 > 2000)

    def fit(data, **arguments):
        formula = "SID74 ~ z * b + offset(log(BIR74))"
        return sr.spatial_plus(formula, data, family="poisson", spatial="icar", **arguments).fit(
            method="ml"
        )

    plain = fit(frame)
    assert_allclose(
        fit(frame.assign(z=frame.z + 10)).params[["z", "z:b"]],
        plain.params[["z", "z:b"]],
        atol=1e-3,
    )
    halves = pd.concat(
        [frame.assign(SID74=frame.SID74 // 2), frame.assign(SID74=-(-frame.SID74 // 2))]
    )
    assert_allclose(
        fit(halves.assign(BIR74=halves.BIR74 / 2), area="NAME").params, plain.params, atol=1e-3
    )
    assert len(plain.predict(frame[["z", "b", "BIR74"]][:2], conditional=False)) == 2


def test_islands_do_not_use_up_the_smoothers_rank():
    frame, graph = mapped(
        "gaussian", sparse.csr_array(sparse.block_diag([square(12)[1], np.zeros((30, 30))]))
    )
    frame.loc[:143, "w"] += 10 * square(12)[0].x
    trends = sr.spatial_plus("v ~ w", frame, graph=graph, rank=20).bound.trends[:, 1]
    assert np.corrcoef(trends[:144], square(12)[0].x)[0, 1] > 0.98
    assert np.ptp(trends[144:]) < 1e-12


def test_rows_of_one_area_count_once_in_the_confounding_test(counties):
    single, thrice = sr.confounding_test("~ BIR74", counties, seed=1), pd.concat([counties] * 3)
    for arguments in ({}, {"area": "NAME"}):
        repeated = sr.confounding_test("~ BIR74", thrice, seed=1, **arguments)
        assert repeated.pvalue == pytest.approx(single.pvalue)
        assert repeated.permutation_pvalue == single.permutation_pvalue
    by_name = sr.graphs.spock("~ BIR74", thrice, area="NAME")
    assert by_name.n_edges == sr.graphs.spock("~ BIR74", counties).n_edges
