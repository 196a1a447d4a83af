"""The rules of docs/internals/architecture.md that a program can check."""

import ast
import subprocess
from collections import Counter
from functools import cache
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parent.parent
LAYERS = ["grid", "scenarios", "optimizer", "simulator", "reports"]
MOST_LOOSE_FILES = 12


@cache
def imports():
    """By module: what it imports, also inside functions and for types alone. Names leave out `backfeed.`"""
    found = {}
    for file in (file for layer in LAYERS for file in (ROOT / layer).rglob("*.py")):
        names = found[".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                names.update(f"{node.module}.{alias.name}" for alias in node.names)
    return found


def imports_of(package):
    names = {name for module, own in imports().items() if f"{module}.".startswith(f"{package}.") for name in own}
    assert names
    return names


@pytest.mark.parametrize("layer", LAYERS)
def test_each_layer_imports_only_those_before_it(layer):
    used = {f"{name}.".split(".")[1] for name in imports_of(layer) if name.split(".")[0] == "backfeed"}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_the_optimizer_knows_nothing_of_simpy_or_files():
    forbidden = ("simpy", "pathlib", "backfeed.scenarios.files", "backfeed.scenarios.formats")
    assert not [name for name in imports_of("optimizer") if name.startswith(forbidden)]


@pytest.mark.parametrize("part", ["problem", "play", "model", "bounds", "verify"])
def test_no_part_of_the_planner_stands_on_a_strategy(part):
    others = tuple(f"backfeed.optimizer.{other}." for other in {"strategies", "model", "bounds"} - {part})
    assert not [name for name in imports_of(f"optimizer.{part}") if name.startswith(others)]


def test_there_is_no_import_circle():
    graph = nx.DiGraph()
    for module, names in imports().items():
        for name in (name.removeprefix("backfeed.") for name in names if name.startswith("backfeed.")):
            graph.add_edge(module, name if name in imports() else name.rpartition(".")[0])
    assert graph and next(nx.simple_cycles(graph), None) is None


def test_no_folder_is_a_heap():
    listing = subprocess.run(["git", "ls-files"], cwd=ROOT, capture_output=True, text=True).stdout.splitlines()
    if not listing:
        pytest.skip("this is not a git checkout")
    counts = Counter(Path(name).parent for name in listing if not name.endswith("__init__.py"))
    assert {folder: count for folder, count in counts.items() if count > MOST_LOOSE_FILES} == {}
