import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from backfeed.grid.compiled.shared import share
from backfeed.grid.compiled.structs import Struct, Structs
from backfeed.grid.quantities import Array

FILES = {
    "__init__": "",
    "constants": "FACTOR = {factor}",
    "middle": "from plant.constants import FACTOR",
    "kernel": """
from backfeed.grid.compiled.decorators import entry
from plant.middle import FACTOR

@entry
def scaled(x):
    return FACTOR * x
""",
}


def test_the_cache_notices_a_constant_two_imports_away(tmp_path):
    (tmp_path / "plant").mkdir()
    for name, text in FILES.items():
        (tmp_path / "plant" / f"{name}.py").write_text(text)
    script = "from plant.kernel import scaled; print(scaled(7), len(scaled.stats.cache_hits))"
    for factor, printed in ((2, "14 0"), (2, "14 1"), (3, "21 0")):
        (tmp_path / "plant" / "constants.py").write_text(FILES["constants"].format(factor=factor))
        assert subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).strip() == printed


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
