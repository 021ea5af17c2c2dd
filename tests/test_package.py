import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import spatreg as sr


def test_importing_loads_no_dependency():
    code = "import sys, spatreg; print({'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_exists():
    assert [name for name in sr.__all__ if not hasattr(sr, name)] == []


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.rst").read_text(encoding="utf-8")
    listed = set(re.findall(r"^\.\. auto\w+:: (?:spatreg\.)?(\w+)", page, re.MULTILINE))
    assert {*sr.__all__, *sr.families.__all__, *sr.priors.__all__} - listed == {"Family", "Prior"}


def test_every_path_in_a_released_reference_still_imports():
    paths = Path(__file__).with_name("released_paths.txt").read_text(encoding="utf-8").split()
    assert "spatreg.results.chains.ChainResults" in paths
    for path in paths:
        assert pkgutil.resolve_name(path).__name__.endswith(path.rpartition(".")[2])


@pytest.mark.slow
def test_compiling_is_announced_once_and_loading_from_disk_is_not(tmp_path):
    code = "from spatreg.linalg import functions as f; f.exp([1.0]); f.polygammas([1.0])"
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, check=True
        )
        for _ in range(2)
    )
    assert first.stderr.count(b"spatreg is compiling") == 1
    assert first.stdout == second.stdout == second.stderr == b""
