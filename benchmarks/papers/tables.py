"""Our values and times beside the papers'."""

import random

import backfeed
from backfeed.grid.elements import Bus, Line
from backfeed.grid.network import Network
from benchmarks.common import markdown, reference_path, reference_rows
from benchmarks.papers import cases

SOLVER_LIMIT_S = 30
TREE_BUSES = 8500


def _feeder(name: str) -> Network:
    return backfeed.load_network(reference_path("feeders", name))


def _gap(answer: backfeed.Reconfiguration) -> str:
    return "none" if answer.gap is None else f"{answer.gap:.1%}"


def open_points() -> str:
    rows = []
    for row in (row for row in reference_rows("feeders", "index.csv") if row["best_loss_kw"]):
        answer = backfeed.reconfigure(_feeder(row["name"]), time_limit_s=10 if int(row["buses"]) < 1000 else 60)
        loss_kw, best_kw = answer.loss_kw or 0, float(row["best_loss_kw"])
        figures = (
            f"{best_kw:,.2f}",
            f"{loss_kw:,.2f}",
            f"{round(100 * (loss_kw / best_kw - 1), 3) + 0:+.3f}%",
            _gap(answer),
        )
        rows.append((row["name"], *figures, f"{answer.solve_s:.1f}"))
    return markdown(("Feeder", "Best known, kW", "Ours, kW", "Difference", "Gap in the model", "Seconds"), rows)


def yun() -> str:
    rows = []
    for name, open_lines, max_a, expected in cases.YUN:
        stepped = cases.run_yun(_feeder(name), open_lines, max_a)
        once = cases.run_yun(_feeder(name), open_lines, max_a, segments=100, renewals=0)
        ours = [(i["loss_kw"], i["error_p_pct"], i["error_q_pct"]) for i in (*stepped.iterations, *once.iterations)]
        label = f"{name}, {'normal' if open_lines.startswith('33') else 'best'}"
        for source, values, seconds in (
            ("recomputed", expected, ""),
            ("ours", ours, f"{stepped.solve_s:.2f} / {once.solve_s:.2f}"),
        ):
            cells = [f"{kw:.2f}; {p:.3g} / {q:.3g}" for kw, p, q in values]
            rows.append((label, source, *cells, *[""] * (4 - len(cells)), seconds))
    return markdown(
        ("Tree", "Source", "First solve", "Renewal 1", "Renewal 2", "One solve, 100 segments", "Seconds"), rows
    )


def ahmadi() -> str:
    rows = []
    for name, printed_kw, recomputed_kw, printed_s in cases.AHMADI:
        answers = [
            backfeed.reconfigure(_feeder(name), model=m, time_limit_s=SOLVER_LIMIT_S) for m in ("lcf", "lcf-miqcp")
        ]
        cells = (f"{answer.loss_kw:.2f}; {_gap(answer)}; {answer.solve_s:.1f} s" for answer in answers)
        rows.append((name, printed_kw, recomputed_kw, printed_s, *cells))
    return markdown(
        ("Feeder", "Printed, kW", "Recomputed, kW", "Printed MILP / MIQCP, s", "`lcf`", "`lcf-miqcp`"), rows
    )


def qiao() -> str:
    rows = []
    for number, case in enumerate(cases.QIAO, 1):
        answer = cases.run_qiao(_feeder("civanlar16"), case)
        ours = "infeasible" if answer.status == "infeasible" else f"{answer.operations}: {' '.join(answer.open_lines)}"
        expected = f"{case.operations}: {', or '.join(case.optima)}" if case.optima else "infeasible"
        holds = "" if answer.status == "infeasible" else "no" if answer.violations else "yes"
        rows.append((number, expected, ours, holds, f"{answer.solve_s:.2f}"))
    return markdown(("Case", "Recomputed operations: open lines", "Ours", "Holds exactly", "Seconds"), rows)


def _long_tree(count: int) -> Network:
    chance = random.Random(0)
    buses, lines = [Bus(id="0", base_kv=12.47, source=True)], []
    for k in range(1, count + 1):
        p_kw = chance.uniform(0.3, 3)
        buses.append(
            Bus(
                id=str(k),
                base_kv=12.47,
                p_kw=p_kw,
                q_kvar=p_kw * chance.uniform(0.1, 0.5),
                priority=chance.randint(1, 10),
            )
        )
        parent = chance.randrange(max(0, k - 60), k)
        lines.append(Line(id=str(k), from_bus=str(parent), to_bus=str(k), r_ohm=0.015, x_ohm=0.02))
    return Network(tuple(buses), tuple(lines))


def pick_up() -> str:
    network, rows = _long_tree(TREE_BUSES), []
    limits = {"max_kw": 0.5 * network.arrays.load_kva.real.sum(), "v_min_pu": 0.95, "time_limit_s": 2 * SOLVER_LIMIT_S}
    for structure in "AB":
        for model in ("knapsack", "rounding", "checked"):
            answer = backfeed.pickup(network, structure=structure, model=model, **limits)
            figures = f"{answer.weighted_kw:,.0f}", f"{answer.weighted_kw / (answer.model_bound_kw or 1):.4f}"
            rows.append(
                (structure, f"`{model}`", *figures, "no" if answer.violations else "yes", f"{answer.solve_s:.1f}")
            )
    return markdown(("Structure", "Model", "Weighted kW", "Of its bound", "Holds exactly", "Seconds"), rows)


def yang_errors() -> str:
    rows = []
    for name, scale, expected in cases.YANG_ERRORS:
        for source, values in (("recomputed", expected), ("ours", cases.yang_errors_pct(_feeder(name), scale))):
            rows.append(
                (f"{name}, {scale:.0%}", source, *(f"{values[k]:.3f} / {values[k + 1]:.3f}" for k in range(0, 8, 2)))
            )
    return markdown(("Feeder, load", "Source", "Modified V", "Modified P", "Modified Q", "Simplified V"), rows)


def yang() -> str:
    rows = []
    for number, case in enumerate(cases.YANG, 1):
        cells = []
        for answer in (cases.run_yang(case, model, SOLVER_LIMIT_S) for model in ("modified", "modified-miqp")):
            lines = "the same" if answer.open_lines == case.open_lines.split() else " ".join(answer.open_lines)
            cells.append(f"{answer.model_value:.3f}; {lines}; {answer.solve_s:.1f} s")
        rows.append((number, case.objective, case.open_lines, case.printed, case.recomputed, *cells))
    return markdown(
        ("Scenario", "Objective", "Open lines", "Printed", "Recomputed", "`modified`", "`modified-miqp`"), rows
    )


def multi_step() -> str:
    rows = []
    for name in ("quay-feeder", "quay-substation"):
        scenario = backfeed.load_scenario(name)
        for method, count in (("static", 1), ("multi-step", 2), ("dynamic", 12)):
            run = backfeed.simulate(scenario, method="whole", model="misocp", max_steps=count, time_limit_s=60).summary
            plan, searched = run["plans"][0], backfeed.simulate(scenario, method="search", max_steps=count).summary
            gap = plan["solver"]["cone_gap"]
            kwh = (f"{own['weighted_ens_kwh']:,.0f}" for own in (run, searched))
            tightness = "not solved" if gap is None else f"{gap:.0e}"
            rows.append((name, method, plan["steps"], *kwh, run["operations"], tightness, f"{plan['solve_s']:.0f}"))
    header = "Example", "Method", "Steps used", "Weighted kWh", "The search's", "Operations", "Cone gap", "Seconds"
    return markdown(header, rows)
