import ast
import subprocess
import sys
import tomllib

import pytest

from helpers import ROOT

FORBIDDEN = {
    "rankrl": ("rankrl.agents", "rankrl.envs", "rankrl.experiments"),
    "agents": ("rankrl.envs", "rankrl.experiments"),
    "envs": ("rankrl.agents", "rankrl.experiments"),
    "rankrl/_kernels": ("pandas", "rankrl._tables", "rankrl._goals"),
}


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_run_one_way(folder):
    imported = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {prefix + alias.name for alias in node.names}
    assert "numpy" in imported
    assert not [name for name in imported if name.startswith(FORBIDDEN[folder])]


def test_every_package_goes_into_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = "rankrl", "agents", "envs", "experiments"
    found = [
        path.parent.relative_to(ROOT) for x in folders for path in (ROOT / x).rglob("__init__.py")
    ]
    names = {".".join(("rankrl", *path.parts)).replace("rankrl.rankrl", "rankrl") for path in found}
    assert names == set(listed)


def test_slow_libraries_load_only_when_used():
    code = "import sys, rankrl.experiments._cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"matplotlib", "scipy.stats", "arviz_stats", "jinja2", "distributed"} & set(loaded)
