"""Each family against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import spatreg as sr
from tests.simulated import F, sample

L, S = sm.families.links, sm.families
FORMULA = "v ~ w + y + offset(x / 4)"
pytestmark = pytest.mark.filterwarnings("ignore:The .* link function does not respect")


def exog(frame):
    return sm.add_constant(frame[["w", "y"]])


@pytest.mark.parametrize(
    ("truth", "peer", "trials"),
    [
        ("gaussian", lambda: S.Gaussian(), None),
        ("gamma", lambda: S.Gaussian(L.Log()), None),
        ("poisson", lambda: S.Poisson(), None),
        ("poisson", lambda: S.Poisson(L.Identity()), None),
        ("negbinomial", lambda: S.NegativeBinomial(alpha=0.4), None),
        ("gamma", lambda: S.Gamma(L.Log()), None),
        ("gamma", lambda: S.Gamma(L.Identity()), None),
        ("gamma", lambda: S.Gamma(), None),
        *(
            ("binomial", lambda link=link: S.Binomial(link()), trials)
            for link in (L.Logit, L.Probit, L.CLogLog)
            for trials in (None, 12)
        ),
    ],
)
def test_against_statsmodels_glm(truth, peer, trials):
    frame, _ = sample(truth, trials=trials)
    ours = sr.glm(FORMULA, frame, family=peer(), trials=trials).fit()
    y = frame.v if trials is None else np.c_[frame.v, trials - frame.v]
    theirs = sm.GLM(y, exog(frame), peer(), offset=frame.x / 4).fit(tol=1e-14, maxiter=500)
    for member in ("params", "bse", "pvalues", "fittedvalues", "resid_pearson", "resid_deviance"):
        assert_allclose(getattr(ours, member), getattr(theirs, member), rtol=1e-5, atol=1e-6)
    assert_allclose(ours.conf_int(0.1), theirs.conf_int(0.1), atol=1e-6)
    room = theirs.scale * (1 - theirs.get_hat_matrix_diag(observed=False))
    assert_allclose(ours.resid_standardized, theirs.resid_deviance / np.sqrt(room), atol=1e-5)
    if (ours.family.name, ours.family.link) != ("gaussian", "log"):  # There its scale differs.
        assert_allclose(ours.llf, theirs.llf)
        assert_allclose(ours.aic, theirs.aic + 2 * ("scale" in ours.family_params))


def maximised(model, start):
    first = model.fit(start, method="bfgs", maxiter=2000, gtol=1e-7, disp=0)
    return model.fit(first.params, method="newton", disp=0)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
class TestByMaximumLikelihood:
    def test_negbinomial(self):
        frame, _ = sample("negbinomial", size=400)
        ours = sr.glm(FORMULA, frame, family="negbinomial").fit()
        theirs = maximised(sm.NegativeBinomial(frame.v, exog(frame), offset=frame.x / 4), None)
        assert_allclose([*ours.params, 1 / ours.family_params["theta"]], theirs.params, atol=1e-6)
        assert_allclose(ours.aic, theirs.aic)

    @pytest.mark.parametrize(("link", "peer"), [("logit", L.Logit), ("cloglog", L.CLogLog)])
    def test_beta(self, link, peer):
        frame, _ = sample("beta", size=400)
        ours = sr.glm("v ~ w + y", frame, family=F.Beta(link)).fit()
        model = BetaModel(frame.v, exog(frame), link=peer())
        theirs = maximised(model, None)
        assert_allclose([*ours.params, *np.log(ours.family_params)], theirs.params, atol=1e-6)
        assert_allclose(ours.aic, theirs.aic)
        model.hess_type = "eim"  # Older releases of statsmodels ignore the argument.
        information = -model.hessian(theirs.params.to_numpy(), observed=False)
        assert_allclose(ours.cov_params(), np.linalg.inv(information)[:3, :3], rtol=1e-5)

    @pytest.mark.parametrize(
        ("name", "peer"),
        [("zip", sm.ZeroInflatedPoisson), ("zinb", sm.ZeroInflatedNegativeBinomialP)],
    )
    def test_zero_inflated(self, name, peer):
        from statsmodels.tools.numdiff import approx_hess

        frame, _ = sample(name, size=400, level=1.5)
        ours = sr.glm(FORMULA, frame, family=name).fit()
        model = peer(frame.v, exog(frame), offset=frame.x / 4)
        theirs = maximised(model, [-1, 1, 0, 0, 0.5][: 4 + (name == "zinb")])
        share, *theta = ours.family_params[::-1]
        estimates = [np.log(share / (1 - share)), *ours.params, *(1 / t for t in theta)]
        assert_allclose(estimates, theirs.params, atol=1e-5)
        assert_allclose(ours.llf, theirs.llf)
        assert_allclose(ours.fittedvalues, theirs.predict(), rtol=1e-5)
        covariance = np.linalg.inv(-approx_hess(theirs.params.to_numpy(), model.loglike))
        assert_allclose(ours.bse, np.sqrt(covariance.diagonal())[1:4], rtol=1e-4)

    @pytest.mark.parametrize("link", ["logit", "probit"])
    def test_ordinal(self, link):
        frame, _ = sample("ordinal", size=400)
        labels = ["none", "mild", "bad", "worst"]
        frame["grade"] = pd.Categorical.from_codes(frame.v, labels, ordered=True)
        ours = sr.glm("grade ~ w + y", frame, family=F.Ordinal(link)).fit()
        model = OrderedModel(frame.grade, frame[["w", "y"]], distr=link)
        theirs = maximised(model, None)
        thresholds = model.transform_threshold_params(theirs.params.to_numpy())[1:-1]
        assert list(ours.params.index) == ["w", "y", "none|mild", "mild|bad", "bad|worst"]
        assert_allclose(ours.params, [*theirs.params[:2], *thresholds], atol=1e-5)
        assert_allclose(ours.bse[:3], theirs.bse[:3], rtol=1e-4)
        assert_allclose(ours.aic, theirs.aic)
        assert list(ours.predict_proba(frame[:3]).columns) == labels
        assert_allclose(ours.predict_proba(), theirs.predict(), atol=1e-5)
        assert_allclose(ours.fittedvalues, theirs.predict() @ np.arange(4), atol=1e-5)


def test_ordinal_fits_ignore_the_codes_the_origin_and_a_missing_intercept():
    frame, graph = sample("ordinal", sr.CAR(0.9))
    frame["side"] = np.where(frame.y > 0, "north", "south")
    moved = frame.assign(w=frame.w + 2000, v=10 * frame.v + 5)
    first, second = (
        sr.sgcrm(formula, data, graph=graph, family="ordinal").fit(n_boot=200, seed=1)
        for formula, data in [("v ~ w + side", frame), ("v ~ w + side", moved)]
    )
    assert_allclose(second.tidy().loc["w"], first.tidy().loc["w"], rtol=1e-3)
    assert_allclose(second.dependence, first.dependence, rtol=1e-5)
    assert list(second.family_params.index) == ["5|15", "15|25", "25|35"]
    assert_allclose(
        sr.glm("v ~ 0 + w", frame, family="ordinal").fit().llf,
        sr.glm("v ~ w", frame, family="ordinal").fit().llf,
    )
    with pytest.raises(sr.SpatregError, match="thresholds"):
        sr.glm("v ~ 0 + side", frame, family="ordinal")


def test_an_ordinal_model_needs_no_covariate():
    frame, graph = sample("ordinal")
    result = sr.sgcrm("v ~ 1", frame, graph=graph, family="ordinal").fit(n_boot=50, seed=1)
    assert_allclose(
        result.predict_proba().iloc[0], frame.v.value_counts(normalize=True).sort_index()
    )


@pytest.mark.parametrize(
    ("family", "response", "message"),
    [
        ("ordinal", lambda f: np.where(f.w > 0, "high", "low"), "ordered=True"),
        ("ordinal", lambda f: f.w, "distinct values"),
        ("beta", lambda f: (f.w > 0) * 0.5, "strictly between 0 and 1"),
        ("zip", lambda f: f.w, "whole numbers"),
    ],
)
def test_a_response_outside_its_family(family, response, message):
    with pytest.raises(sr.DataError, match=message):
        sr.glm("v ~ y", sample()[0].assign(v=response), family=family)


def test_wald_test():
    frame, _ = sample("poisson")
    ours = sr.glm("v ~ w + y", frame, family="poisson").fit().wald_test("w = 0.4, y = 0")
    peer = sm.GLM(frame.v, exog(frame), S.Poisson()).fit(tol=1e-13)
    theirs = peer.wald_test("w = 0.4, y = 0", scalar=True)
    assert_allclose(
        [ours.statistic, ours.pvalue, ours.df], [theirs.statistic, theirs.pvalue, 2], 1e-6
    )


def test_zinb_with_theta_on_its_bound_has_the_errors_of_zip():
    generator = np.random.default_rng(2)
    frame = pd.DataFrame({"w": generator.normal(size=100)})
    frame["v"] = generator.poisson(np.exp(-1 + 0.3 * frame.w))
    wide, narrow = (sr.glm("v ~ w", frame, family=name).fit() for name in ("zinb", "zip"))
    assert_allclose(wide.bse, narrow.bse, rtol=1e-3)


def test_quantile_residuals_stay_finite_far_out(counties):
    result = sr.glm("NWBIR74 ~ AREA", counties, family="poisson").fit()
    assert result.resid_quantile(1).abs().max() == 37
