import re
from xml.etree import ElementTree

import pytest

import spatreg as sr
from tests.simulated import sample

NAME = "<b>50% & $x_1$"


@pytest.fixture(scope="module")
def result():
    frame, graph = sample("negbinomial", sr.CAR(0.9))
    frame = frame.rename(columns={"w": NAME})
    model = sr.sgcrm(f"v ~ `{NAME}`", frame, graph=graph, family="negbinomial")
    return model.fit(calibrate="copula", seed=1)


@pytest.mark.parametrize("form", ["as_text", "as_html", "as_latex"])
def test_every_form_has_the_numbers(result, form):
    text = getattr(result.summary(alpha=0.1), form)()
    numbers = [*result.params, *result.bse, *result.conf_int(0.1)[0], *result.dependence]
    numbers += [*result.dependence_calibrated, *result.dependence_conf_int(0.1)[1]]
    assert [number for number in numbers if f"{number:.4f}" not in text] == []
    assert f"{result.aic_glm:.2f}" in text
    assert f"{result.aic_cop:.2f}" in text


def test_text_fits_a_terminal(result):
    assert max(map(len, str(result.summary()).splitlines())) == 78


def test_names_stay_text(result):
    page = ElementTree.fromstring(result.summary()._repr_html_())
    assert NAME in ["".join(cell.itertext()) for cell in page.iter("th")]
    latex = result.summary().as_latex()
    assert r"50\% \& \$x\_1\$" in latex
    assert not re.search(r"(?<!\\)[%$_]", latex)


def test_tables_are_statsmodels(result):
    assert [len(table) for table in result.summary().tables[1:]] == [3, 3]
