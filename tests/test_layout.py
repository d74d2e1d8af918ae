import ast
from pathlib import Path

import gridsync_plugin as gs

LAYERS = ["grid", "solvers", "adapters", "analysis"]
PACKAGE = Path(gs.__file__).parent


def imports(path):
    """Yield each imported module as a list of names, from the package's top if it is ours."""
    folder = list(path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((False, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = folder[: len(folder) + 1 - node.level] if node.level else []
            yield node.level > 0, base + (node.module or node.names[0].name).split(".")


def test_imports_run_one_way():
    for rank, layer in enumerate(LAYERS):
        for path in (PACKAGE / layer).rglob("*.py"):
            ours = {names[0] for is_ours, names in imports(path) if is_ours}
            assert ours <= set(LAYERS[: rank + 1]), path


def test_only_its_adapter_imports_a_host():
    for path in PACKAGE.rglob("*.py"):
        hosts = {names[0] for is_ours, names in imports(path) if not is_ours} & {
            "pandapower",
            "pypsa",
        }
        assert hosts <= {path.parent.name}, path
