"""Summaries and checks say what is so, and their remedies are open to the model."""

import re
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatreg as sr
from spatreg.inference.evidence.sparse.mode import NoModeError
from spatreg.studies.scenarios import square
from tests.fields import covariance, gls, mapped
from tests.saving.cases import HERE


def finding(result, name):
    return {found.name: found for found in result.check().findings}[name]


def test_a_mix_of_one_leaves_the_independent_part_to_the_residual():
    frame, graph = mapped("gaussian")
    result = sr.sglmm("v ~ w", frame, graph=graph, spatial=sr.BYM2(mix=1)).fit(method="reml")
    assert result.dependence["mix"] == 1
    field = covariance("bym2", graph, result.dependence)
    coefficients, _, likelihoods, effects, _ = gls(frame, field, result.family_params["scale"])
    assert_allclose(result.params, coefficients, rtol=1e-6)
    assert_allclose(result.spatial_effect, effects, atol=1e-6)
    assert result.llf == pytest.approx(likelihoods["reml"])


def test_the_gaussian_default_field_keeps_its_mix_and_does_not_warn_against_itself(tmp_path):
    frame, graph = mapped("gaussian")
    for model in (sr.sglmm, sr.spatial_plus):
        posterior = model("v ~ w", frame, graph=graph).fit()
        assert posterior.check().ok
        assert "mix" in posterior.dependence_conf_int().index
        assert finding(posterior, "identification").message in posterior.summary().notes
        posterior.save(tmp_path / "fit")
        assert str(sr.load(tmp_path / "fit").summary()) == str(posterior.summary())


def test_no_mean_is_printed_beyond_its_interval():
    frame, graph = mapped("gaussian", spread=1e-3)
    result = sr.sglmm("v ~ w", frame, graph=graph).fit()
    assert result.dependence["tau"] > result.dependence_conf_int().loc["tau", 1]
    table = result.summary().parameters
    assert table["mean"].isna().to_dict() == {"tau": True, "mix": False, "scale": False}
    assert "omits a mean" in finding(result, "long_tail").message


def test_a_few_outliers_are_named_and_many_are_overdispersion():
    frame, graph = mapped(graph=square(21)[1], spread=0.9)
    frame.index += 1000

    def fit(outliers):
        data = frame.assign(E=1.0)
        data.loc[outliers, ["E", "v"]] = 1e-3, 3
        model = sr.sglmm(
            "v ~ w + offset(log(E))", data, graph=graph, family="poisson", spatial=sr.BYM2(mix=0.7)
        )
        return model.fit(method="ml")

    few = fit([1005, 1300])
    assert (few.resid_pearson**2).sum() > 2 * (few.nobs - few.edf)
    assert finding(few, "overdispersion").ok
    assert set(re.findall(r"1\d{3}", finding(few, "outliers").message)) == {"1005", "1300"}
    assert finding(few, "outliers").message in few.summary().notes
    assert not finding(fit(frame.index[::40]), "overdispersion").ok


@pytest.fixture(scope="module")
def wavy():
    """Counts on a lattice, with a pattern too fine for a few smooth vectors."""
    frame, graph = square(12)
    mean = np.exp(2 + np.sin(12 * frame["x"]) * np.sin(12 * frame["y"]))
    frame["v"] = np.random.default_rng(0).poisson(mean)
    return {"formula": "v ~ x", "data": frame, "graph": graph, "family": "poisson"}


def test_only_a_fixed_parameter_is_to_be_freed(wavy):
    fixed = sr.sglmm(**wavy, spatial=sr.CAR(tau=1e4)).fit(method="ml")
    assert finding(fixed, "dependence").remedy.startswith("Leave tau free")
    shrunk = sr.sglmm(**wavy, spatial="icar", priors={"tau": sr.priors.LogNormal(9, 0.01)}).fit()
    remedy = finding(shrunk, "dependence").remedy
    assert "free" not in remedy
    assert "spatial='leroux'" in remedy
    for model in (sr.rsr, sr.bsf):
        assert "raise rank" in finding(model(**wavy, rank=2).fit(), "dependence").remedy


def test_a_hurdle_s_presence_is_advised_by_its_own_arguments():
    frame, graph = mapped(level=0)
    frame["g"] = (frame.v > 0) & (frame.a < 12)
    model = sr.hurdle("v ~ w", frame, zero="~ g", graph=graph, spatial="icar")
    with pytest.warns(sr.ConvergenceWarning) as caught:
        model.fit()
    assert any("Normal(0, 2), with zero_priors=." in str(each.message) for each in caught)


def test_a_likelihood_fit_is_told_that_priors_need_another_method(monkeypatch):
    """Under separation, rounding decides whether the search fails or ends far out and warns."""
    monkeypatch.setattr("spatreg.models.latent.optimise", Mock(side_effect=NoModeError))
    frame, graph = mapped()
    frame = frame.assign(g=frame.a < 5, v=frame.v * (frame.a >= 5))
    model = sr.sglmm("v ~ g", frame, graph=graph, family="poisson", spatial="icar")
    with pytest.raises(sr.DataError, match="with priors= and method='laplace'"):
        model.fit(method="ml")


def test_excess_zeros_lead_to_families_that_the_model_has(wavy):
    frame = wavy["data"]
    data = frame.assign(v=frame.v * (np.arange(len(frame)) % 5 > 0))
    shared = wavy | {"data": data}
    remedy = finding(sr.esf(**shared).fit(), "zeros").remedy
    assert remedy == "Try family='negbinomial', sr.hurdle, or sr.sgcrm with 'zinb'."
    shared["family"] = sr.families.NegativeBinomial(theta=20)
    for result in (sr.esf(**shared).fit(), sr.bsf(**shared, rank=5).fit()):
        assert "family=" not in finding(result, "zeros").remedy


def test_a_weighted_basis_is_declared(wavy):
    def declared(result):
        return any("weighted=False" in note for note in result.summary().notes)

    default = sr.rsr(**wavy | {"formula": "v ~ x + I(y^2)"}, rank=5).fit()
    assert declared(default)
    assert declared(default.adjusted())
    assert declared(sr.load(HERE / "version1" / "rsr.spatreg"))
    assert not declared(sr.rsr(**wavy, rank=5, weighted=False).fit())
    assert not declared(sr.rsr(**wavy, rank="full").fit())
    assert not declared(sr.rsr(**wavy | {"family": "gaussian"}, rank=5).fit())


def test_the_projection_s_figure_names_its_shares_rightly():
    result = sr.load(HERE / "version1" / "spock.spatreg")
    figure = result.plot_projection()
    shared, own = (len(lines.get_segments()) for lines in figure.axes[1].collections[:2])
    title = figure.legends[0].get_title().get_text()
    assert f"{shared / (shared + own):.0%} of those after (precision)" in title
    assert "recall" not in title
    assert result.agreement["recall"] == pytest.approx(shared / (shared + own))
