import subprocess
import sys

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
