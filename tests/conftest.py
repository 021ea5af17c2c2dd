import os
from functools import cache

import matplotlib
import pytest

import spatreg as sr

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def dataset():
    """Load a named data set; one that cannot be had is a skip, or a failure where required."""

    @cache
    def load(name):
        try:
            return sr.datasets.load(name)
        except sr.DatasetError as error:
            stop = pytest.fail if os.environ.get("SPATREG_REQUIRE_DATA") else pytest.skip
            stop(str(error))

    return load


@pytest.fixture(scope="session")
def counties(dataset):
    """The North Carolina counties. Shared between tests, so copy before changing."""
    return dataset("nc_sids").data


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
