import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import spatreg as sr
from spatreg.studies.scenarios import irregular
from tests.fields import mapped, options

GRAPH = irregular(200)[1]


@pytest.fixture(scope="module")
def spectrum():
    away = np.eye(200) - 1 / 200
    values, vectors = np.linalg.eigh(away @ GRAPH @ away)
    return vectors[:, values > 1e-9][:, ::-1]


def test_stepwise_starts_from_chuns_count_and_ends_where_no_step_is_left(spectrum):
    frame, _ = mapped("gaussian", GRAPH)
    result = sr.esf("v ~ w", frame, graph=GRAPH).fit()
    strength, positive = (sr.moran_test(frame.v, graph=GRAPH).z + 0.6) ** 0.1742, spectrum.shape[1]
    count = round(
        positive / (1 + np.exp(2.148 - 6.1808 * strength / positive**0.1298 + 3.3534 / strength))
    )
    chosen = list(result.basis.columns - 1)
    assert f"{len(chosen)} of {count}" in str(result.summary())

    def pvalues(columns):
        return sm.OLS(frame.v, np.c_[np.ones(200), frame.w, spectrum[:, columns]]).fit().pvalues

    assert pvalues(chosen)[2:].max() < 0.2
    assert min(pvalues([*chosen, j]).iloc[-1] for j in range(count) if j not in chosen) > 0.19


def test_the_screen_is_a_two_sample_t_test(spectrum):
    frame, _ = mapped("binary", GRAPH, spread=1.5)
    result = sr.esf("v ~ w", frame, graph=GRAPH, family="binomial").fit(select="ttest")
    pvalues = stats.ttest_ind(spectrum[frame.v == 1], spectrum[frame.v == 0]).pvalue
    assert list(result.basis.columns - 1) == list(np.flatnonzero(pvalues < 0.1))
    assert_allclose(
        result.basis_moran, [sr.moran_test(v, graph=GRAPH).statistic for v in result.basis.T.values]
    )


def test_filtering_until_the_dependence_is_gone():
    frame, _ = mapped("poisson", GRAPH)
    model = sr.esf("v ~ w", frame, graph=GRAPH, family="poisson")
    result, sooner = model.fit(select="dependence"), model.fit(select="dependence", alpha=0.01)
    assert sr.moran_test(sr.glm("v ~ w", frame, graph=GRAPH, family="poisson").fit()).pvalue < 0.01
    assert 0.01 <= sr.moran_test(sooner).pvalue < 0.5 <= sr.moran_test(result).pvalue
    assert set(sooner.basis) < set(result.basis)
    left = frame.assign(r=result.resid_standardized)
    assert sr.sgcrm("r ~ 1", left, graph=GRAPH).fit(n_boot=0).dependence["rho"] < 0.1


@pytest.mark.parametrize("select", ["stepwise", "ttest", "dependence"])
def test_the_fit_is_the_glm_with_the_chosen_vectors(select):
    frame, _ = mapped("poisson", GRAPH)
    frame.loc[3, "v"] = np.nan
    result = sr.esf("v ~ w", frame, graph=GRAPH, family="poisson", missing="drop").fit(
        select=select
    )
    matrix = np.c_[np.ones(200), frame.w, result.basis]
    peer = sm.GLM(frame.v.to_numpy(), matrix, sm.families.Poisson(), missing="drop").fit()
    assert_allclose(np.r_[result.params, result.filter_params], peer.params, atol=1e-7)
    assert_allclose(result.bse, peer.bse[:2], rtol=1e-5)
    assert_allclose(result.aic, peer.aic)
    assert_allclose(result.spatial_effect, matrix[:, 2:] @ peer.params[2:], atol=1e-7)
    ours = result.get_prediction(frame).summary_frame()
    theirs = peer.get_prediction(matrix).summary_frame()
    assert_allclose(ours[theirs.columns], theirs, rtol=1e-5)
    assert result.augment()["spatial_effect"].notna().sum() == 199


@pytest.mark.parametrize("family", ["binomial", "negbinomial", "gamma", "beta"])
def test_other_families_gain_from_the_filter(family):
    frame, _ = mapped(family, GRAPH)
    result = sr.esf("v ~ w", frame, graph=GRAPH, **options(family)).fit()
    assert result.aic < sr.glm("v ~ w", frame, **options(family)).fit().aic


def test_an_empty_filter_is_the_glm(counties):
    result = sr.esf("SIDR74 ~ 1", counties).fit(select="ttest", alpha=1e-12)
    assert_allclose(result.params, counties.SIDR74.mean())
    assert (result.spatial_effect == 0).all()
    assert "Spatial effect" in result.plot_map().get_title()
