"""Investments against published optima, and against taking candidates one at a time."""

import subprocess
import sys
import tempfile
import time

import backfeed
from backfeed.scenarios.files.settings.invest_files import checked_works
from backfeed.scenarios.problems import Findings, Place
from backfeed.simulator.invest.radial import radial_case
from backfeed.simulator.invest.reach import Reach
from benchmarks.common import markdown, reference_path, reference_rows


def placements() -> str:
    """The exact method at every published budget, and the whole command at the largest."""
    rows, optima = [], dict[str, dict[int, float]]()
    for row in reference_rows("switch-placement", "optima.csv"):
        optima.setdefault(row["network"], {})[int(row["devices"])] = float(row["eens_kwh"])
    for name, published in optima.items():
        path, top = reference_path("switch-placement", f"{name}.yaml"), max(published)
        scenario = backfeed.load_scenario(path)
        works = checked_works(scenario, lambda _, path=path: Place(path), Findings())
        losses = radial_case(Reach(scenario, works), "eens_kwh", [0] * len(works), top).placement.solve()
        with tempfile.TemporaryDirectory() as scratch:
            command = [
                sys.executable,
                "-m",
                "backfeed",
                "invest",
                path,
                "--budget",
                str(top),
                "--out",
                f"{scratch}/out",
            ]
            started_s = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True)
            took_s, curve = time.perf_counter() - started_s, backfeed.load_investment(f"{scratch}/out").curve
        gaps = (
            max(abs(kwh / published[int(own)] - 1) for own, kwh in found)
            for found in (enumerate(losses), curve[["budget", "eens_kwh"]].values)
        )
        rows.append((name, f"{len(scenario.network.buses):,}", top, *(f"{gap:.4%}" for gap in gaps), f"{took_s:.0f}"))
    header = "Network", "Buses", "Budgets up to", "Largest gap, every budget", "Largest gap, simulated", "Seconds"
    return markdown(header, sorted(rows, key=lambda row: int(row[1].replace(",", ""))))


def town_budgets() -> str:
    rows, scenario = [], backfeed.load_scenario("town-invest")
    with tempfile.TemporaryDirectory() as scratch:
        for budget in range(50_000, 250_001, 50_000):
            summary = backfeed.invest(scenario, f"{scratch}/out", budget=budget).summary
            found, greedy = (summary["value_before"] - own["value"] for own in (summary, summary["one_at_a_time"]))
            rows.append((f"{budget:,}", f"{found:,.0f}", f"{greedy:,.0f}", f"{found / greedy:.2f}"))
    return markdown(("Budget", "Saved a year", "One at a time", "Ratio"), rows)
