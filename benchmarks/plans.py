"""Plan quality, and the time that it takes."""

import random
import statistics
from collections import defaultdict
from dataclasses import replace
from typing import Any

import backfeed
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.state import State, Switching
from backfeed.scenarios.model.scenario import Fault, Limits, Scenario
from benchmarks.common import markdown, reference_path, reference_rows

SOLVER_LIMIT_S = 120
SEEDS = range(3)
FAULTS_PER_FEEDER = 8


def _reference(name: str) -> Scenario:
    return backfeed.load_scenario(reference_path("scenarios", f"{name}.yaml"))


def par() -> str:
    rows = []
    for row in reference_rows("scenarios", "par.csv"):
        scenario, par_kwh = _reference(row["scenario"]), float(row["weighted_ens_kwh"])
        runs = [backfeed.simulate(scenario, seed=seed).summary for seed in SEEDS]
        kwh, plan = [run["weighted_ens_kwh"] for run in runs], runs[0]["plans"][0]
        figures = (
            f"{par_kwh:,.0f}",
            f"{kwh[0]:,.0f}",
            f"{kwh[0] / par_kwh:.2f}",
            f"{max(kwh):,.0f}",
            f"{plan['bound']:,.0f}",
        )
        rows.append((row["scenario"], *figures, plan["status"], f"{plan['solve_s']:.1f}"))
    return markdown(("Scenario", "Par", "Seed 0", "Of par", "Worst of 3 seeds", "Bound", "Status", "Seconds"), rows)


def feeders() -> str:
    rows = []
    for row in reference_rows("feeders", "index.csv"):
        if row["ties"] == "0":
            continue
        network = backfeed.load_network(reference_path("feeders", row["name"]))
        flow = FlowSolver(network).solve(State(Switching.normal(network)))
        current_a = flow.current_pu * network.arrays.base_a
        lines = tuple(replace(line, max_a=line.max_a or 1.2 * current_a.max()) for line in network.lines)
        scenario = Scenario(
            network=replace(network, lines=lines), horizon_min=240, limits=Limits(v_min_pu=flow.v_pu.min() - 0.01)
        )
        loaded = [line.id for line, amps in zip(lines, current_a, strict=True) if amps > 0.1 * current_a.max()]
        faults = random.Random(0).sample(loaded, FAULTS_PER_FEEDER)
        runs = [backfeed.simulate(replace(scenario, faults=(Fault(line=line),))).summary for line in faults]
        plans = [run["plans"][0] for run in runs]
        proved = [plan["solve_s"] for plan in plans if plan["status"] == "optimal"]
        times_s = [plan["solve_s"] for plan in plans]
        seconds = (f"{value:.2f}" for value in (statistics.median(times_s), max(times_s)))
        cut_short, violations = sum(p["status"] == "time_limit" for p in plans), sum(run["violations"] for run in runs)
        rows.append((row["name"], len(proved), f"{max(proved):.3f}" if proved else "", *seconds, cut_short, violations))
    header = (
        "Feeder",
        "Proved optimal",
        "Slowest proof, s",
        "Median, s",
        "Slowest, s",
        "Cut by the clock",
        "Violations",
    )
    return markdown(header, rows)


def steps() -> str:
    rows = []
    for scenario in (backfeed.load_scenario("town-substation"), _reference("tpc84-substation")):
        for name, count in (
            ("static", 1),
            ("multi-step", 2),
            ("dynamic", round(scenario.horizon_min / scenario.interval_min)),
        ):
            run = backfeed.simulate(scenario, max_steps=count).summary
            plan = run["plans"][0]
            figures = plan["steps"], f"{run['weighted_ens_kwh']:,.0f}", run["operations"], f"{plan['solve_s']:.1f}"
            rows.append((scenario.name, name, count, *figures))
    return markdown(
        ("Scenario", "Method", "`--max-steps`", "Steps used", "Weighted kWh", "Operations", "Seconds"), rows
    )


def _trace(scenario: Scenario, **settings: Any) -> list[tuple[float, float]]:
    """Seconds and objective at each improvement."""
    points: list[tuple[float, float]] = []

    def note(news: Any) -> None:
        if news.objective is not None and (not points or news.objective < points[-1][1] * (1 - 1e-9)):
            points.append((news.elapsed_s, news.objective))

    backfeed.simulate(scenario, progress=note, **settings)
    return points


def _whole_trace(scenario: Scenario, model: str) -> list[tuple[float, float]]:
    """A solver's plan is seen only when it stops, so it is run once for each limit."""
    points: list[tuple[float, float]] = []
    for limit_s in (15, SOLVER_LIMIT_S):
        for at_s, kwh in _trace(scenario, method="whole", model=model, time_limit_s=limit_s):
            if not points or kwh < points[-1][1] * (1 - 1e-9):
                points.append((at_s, kwh))
    return points


def solvers() -> str:
    moments_s, rows = (0.1, 1, 15, SOLVER_LIMIT_S), []
    for name in ("tpc84-feeder", "tpc84-substation"):
        scenario = _reference(name)
        traces = {f"whole {model.upper()}": _whole_trace(scenario, model) for model in ("milp", "misocp")}
        idle_kwh = traces["whole MILP"][0][1]  # a solver starts from doing nothing
        for label, trace in {"default": _trace(scenario), **traces}.items():
            best = [min((kwh for at_s, kwh in trace if at_s <= moment), default=idle_kwh) for moment in moments_s]
            rows.append((name, label, *("no plan" if kwh >= idle_kwh else f"{kwh:,.0f}" for kwh in best)))
    return markdown(("Scenario", "Planner", *(f"{s:g} s" for s in moments_s)), rows)


def town() -> str:
    scenario, groups = backfeed.load_scenario("town-substation"), defaultdict(list)
    for line in (line for line in scenario.network.lines if not line.normally_open):
        result = backfeed.simulate(replace(scenario, faults=(Fault(line=line.id),)))
        closed = result.events.query("event == 'close' and element == 'line'")["id"]
        groups[min(len(scenario.network.ties.intersection(closed)), 2)].append(result.summary["plans"][0])
    rows = []
    for ties, plans in sorted(groups.items()):
        proved_s = [plan["solve_s"] for plan in plans if plan["status"] == "optimal"]
        times_s = [plan["solve_s"] for plan in plans]
        counts = len(plans), len(proved_s), sum(seconds < 0.1 for seconds in proved_s)
        rows.append(
            (("none", "one", "two or more")[ties], *counts, f"{statistics.median(times_s):.2f}", f"{max(times_s):.2f}")
        )
    return markdown(("Ties closed", "Faults", "Proved optimal", "Proved within 0.1 s", "Median, s", "Slowest, s"), rows)


def storm() -> str:
    scenario, rows = backfeed.load_scenario("town-storm"), []
    for order in ("optimised", "first_come"):
        result = backfeed.simulate(replace(scenario, crew_work=replace(scenario.crew_work, repair_order=order)))
        figures = (f"{result.summary[key]:,.0f}" for key in ("ens_kwh", "weighted_ens_kwh", "customer_minutes"))
        rows.append((f"`{order}`", *figures, "yes" if result.summary["normal_at_end"] else "no"))
    return markdown(("Repair order", "Energy not supplied, kWh", "Weighted", "Customer minutes", "Ends normal"), rows)
