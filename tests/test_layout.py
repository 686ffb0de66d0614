import ast
import subprocess
import sys
import tomllib

from helpers import ROOT


def test_no_kernel_takes_more_than_ten_arguments():
    trees = [ast.parse(path.read_text()) for path in (ROOT / "rankrl/_kernels").rglob("*.py")]
    functions = [x for tree in trees for x in ast.walk(tree) if isinstance(x, ast.FunctionDef)]
    assert 5 < max(len(function.args.args) for function in functions) <= 10


def test_every_package_goes_into_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = "rankrl", "agents", "envs", "experiments"
    files = (
        path for x in folders for kind in ("py", "js") for path in (ROOT / x).rglob(f"*.{kind}")
    )
    found = [path.parent.relative_to(ROOT) for path in files]
    names = {".".join(("rankrl", *path.parts)).replace("rankrl.rankrl", "rankrl") for path in found}
    assert names == set(listed)


def test_slow_libraries_load_only_when_used():
    code = "import sys, rankrl.experiments._cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"matplotlib", "scipy.stats", "arviz_stats", "jinja2", "distributed"} & set(loaded)


def test_importing_leaves_the_garbage_collector_as_it_was():
    state = "print(gc.isenabled(), gc.get_freeze_count() > 1000, gc.get_threshold())"
    for before in "pass", "gc.disable(); gc.freeze()":
        code = f"import gc; {before}; {state}; import rankrl; {state}"
        lines = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).splitlines()
        assert lines[0] == lines[1]
