"""Formulas in saved fits: NumPy's functions, and those that 0.1.0 read in its own way."""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spatreg as sr
from tests.saving.cases import simulated

FOLDER = Path(__file__).with_name("first_rules")
REPORTED = json.loads((FOLDER / "reported.json").read_text())


@pytest.mark.parametrize("name", REPORTED)
def test_a_fit_of_the_first_release_keeps_its_numbers_and_says_if_they_are_wrong(name, tmp_path):
    file = FOLDER / f"{name}.spatreg"
    for _ in ("as it was written", "saved again"):
        warning = pytest.warns(sr.SpatregWarning, match="did not give .* its meaning in R")
        with nullcontext() if name == "baselines" else warning:  # Baselines change no model.
            loaded = sr.load(file)
        assert loaded.params.to_dict() == pytest.approx(REPORTED[name]["params"])
        new = loaded.augment()[:4]
        assert_allclose(loaded.predict(new.assign(a=-new["a"])), REPORTED[name]["predicted"])
        file = tmp_path / "again.spatreg"
        loaded.save(file)


@pytest.mark.parametrize(
    "terms",
    [
        "np.where(x > 0, x, 0) + np.power(E, 2) + np.clip(x, -1, 1) + I(np.e^x)",
        "np.select([x < 0, x < 1], [0, x], default=1) + C(np.digitize(x, np.array([-0.5, 0.5])))",
        "arctan(x) + numpy.hypot(x, E) + I(x * numpy.pi^(1 + 1)) + C(group, contr.treatment)",
    ],
)
def test_numpys_row_wise_functions_are_saved_under_any_name(terms, reloaded):
    arctan, numpy = np.arctan, np  # noqa: F841
    frame = simulated("areas").dropna()
    result = sr.glm(f"level ~ {terms}", frame).fit()
    loaded = reloaded(result)
    assert loaded.params.equals(result.params)
    assert_array_equal(loaded.predict(frame[:3]), result.predict(frame[:3]))


def test_numpy_under_another_name_is_held_to_the_same_functions(tmp_path):
    numpy = np  # noqa: F841
    result = sr.glm("level ~ numpy.cumsum(x)", simulated("areas").dropna()).fit()
    with pytest.raises(sr.FormulaError, match=r"cannot be saved.*numpy\.cumsum"):
        result.save(tmp_path / "fit")
