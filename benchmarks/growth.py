"""How time, memory and plan quality change as the outage grows. Each run has a process of its own."""

import multiprocessing
import random
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import backfeed
from backfeed import Network
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.state import State, Switching
from backfeed.optimizer.warm_up import warm_up
from backfeed.scenarios.model.scenario import Fault, Scenario
from backfeed.scenarios.phrases import count_of
from backfeed.simulator.estimates import truth
from benchmarks.common import markdown, reference_path

LONGER = 4  # times the usual time limit, for the plan to compare with


class Measured(NamedTuple):
    seconds: float
    peak_mb: float
    dark_kw: float
    plan: dict[str, Any]


def growth() -> str:
    town, storm = backfeed.load_scenario("town-substation"), _storm()
    cases = {count_of(count, "town"): ring_of(town, count) for count in (1, 3, 10, 30)}
    cases |= {f"reds10476, {count_of(count, 'fault')}": _with_faults(storm, count) for count in (2, 6, 18, 54)}
    rows = []
    for name, scenario in cases.items():
        # With no repair there is one plan, and its objective is what the whole run loses.
        scenario = replace(scenario, faults=tuple(replace(fault, repair_min=None) for fault in scenario.faults))
        own, longer = (_measure(scenario, scenario.planner.time_limit_s * k) for k in (1, LONGER))
        lost_kwh = own.plan["objective"]
        size = f"{len(scenario.network.buses):,}", f"{own.dark_kw / 1000:.1f}"
        cost = f"{own.seconds:.1f}", round(own.peak_mb), own.plan["status"]
        quality = (
            f"{lost_kwh:,.0f}",
            f"{lost_kwh / _idle_kwh(scenario):.1%}",
            f"{lost_kwh / longer.plan['objective']:.2f}",
        )
        rows.append((name, *size, *cost, *quality, f"{own.plan['bound']:,.0f}"))
    header = "Outage", "Buses", "Dark MW", "Seconds", "Peak MB", "Status"
    return markdown(
        (*header, "Weighted kWh", "Of doing nothing", f"Over a {LONGER} times longer search", "Bound"), rows
    )


def _idle_kwh(scenario: Scenario) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (sheet := Path(folder, "nothing.csv")).write_text("time_min,event,element,id\n")
        return backfeed.simulate(scenario, replay=sheet).summary["weighted_ens_kwh"]


def horizon() -> str:
    rows = []
    for base, factors in ((backfeed.load_scenario("town-substation"), (1, 10, 100)), (_storm(), (1, 10))):
        for factor in factors:
            faults = tuple(replace(fault, repair_min=fault.repair_min * factor) for fault in base.faults)
            scenario = replace(base, horizon_min=base.horizon_min * factor, faults=faults)
            own, intervals = (
                _measure(scenario, base.planner.time_limit_s),
                round(scenario.horizon_min / base.interval_min),
            )
            rows.append((base.name, f"{intervals:,}", f"{own.seconds:.1f}", round(own.peak_mb), own.plan["status"]))
    return markdown(("Scenario", "Intervals", "Seconds", "Peak MB", "Status"), rows)


def _storm() -> Scenario:
    return backfeed.load_scenario(reference_path("scenarios", "reds10476-storm.yaml"))


def _measure(scenario: Scenario, time_limit_s: float) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, scenario, time_limit_s).result()


def _run(scenario: Scenario, time_limit_s: float) -> Measured:
    warm_up()
    started_s = time.perf_counter()
    result = backfeed.simulate(scenario, time_limit_s=time_limit_s)
    seconds = time.perf_counter() - started_s
    assert not result.summary["violations"]
    # Linux only. getrusage would give the parent's peak, which a new process inherits.
    peak_mb = int(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
    return Measured(
        seconds, peak_mb, result.intervals.eval("demand_kw - served_kw").iloc[0], result.summary["plans"][0]
    )


def ring_of(town: Scenario, count: int) -> Scenario:
    """Every town loses its substation. Each of its ties has a twin that ends in the next town."""
    buses, lines, generators, faults = [], [], [], []
    for k in range(count):
        buses += [replace(bus, id=f"{k}/{bus.id}") for bus in town.network.buses]
        generators += [replace(unit, name=f"{k}/{unit.name}", bus=f"{k}/{unit.bus}") for unit in town.generators]
        faults += [replace(fault, source=f"{k}/{fault.source}", at_min=0) for fault in town.faults]
        for line in town.network.lines:
            for far in {k, (k + 1) % count} if line.normally_open else {k}:
                ends = {"from_bus": f"{k}/{line.from_bus}", "to_bus": f"{far}/{line.to_bus}"}
                lines.append(replace(line, id=f"{k}/{far}/{line.id}", **ends))
    return replace(
        town, network=Network(tuple(buses), tuple(lines)), generators=tuple(generators), faults=tuple(faults)
    )


def _with_faults(scenario: Scenario, count: int) -> Scenario:
    """On lines that carry at least a tenth of the largest current. A larger outage holds each smaller one."""
    network = scenario.network
    current_pu = FlowSolver(network).solve(State(Switching.normal(network))).current_pu
    loaded = [line.id for line, own in zip(network.lines, current_pu, strict=True) if own > 0.1 * current_pu.max()]
    random.Random(0).shuffle(loaded)
    return replace(scenario, faults=tuple(Fault(line=line) for line in loaded[:count]))


STORMS = {  # each with its count of seeds
    ("exact", 8, 200, 1): 1,
    ("routes", 1, 30, 3): 3,
    ("routes", 4, 100, 10): 2,
    ("full", 1, 30, 3): 4,
    ("full", 4, 100, 10): 2,
}


def storms() -> str:
    """Repair schedules against the reference data's own."""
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


def estimates() -> str:
    """How well they hold on the bundled hurricane, on seeds that were not used in building them."""
    seeds = range(101, 111)
    scenario, rows = backfeed.load_scenario("county-hurricane"), []
    for seed in seeds:
        result = backfeed.simulate(scenario, weather_seed=seed)
        held, error, _ = truth.score(result, truth.with_truth(result, truth.dark_spans(result)))
        rows.append((held, error))
    table = pd.DataFrame(rows, columns=["True time within the range", "Median error"])
    cells = [(name, *(f"{own:.0%}" for own in column.agg(["median", "min", "max"]))) for name, column in table.items()]
    return markdown((f"Over {len(seeds)} storms", "Median", "Least", "Most"), cells)
