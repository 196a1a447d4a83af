"""Plan quality, and the time that it takes."""

import random
import statistics
import time
from collections import defaultdict
from dataclasses import replace

import backfeed
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.loads import ColdLoad
from backfeed.grid.state import State, Switching
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.plan import Plan, Snapshot
from backfeed.optimizer.play.player import player_for
from backfeed.optimizer.strategies.anneal.annealer import TEMPERS, Annealer, Goal
from backfeed.optimizer.strategies.anneal.search import Search
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Fault, Limits, Scenario
from backfeed.simulator.run import play
from benchmarks.common import markdown, reference_path, reference_rows

BRIEF_LIMIT_S, LONG_LIMIT_S = 3, 120
SEEDS = range(5)
FORMS = "milp", "misocp"
FAULTS_PER_FEEDER = 8
ROUND_EFFORT = 100_000_000


def _reference(name: str) -> Scenario:
    return backfeed.load_scenario(reference_path("scenarios", f"{name}.yaml"))


def par() -> str:
    rows = []
    for name, best_kwh in _best_known().items():
        scenario = _reference(name)
        brief, usual = (
            [backfeed.simulate(scenario, seed=seed, time_limit_s=limit_s).summary for seed in SEEDS]
            for limit_s in (BRIEF_LIMIT_S, None)
        )
        ratios = [sorted(run["weighted_ens_kwh"] / best_kwh for run in runs) for runs in (usual, brief)]
        plans = [run["plans"][0] for run in usual]
        joined = [plan["gains"]["join"] for plan in plans if "join" in plan["gains"]]
        rows.append(
            (
                name,
                f"{best_kwh:,.0f}",
                *(f"{statistics.median(own):.3f}, {own[-1]:.3f}" for own in ratios),
                f"{statistics.mean(joined):,.0f}" if joined else "not run",
                f"{plans[0]['bound']:,.0f}",
                f"{statistics.median(plan['solve_s'] for plan in plans):.1f}",
            )
        )
    ratio_titles = "Of best: median, worst", f"The same in {BRIEF_LIMIT_S} s"
    return markdown(("Scenario", "Best known", *ratio_titles, "Mean gain by joining", "Bound", "Seconds"), rows)


def _best_known() -> dict[str, float]:
    return {row["scenario"]: float(row["weighted_ens_kwh"]) for row in reference_rows("scenarios", "best.csv")}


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
        proved = sum(plan["status"] == "optimal" for plan in plans), sum(plan["gap"] <= 0.01 for plan in plans)
        times_s = [plan["solve_s"] for plan in plans]
        seconds = (f"{value:.2f}" for value in (statistics.median(times_s), max(times_s)))
        cut_short, violations = sum(p["status"] == "time_limit" for p in plans), sum(run["violations"] for run in runs)
        rows.append((row["name"], *proved, *seconds, cut_short, violations))
    header = (
        "Feeder",
        "Proved optimal",
        "Proved within 1%",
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


def solvers() -> str:
    cases = [
        *((name, form, 60) for name in ("hand6", "baranwu33-two-faults", "tpc84-feeder") for form in FORMS),
        *(("tpc84-substation", form, 300) for form in FORMS),
        ("malmer533-feeder", "milp", 60),
        *((f"ieee{size}-{case}", "milp", 30) for size in (123, 9500) for case in ("one-phase-tie", "way-back")),
    ]
    rows, default_kwh = [], {}
    for name, model, limit_s in cases:
        folder = ("opendss", "scenarios") if name.startswith("ieee") else ("scenarios",)
        scenario = backfeed.load_scenario(reference_path(*folder, f"{name}.yaml"))
        if name not in default_kwh:
            default_kwh[name] = backfeed.simulate(scenario).summary["weighted_ens_kwh"]
        run = backfeed.simulate(scenario, method="whole", model=model, time_limit_s=limit_s).summary
        kwh, seconds = run["weighted_ens_kwh"], run["plans"][0]["solve_s"]
        rows.append((name, f"`{model}`", limit_s, f"{kwh:,.0f}", f"{kwh / default_kwh[name]:.2f}", f"{seconds:.1f}"))
    return markdown(("Scenario", "Model", "Limit, s", "Weighted kWh", "Over the default's", "Seconds"), rows)


def model_gains() -> str:
    rows = []
    for name in ("quay-substation", "town-substation", "baranwu33-two-faults", *list(_best_known())[1:]):
        scenario = backfeed.load_scenario(name) if name.startswith(("quay", "town")) else _reference(name)
        plans = [backfeed.simulate(scenario, seed=seed).summary["plans"][0] for seed in range(3)]
        shares = [plan["gains"]["milp"] / plan["objective"] for plan in plans if "solver" in plan]
        gain = f"{max(shares):.2%}" if shares else "not run"
        rows.append((name, len(shares), gain, f"{statistics.median(plan['solve_s'] for plan in plans):.1f}"))
    return markdown(("Scenario", "Runs that solved it, of 3", "Most that it saved", "Seconds in all"), rows)


def bounds() -> str:
    rows, limits_s = [], (BRIEF_LIMIT_S, 15, LONG_LIMIT_S)
    for name in ("tpc84-feeder", "tpc84-substation"):
        plans = [backfeed.simulate(_reference(name), time_limit_s=own).summary["plans"][0] for own in limits_s]
        rows.append((name, *(f"{plan['bound']:,.0f}" for plan in plans), f"{plans[-1]['objective']:,.0f}"))
    return markdown(("Scenario", *(f"Bound in {own} s" for own in limits_s), f"Plan in {LONG_LIMIT_S} s"), rows)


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


def cold_load() -> str:
    rows = []
    for scenario in (
        backfeed.load_scenario("town-substation"),
        *map(_reference, ("tpc84-substation", "reds10476-storm")),
    ):
        plain_s, cold_s = (_trial_s(replace(scenario, cold_load=own)) for own in (None, ColdLoad(peak_factor=2)))
        rows.append((scenario.name, f"{1e6 * plain_s:.1f}", f"{1e6 * cold_s:.1f}", f"{cold_s / plain_s:.1f}"))
    return markdown(("Scenario", "A trial, microseconds", "With cold load", "Ratio"), rows)


def _trial_s(scenario: Scenario) -> float:
    """The mean over one round of annealing on the first problem of its run."""

    def stop(snapshot: Snapshot) -> Plan:
        raise LookupError(snapshot)

    try:
        play(conditions := Conditions(scenario), stop)
    except LookupError as asked:
        search = Search(player_for(conditions, asked.args[0]))
    started_s = time.perf_counter()
    Annealer(search, Budget(15, 0, has_clock=False), Goal(0, 0)).cool((), ROUND_EFFORT, TEMPERS[0])
    return (time.perf_counter() - started_s) / search.trials
