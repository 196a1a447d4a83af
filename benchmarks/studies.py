"""The speed of studies, and what their small work budget costs."""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import backfeed
from backfeed.scenarios.files.scenario_writing import write_scenario
from backfeed.scenarios.model.settings.study import Contingency, Reliability
from backfeed.simulator.study.archive import KEY_BYTES
from backfeed.simulator.study.store import opened
from benchmarks.common import markdown, reference_path, reference_rows

# Prints the peak memory of the process that holds the study together. Linux only.
COMMAND = """
import sys, backfeed
backfeed.study(backfeed.load_scenario(sys.argv[1]), sys.argv[2], workers=int(sys.argv[3]))
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""


class Timed(NamedTuple):
    took_s: float  # from a cold process to the report
    peak_mb: int
    runs: pd.DataFrame
    outage_count: int
    distinct_count: int


def _timed(scenario: backfeed.Scenario, workers: int) -> Timed:
    with tempfile.TemporaryDirectory() as scratch:
        write_scenario(scenario, Path(scratch))
        started_s = time.perf_counter()
        peak_kb = subprocess.check_output([sys.executable, "-c", COMMAND, scratch, f"{scratch}/out", str(workers)])
        took_s = time.perf_counter() - started_s
        with opened(Path(scratch, "out")) as store:
            outage_count = store.one("SELECT SUM(LENGTH(outages)) FROM runs") // KEY_BYTES
            distinct_count = store.one("SELECT COUNT(*) FROM outages")
        return Timed(
            took_s, int(peak_kb) // 1024, backfeed.load_study(f"{scratch}/out").runs, outage_count, distinct_count
        )


def years() -> str:
    rows, town = [], backfeed.load_scenario("town-reliability")
    cases = [("The town", replace(town, study=replace(town.study, years=count, variants=()))) for count in (100, 2000)]
    for case, count in (("e", 10_000), ("a", 10_000)):
        scenario = backfeed.load_scenario(reference_path("rbts2", f"case-{case}.yaml"))
        settings = Reliability(kind="reliability", method="monte-carlo", years=count)
        cases.append((f"RBTS Bus 2, case {case.upper()}", replace(scenario, study=settings)))
    for name, scenario in cases:
        (one, two), count = (_timed(scenario, workers) for workers in (1, 2)), scenario.study.years
        assert one.runs.equals(two.runs)
        sizes = (f"{size:,.0f}" for size in (count, one.outage_count, one.distinct_count, count / one.took_s))
        rows.append((name, *sizes, f"{one.took_s / two.took_s:.2f}", two.peak_mb))
    header = (
        "Network",
        "Years",
        "Outages",
        "Different outages",
        "Years a second, one core",
        "Gain from two workers",
        "Peak MB",
    )
    return markdown(header, rows)


def cineldi() -> str:
    rows = []
    for case in ("Base-All", "V095-Cap1-All"):
        took_s, _, runs, *_ = _timed(backfeed.load_scenario(reference_path("cineldi", f"{case}.yaml")), 2)
        published = next(own for own in reference_rows("cineldi", "answers.csv") if own["case"] == case)
        rows.append(
            (case, f"{took_s:.0f}", f"{runs['per_year'] @ runs['ens_kwh'] / 1000:.2f}", published["eens_mwh_per_year"])
        )
    return markdown(("Case", "Seconds on two cores", "MWh a year", "Published"), rows)


def contingencies() -> str:
    scenario, rows, best = backfeed.load_scenario(reference_path("scenarios", "malmer533-feeder.yaml")), [], None
    for work_s in (15, 1, 0.1):
        took_s, _, runs, *_ = _timed(replace(scenario, study=Contingency(kind="contingency", plan_work_s=work_s)), 2)
        lost = runs[runs["id"].str.startswith("line")].set_index("id")["weighted_ens_kwh"].sort_index()
        best = lost if best is None else best
        excess = (lost / best - 1).fillna(0)
        worse = f"{(excess > 0.01).sum()} of {len(lost)}"
        rows.append((work_s, f"{took_s:.0f}", f"{lost.sum() / best.sum():.3f}", worse, f"{excess.max():.0%}"))
    header = "`plan_work_s`", "Seconds on two cores", "Weighted energy, over that at 15", "Lines over 1% worse", "Worst"
    return markdown(header, rows)
