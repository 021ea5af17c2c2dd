"""The remedies against other software's results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.multivariate.cancorr import CanCorr

import spatreg as sr

FORMULA = "O ~ SEc + offset(log(E))"
# The (mean, sd) of the intercept and the slope. The first two are from PyMC 5.28.5 with nutpie,
# and the others from ngspatial 1.2-2, sparse.sglmm(method = "RSR" or "BSF", attractive = 50).
POSTERIORS = {
    "rhz": (sr.rsr, {"rank": "full"}, "slovenia194", (0.12169, 0.0234), (-0.11455, 0.02412)),
    "spock": (sr.spock, {}, "slovenia", (0.13611, 0.02229), (-0.10902, 0.02615)),
    "rsr": (sr.rsr, {"rank": 50}, "slovenia194", (0.12014, 0.02443), (-0.10294, 0.02459)),
    "bsf": (sr.bsf, {"rank": 50}, "slovenia194", (0.13156, 0.02101), (-0.06307, 0.03212)),
}
# Hughes (2014), The R Journal 6(2): each estimate and its 95% interval.
INFANT = [
    [-5.435, -5.621, -5.25],
    [8.821, 7.552, 10.05],
    [0.004184, 0.002864, 0.005545],
    [-0.003792, -0.00487, -0.002678],
    [-0.5532, -0.9843, -0.126],
    [-0.0756, -0.08776, -0.06374],
    [-0.02867, -0.04335, -0.01398],
]


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
@pytest.mark.parametrize("name", POSTERIORS)
def test_slovenia(dataset, name, method):
    build, arguments, source, *moments = POSTERIORS[name]
    slovenia, (means, sds) = dataset(source), np.transpose(moments)
    model = build(FORMULA, slovenia.data, graph=slovenia.graph, family="poisson", **arguments)
    result = model.fit(method=method, seed=1)
    assert np.abs((result.params - means) / sds).max() < 0.15
    assert result.bse["SEc"] == pytest.approx(sds[1], rel=0.1)


def test_infant_mortality(dataset):
    infant, (means, low, high) = dataset("infant"), np.transpose(INFANT)
    terms = "I(low_weight / births) + black + hispanic + gini + affluence + stability"
    formula = f"deaths ~ {terms} + offset(log(births))"
    result = sr.rsr(formula, infant.data, graph=infant.graph, family="poisson").fit()
    assert np.abs((result.params - means) / result.bse).max() < 0.5
    assert_allclose(result.conf_int().diff(axis=1)[1], high - low, rtol=0.05)


def test_the_projected_graph_and_the_canonical_correlation(dataset):
    towns = dataset("slovenia").data  # R: cancor, and RASCO 0.0.5's spock.
    assert sr.confounding_test(FORMULA, towns).correlation == pytest.approx(0.6723121, abs=1e-7)
    graph = sr.graphs.spock(FORMULA, towns)
    assert sr.graphs.report(graph).n_edges == 664
    direct = sr.sglmm(FORMULA, towns, graph=graph, family="poisson", spatial="leroux")
    result = sr.spock(FORMULA, towns, family="poisson", spatial="leroux").fit()
    assert_allclose(result.params, direct.fit().params)
    shared = (graph.sparse.toarray() * sr.graphs.contiguity(towns).sparse.toarray()).sum() / 2
    assert result.agreement.to_dict() == {"sensitivity": shared / 499, "recall": shared / 664}


def test_wilks_test_agrees_with_statsmodels_and_with_permutations():
    frame = sr.studies.scenarios.irregular(60)[0]
    frame[["a", "b", "c"]] = np.random.default_rng(1).normal(size=(60, 3))
    frame["a"] += frame.x
    test = sr.confounding_test("~ a + b + c", frame, coords=("x", "y"), permutations=2000, seed=1)
    peer = CanCorr(frame[["x", "y"]], frame[["a", "b", "c"]])
    wilks = peer.corr_test().stats_mv.loc["Wilks' lambda"].astype(float)
    assert_allclose(test.correlations, peer.cancorr)
    assert_allclose([test.wilks, *test.df, test.statistic, test.pvalue], wilks)
    single = sr.confounding_test("~ b", frame, coords=("x", "y"), permutations=2000, seed=1)
    assert single.permutation_pvalue == pytest.approx(single.pvalue, abs=0.035)
    with pytest.raises(sr.DataError, match="needs a covariate"):
        sr.confounding_test("~ 1", frame, coords=("x", "y"))


def test_one_table_and_one_plot_show_every_slope(dataset):
    towns = {"formula": FORMULA, "data": dataset("slovenia").data, "family": "poisson"}
    fits = {
        "GLM": sr.glm(**towns).fit(),
        "SGCRM": sr.sgcrm(**towns).fit(n_boot=200, seed=1),
        "ICAR": sr.sglmm(**towns, spatial="icar").fit(),
        "RHZ": sr.rsr(**towns, rank="full").fit(),
        "HH": sr.rsr(**towns).fit(),
        "BSF": sr.bsf(**towns).fit(),
        "SPOCK": sr.spock(**towns).fit(),
    }
    table, slopes = sr.compare(fits), [fit.params["SEc"] for fit in fits.values()]
    assert table["SEc"].tolist() == slopes
    assert table["SEc_se"].tolist() == [fit.bse["SEc"] for fit in fits.values()]
    (ax,) = sr.plot_forest(fits).axes
    assert [label.get_text() for label in ax.get_yticklabels()] == list(fits)
    assert ax.lines[-1].get_xdata().tolist() == slopes
    assert_allclose(ax.collections[0].get_segments()[2][:, 0], fits["ICAR"].conf_int().loc["SEc"])
    inflation = [fit.variance_inflation["SEc"] for fit in fits.values()]
    assert_allclose(inflation, (table["SEc_se"] / table.loc["GLM", "SEc_se"]) ** 2)
    assert len(fits["SPOCK"].plot_projection().axes) == 2
    titles = [ax.get_title()[:9] for ax in fits["HH"].plot_basis([2, 50]).axes]
    assert titles == ["Vector 2:", "Vector 50"]
    for call in (fits["ICAR"].plot_basis, fits["BSF"].adjusted, fits["HH"].plot_projection):
        with pytest.raises(sr.NotAvailableError, match=r"sr\."):
            call()
