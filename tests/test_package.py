import ast
import re
import subprocess
import sys
from pathlib import Path

import spatreg as sr

LAYERS = ["synonyms", "errors", "priors", "linalg", "families", "dependence", "inference"]


def test_importing_loads_no_dependency():
    code = "import sys, spatreg; print({'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_exists():
    assert [name for name in sr.__all__ if not hasattr(sr, name)] == []


def test_the_numerics_import_only_lower_layers_and_never_pandas():
    for depth, layer in enumerate(LAYERS, start=1):
        for file in Path(sr.__file__).parent.glob(f"{layer}/**/*.py"):
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    root, *rest = (getattr(node, "module", None) or node.names[0].name).split(".")
                    assert root != "pandas", file
                    assert root != "spatreg" or rest[0] in LAYERS[:depth], file


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.rst").read_text(encoding="utf-8")
    listed = set(re.findall(r"^\.\. auto\w+:: (?:spatreg\.)?(\w+)", page, re.MULTILINE))
    assert {*sr.__all__, *sr.families.__all__, *sr.priors.__all__} - listed == {"Family", "Prior"}
