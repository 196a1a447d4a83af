"""The speed of studies, and what their small work budget costs."""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd

import backfeed
from backfeed.scenarios.files.scenario_files import write_scenario
from backfeed.scenarios.model.study import Contingency, Reliability
from benchmarks.common import markdown, reference_path

# Prints the peak memory of the process that holds the study together. Linux only.
COMMAND = """
import sys, backfeed
backfeed.study(backfeed.load_scenario(sys.argv[1]), sys.argv[2], workers=int(sys.argv[3]))
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""


def _timed(scenario: backfeed.Scenario, workers: int) -> tuple[float, int, pd.DataFrame]:
    """Seconds from a cold process to the report, its peak MB, and the runs."""
    with tempfile.TemporaryDirectory() as scratch:
        write_scenario(scenario, Path(scratch))
        started_s = time.perf_counter()
        peak_kb = subprocess.check_output([sys.executable, "-c", COMMAND, scratch, f"{scratch}/out", str(workers)])
        took_s = time.perf_counter() - started_s
        return took_s, int(peak_kb) // 1024, backfeed.load_study(f"{scratch}/out").runs


def years() -> str:
    rows = []
    for case, count in (("e", 10_000), ("e", 500_000), ("a", 100_000)):
        scenario = backfeed.load_scenario(reference_path("rbts2", f"case-{case}.yaml"))
        scenario = replace(scenario, study=Reliability(kind="reliability", method="monte-carlo", years=count))
        (one_s, _, alone), (two_s, peak_mb, shared) = (_timed(scenario, workers) for workers in (1, 2))
        same = "yes" if alone.equals(shared) else "no"
        rows.append((case.upper(), f"{count:,}", f"{count / one_s:,.0f}", f"{one_s / two_s:.2f}", same, peak_mb))
    return markdown(("Case", "Years", "Years a second, one core", "Two workers over one", "Same runs", "Peak MB"), rows)


def contingencies() -> str:
    scenario, rows, best = backfeed.load_scenario(reference_path("scenarios", "malmer533-feeder.yaml")), [], None
    for work_s in (15, 1, 0.1):
        took_s, _, runs = _timed(replace(scenario, study=Contingency(kind="contingency", plan_work_s=work_s)), 2)
        lost = runs[runs["id"].str.startswith("line")].set_index("id")["weighted_ens_kwh"].sort_index()
        best = lost if best is None else best
        excess = (lost / best - 1).fillna(0)
        worse = f"{(excess > 0.01).sum()} of {len(lost)}"
        rows.append((work_s, f"{took_s:.0f}", f"{lost.sum() / best.sum():.3f}", worse, f"{excess.max():.0%}"))
    header = "`plan_work_s`", "Seconds on two cores", "Weighted energy, over that at 15", "Lines over 1% worse", "Worst"
    return markdown(header, rows)
