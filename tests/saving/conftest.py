import pytest

import spatreg as sr


@pytest.fixture
def reloaded(tmp_path):
    def reload(result):
        result.save(tmp_path / "fit.spatreg")
        return sr.load(tmp_path / "fit.spatreg")

    return reload
