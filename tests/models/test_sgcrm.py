import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import spatreg as sr
from tests.simulated import F, areal_correlation, sample


def test_gaussian_bootstrap_has_the_sandwich_covariance():
    frame, graph = sample("gaussian", sr.CAR(0.9))
    result = sr.sgcrm("v ~ w", frame, graph=graph).fit(n_boot=40_000, calibrate=False, seed=1)
    hat = np.linalg.pinv(sm.add_constant(frame.w))
    correlation = areal_correlation("car", graph, result.dependence["rho"])
    expected = result.family_params["scale"] * hat @ correlation @ hat.T
    assert_allclose(result.cov_params(), expected, atol=0.02 * expected.max())


def test_poisson_bootstrap_against_a_plain_loop():
    frame, graph = sample("poisson", sr.CAR(0.95), size=80)
    model = sr.sgcrm("v ~ w", frame, graph=graph, family="poisson")
    result = model.fit(n_boot=20_000, calibrate=False, seed=1)
    correlation = areal_correlation("car", graph, result.dependence["rho"])
    fields = np.random.default_rng(0).multivariate_normal(np.zeros(80), correlation, 1000)
    counts = stats.poisson(result.fittedvalues).ppf(special.ndtr(fields))
    exog = sm.add_constant(frame.w.to_numpy())
    loop = np.array([sm.GLM(y, exog, sm.families.Poisson()).fit().params for y in counts])
    for ours, theirs in zip(result.bootstrap_params.to_numpy().T, loop.T, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 0.001


def test_failed_replicates_are_counted_and_kept_as_nan():
    frame, graph = sample("binomial", size=14, level=0.0)
    with pytest.warns(sr.ConvergenceWarning, match="separated"):
        result = sr.sgcrm("v ~ w", frame, graph=graph, family="binomial", copula=sr.CAR(0.95)).fit(
            calibrate="copula", seed=1
        )
    failed = result.bootstrap_params.isna().any(axis=1)
    assert len(failed) == 2000
    assert f"{failed.sum():,} separated" in " ".join(str(result.summary()).split())


def test_the_default_copula_follows_the_geometry(counties):
    points = counties.set_geometry(counties.representative_point())
    names = [sr.sgcrm("SIDR74 ~ 1", data).fit(n_boot=0).copula.name for data in (counties, points)]
    assert names == ["car", "exponential"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_boot": -1}, "n_boot must be"),
        ({"n_boot": 1}, "n_boot"),
        ({"n_boot": 10**9}, "Lower n_boot"),
        ({"residuals": "raw"}, "residuals must be one of 'deviance', 'pearson'"),
        ({"calibrate": "no"}, "True or False"),
        ({"seed": 1.5}, "seed must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_options(counties, options, message):
    with pytest.raises(sr.SpatregError, match=message):
        sr.sgcrm("SIDR74 ~ 1", counties).fit(**options)


def test_an_unknown_keyword_is_an_error(counties):
    with pytest.raises(TypeError, match="famly"):
        sr.sgcrm("SIDR74 ~ 1", counties, famly="poisson")


class TestSimulate:
    def test_margins_and_dependence(self):
        frame, graph = sample(size=30)
        frame.index = frame.index + 100
        model = {"family": F.NegativeBinomial(theta=2), "copula": sr.Leroux(0.9), "graph": graph}
        params = pd.Series({"w": 0.3, "Intercept": 4})
        draws = sr.simulate("~ w + offset(x)", frame, params=params, n=20_000, seed=1, **model)
        mean = np.exp(4 + 0.3 * frame.w + frame.x)
        assert draws.index.equals(frame.index)
        assert_allclose(draws.mean(axis=1), mean, rtol=0.025)
        assert_allclose(draws.var(axis=1), mean + mean**2 / 2, rtol=0.08)
        spearman = 6 / np.pi * np.arcsin(areal_correlation("leroux", graph, 0.9) / 2)
        assert_allclose(draws.T.corr("spearman"), spearman, atol=0.035)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"copula": "leroux"}, r"sr.Leroux\(lambda_=...\)"),
            ({"family": "gaussian"}, r"Gaussian\(scale=...\)"),
            ({"family": "ordinal", "params": [1]}, r"Ordinal\(thresholds=...\)"),
            ({"params": [1]}, "one number for each of 'Intercept', 'w'"),
            ({"params": [1, 1e6]}, "no valid mean"),
        ],
    )
    def test_everything_must_be_given(self, options, message):
        frame, graph = sample()
        with pytest.raises(sr.SpatregError, match=message):
            sr.simulate(
                "~ w", frame, graph=graph, **{"params": [1, 0], "family": "poisson", **options}
            )
