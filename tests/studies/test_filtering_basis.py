"""The filtering study uses the paper's basis, and keeps an older checkpoint's apart."""

import json
from unittest.mock import Mock

import pytest

import spatreg as sr
from spatreg import studies
from spatreg.studies import filtering
from spatreg.studies.scenarios import square
from tests.fields import mapped


def old_record(dataset, estimate):
    """As release 0.1.0 wrote it, but with two of its models only."""
    values = {"estimate": estimate, "low": 0.5, "high": 9.0, "error": 3.0, "doubtful": 0.0}
    models = ("logistic", "rsr 100")
    figures = {f"{model} {key}": value for model in models for key, value in values.items()}
    return {"scenario": "binary", "dataset": dataset, **figures}


def test_an_older_checkpoint_opens_and_is_not_mixed(tmp_path, monkeypatch):
    header = {"spatreg_study": 1, "study": "filtering", "n_boot": 1000, "seed": 0}
    file = tmp_path / "study.jsonl"
    lines = [header, old_record(0, 7.0), old_record(1, 8.0)]
    file.write_text("".join(json.dumps(line) + "\n" for line in lines))
    with pytest.warns(sr.InputWarning, match="2 data sets that rsr fitted with ngspatial's"):
        old = studies.run("filtering", n_datasets=2, checkpoint=file).tables["slope"]
    assert old.loc["binary", "median"].to_dict() == {"logistic": 7.5, "rsr 100": 7.5}

    def quick_fits(arguments, *_):
        fit = sr.glm("z ~ x", family="binomial", **arguments).fit()
        return [("logistic", fit), ("rsr 100", fit)]

    monkeypatch.setattr(filtering, "_fits", quick_fits)
    with pytest.warns(sr.InputWarning, match="rows that end in 'weighted'"):
        resumed = studies.run("filtering", n_datasets=3, checkpoint=file, n_jobs=1)
    assert resumed.tables["slope"].loc["binary", "median"].to_dict() == {
        "logistic": 7.0,
        "rsr 100": pytest.approx(resumed.records["rsr 100 estimate"].iloc[2]),
        "rsr 100 weighted": 7.5,
    }
    assert "rsr 100 weighted" in str(resumed)


@pytest.mark.filterwarnings("ignore::spatreg.SpatregWarning")
def test_the_restricted_basis_is_orthogonal_to_the_covariate_itself(monkeypatch):
    for slow in ("autologistic", "copcar", "sglmm"):
        monkeypatch.setattr(filtering, slow, Mock())
    frame, graph = mapped("binary", square(11)[1])
    arguments = {"data": frame.rename(columns={"v": "z", "w": "x"}), "graph": graph}
    fit = next(fit for name, fit in filtering._fits(arguments, 0, 0) if name == "rsr 100")
    assert (frame.w @ fit.basis).abs().max() < 1e-8
