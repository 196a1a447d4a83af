import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = ["grid", "scenarios", "optimizer", "simulator", "reports"]


def imports_of(folder):
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", LAYERS)
def test_each_folder_imports_only_those_before_it(folder):
    used = {f"{name}.".split(".")[1] for name in imports_of(folder) if name.split(".")[0] == "backfeed"}
    assert used <= set(LAYERS[: LAYERS.index(folder) + 1])


def test_the_optimizer_knows_nothing_of_simpy_or_files():
    assert not [name for name in imports_of("optimizer") if name.startswith(("simpy", "pathlib")) or "_files" in name]
