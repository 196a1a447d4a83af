import os
import subprocess
import sys
from typing import NamedTuple

import loky
import numba
import numpy as np
import pytest

from backfeed.grid.compiled.linking import IS_TRIED
from backfeed.grid.compiled.shared import share
from backfeed.grid.compiled.structs import Struct, Structs
from backfeed.grid.quantities import Array
from backfeed.optimizer import warm_up

FILES = {
    "__init__": "",
    "constants": "FACTOR = 2",
    "middle": "from plant.constants import (\n    FACTOR,\n)",
    "kernel": """
from __future__ import annotations
import numpy as np
from backfeed.grid.compiled.decorators import entry, inner
from backfeed.grid.compiled.linking import compile_for_another_process
from plant.middle import FACTOR

@inner
def times(x, factor):
    return factor * x

@entry
def scale(cell, factor) -> None:
    cell[0] = times(cell[0], factor)

@entry
def first(cell) -> int:
    return cell[0]

@entry
def scaled(cell):
    scale(cell, FACTOR)
    return first(cell)

def fill_cache():
    compile_for_another_process(scaled, np.array([0]))

def show():
    print(scaled(np.array([7])), *(len(own.stats.cache_hits) for own in (scaled, scale)))
""",
}
COMPILED, LOADED = "14 0 0", "14 1 1"
needs_linking = pytest.mark.skipif(not IS_TRIED, reason="this release of Numba links in its own way")


@pytest.fixture
def run(tmp_path):
    """Runs a small package from a script. Gives its answer, and whether the caller and the callee were in the cache."""
    (tmp_path / "plant").mkdir()
    for name, text in FILES.items():
        (tmp_path / "plant" / f"{name}.py").write_text(text)
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def run(before="", after="", **variables):
        (tmp_path / "script.py").write_text(f"{before}\nfrom plant import kernel\n{after}\nkernel.show()")
        command = [sys.executable, "-B", tmp_path / "script.py"]
        return subprocess.check_output(command, env=environment | variables, text=True).strip()

    return run


@needs_linking
def test_the_cache_notices_a_constant_two_imports_away(run, tmp_path):
    assert run() == COMPILED
    assert run(after="import sys, atexit; atexit.register(lambda: print('scipy.linalg' in sys.modules))").split() == [
        *LOADED.split(),
        "False",
    ]
    (tmp_path / "plant" / "constants.py").write_text("FACTOR = 3")
    assert run() == "21 0 0"
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


@needs_linking
def test_a_damaged_cache_costs_one_compile(run, tmp_path):
    run()
    emptied, altered = tmp_path.rglob("*.nbc")
    emptied.write_bytes(b"")
    altered.write_bytes(altered.read_bytes().replace(b"\x7fELF", b"\0ELF") + b"\0")
    assert (run(), run()) == (COMPILED, LOADED)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of files")
def test_a_full_disk_costs_a_compile_and_is_left_clean(run, tmp_path):
    assert run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))") == COMPILED
    assert not list(tmp_path.glob("plant/__pycache__/*"))


def test_with_nowhere_to_keep_it_the_code_is_still_compiled(run, tmp_path):
    blocked = tmp_path / "plant" / "__pycache__"
    blocked.write_text("a file, since permissions would not stop root")
    check = "from backfeed.grid.compiled.decorators import awaits_caching; print(awaits_caching(kernel.scaled))"
    assert run(after=check, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)).split() == ["False", *COMPILED.split()]


@needs_linking
@pytest.mark.skipif(loky.cpu_count() < 2, reason="there is no second core")
def test_a_second_process_compiles_a_caller_without_its_callee(run):
    beside = (
        "from backfeed.grid.compiled.beside import compiling_beside\nwith compiling_beside(kernel.fill_cache): pass"
    )
    assert run(after=beside) == "14 1 0"


def test_an_untried_numba_compiles_in_its_own_way(run):
    newer = "import numba; numba.version_info = numba.version_info._replace(short=(9, 0))"
    assert (run(newer), run(newer)) == (COMPILED, "14 1 0")


def test_compiled_code_reads_and_writes_a_shared_tuple_by_its_names():
    class Cell(Struct):
        count: int
        weight: float

    class Inner(NamedTuple):
        grid: Array
        cell: Cell

    class Outer(NamedTuple):
        cells: Structs[Cell]
        inner: Inner

    @numba.njit(_nrt=False)
    def add_up(outer):
        for cell in outer.cells[1:]:
            outer.inner.cell.weight += cell.weight * outer.inner.grid[cell.count, 2]

    outer = Outer(Cell.table(3, count=[0, 0, 1], weight=[1, 10, 100]), Inner(np.arange(6.0).reshape(2, 3), Cell.new()))
    add_up(share(outer))
    assert outer.inner.cell.weight == 10 * 2 + 100 * 5
    with pytest.raises(ValueError, match="contiguous"):
        share(outer.inner._replace(grid=outer.inner.grid.T))


@needs_linking
def test_the_second_process_compiles_the_very_versions_that_the_planner_calls():
    """Its errors are not shown, and a version for other types would only make the first run slow."""
    warm_up.warm_up()
    used = [list(own.overloads) for own in (warm_up.anneal, warm_up.dispatch)]
    warm_up._fill_cache()
    assert all(used)
    assert [list(own.overloads) for own in (warm_up.anneal, warm_up.dispatch)] == used
