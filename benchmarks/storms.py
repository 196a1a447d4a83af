"""Repair schedules for storms, against the reference data's own."""

from __future__ import annotations

import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

import backfeed
from backfeed.optimizer.warm_up import warm_up
from benchmarks.common import markdown, reference_path

STORMS = {
    ("exact", 8, 200, 1): 1,
    ("routes", 1, 30, 3): 3,
    ("routes", 4, 100, 10): 2,
    ("full", 1, 30, 3): 4,
    ("full", 4, 100, 10): 2,
}  # and seeds


def storms() -> str:
    sys.path.insert(0, str(reference_path("storms")))
    judge, rows = import_module("repairs"), []
    for (kind, substations, faults, crews), seed_count in STORMS.items():
        ratios, bounds, times_s = [], [], []
        for seed in range(1, seed_count + 1):
            storm = judge.Storm(kind, substations, faults, crews, seed)
            with tempfile.TemporaryDirectory() as folder:
                scenario = backfeed.load_scenario(storm.write(Path(folder)))
            warm_up(scenario)
            started_s = time.perf_counter()
            summary = backfeed.simulate(scenario).summary
            times_s.append(time.perf_counter() - started_s)
            ratios.append(summary["weighted_ens_kwh"] / storm.reference_kwh())
            bounds.append(1 - summary["plans"][0]["gap"])
        figures = f"{min(ratios):.4f}", f"{max(ratios):.4f}", f"{min(bounds):.2f}", f"{max(times_s):.0f}"
        rows.append((f"`{kind}`", f"{1000 * substations:,}", faults, crews, seed_count, *figures))
    header = (
        "Kind",
        "Buses",
        "Faults",
        "Crews",
        "Seeds",
        "Of the reference, least",
        "Most",
        "Bound over loss, least",
        "Seconds, most",
    )
    return markdown(header, rows)
