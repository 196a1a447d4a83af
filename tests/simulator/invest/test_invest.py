"""Investments, worked by hand or by enumeration. Switching takes no time, and a repair an hour, unless it is said."""

import itertools
import json
import random
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import backfeed
from backfeed.optimizer.investment.devices import Device, Placement, Tree
from backfeed.reports.invest.text import print_investment
from backfeed.scenarios.files.network.folders import write_network
from backfeed.simulator.invest import choosing
from support.random_cases import seeds
from support.reference import reference_path
from support.sketch import rated, sketch

CHAIN = sketch("A-a a-b b-c", {"a": 100, "b": 200, "c": 400})
PLAIN = {"line_defaults": {"switch": "none", "protection": "none"}, "bus_defaults": {"repair_min": 60}}
BREAKER = {"name": "breaker", "cost": 1, "each_line": {"switch": "remote", "protection": "breaker"}}
RATES = {"a": {"failures_per_year": 1}, "b": {"failures_per_year": 2}, "c": {"failures_per_year": 3}}
TIE = {"name": "tie", "cost": 5, "new_ties": [{"from_bus": "c", "to_bus": "B", "r_ohm": 0.01, "x_ohm": 0.01}]}


def loaded(folder, network, invest, study=(), **blocks):
    write_network(network, folder / "network")
    document = {"format": 1, "network": "network", "operate_min": {"remote": 0, "manual": 0}, **blocks}
    document |= {"study": {"kind": "reliability", "plan_work_s": 0.01, **dict(study)}, "invest": invest}
    (folder / "case.yaml").write_text(json.dumps(document))
    return backfeed.load_scenario(folder / "case.yaml")


def chain(folder, study=(), buses=RATES, **invest):
    network = replace(CHAIN, lines=tuple(replace(line, switch="none", protection="none") for line in CHAIN.lines))
    invest = {"budget": 1, "minimise": "eens_kwh", "candidates": [BREAKER], **invest}
    return loaded(folder, network, invest, study, buses=buses, **PLAIN)


def invested(scenario, folder, **options):
    return backfeed.invest(scenario, folder / "out", workers=1, **options)


@pytest.fixture
def no_proof(monkeypatch):
    """So that the search's own moves are tried, and no enumeration finds what they miss."""
    monkeypatch.setattr(choosing, "MOST_PROVED", 1)
    monkeypatch.setattr("backfeed.optimizer.investment.search.MOST_ENUMERATED", 1)


def test_breakers_on_a_radial_feeder_are_placed_exactly(tmp_path):
    done = invested(chain(tmp_path), tmp_path, budget=2)
    summary = done.summary
    assert (summary["method"], summary["chosen"], summary["spent"]) == ("tree", ["breaker/a-b", "breaker/b-c"], 2)
    assert (summary["before"]["eens_kwh"], summary["after"]["eens_kwh"]) == pytest.approx(
        (6 * 700, 700 + 2 * 600 + 3 * 400)
    )
    assert summary["bound"] == summary["after"]["eens_kwh"]
    assert {work["name"]: work["adds"] for work in summary["works"]} == pytest.approx(
        {"breaker/b-c": 600, "breaker/a-b": 200}
    )
    assert done.curve.values.tolist()[:2] == [
        [0, 0, pytest.approx(4200), "", True],
        [1, 1, pytest.approx(3300), "breaker/b-c", True],
    ]
    again = backfeed.study(backfeed.load_scenario(tmp_path / "out" / "improved"), tmp_path / "study", workers=1)
    assert {key: again.summary[key] for key in summary["after"]} == pytest.approx(summary["after"])


def test_only_works_that_pay_are_built_for_the_total_cost(tmp_path):
    candidates = [BREAKER | {"cost": 20_000}]
    scenario = chain(
        tmp_path, minimise="total_cost", budget=40_000, candidates=candidates, life_years=10, discount_pct=5
    )
    summary = invested(scenario, tmp_path).summary
    # The annuity is 0.1295 of the cost, by the tables. The first breaker saves 9,000 a year, and the second 2,000.
    assert (summary["chosen"], summary["method"]) == (["breaker/b-c"], "tree")
    assert [summary[key] for key in ("yearly_cost", "yearly_benefit", "net_benefit")] == pytest.approx(
        [2590, 9000, 6410], abs=0.2
    )


def test_a_damage_function_prices_by_class_and_duration(tmp_path):
    damage = {"damage": [{"name": "mill", "minutes": [10, 40], "cost_per_kw": [30, 60]}]}
    buses = RATES | {"b": RATES["b"] | {"customer_class": "mill"}, "c": RATES["c"] | {"repair_min": 25}}
    scenario = chain(tmp_path, damage, buses, minimise="cost")
    mill, others = 200 * (3 * 80 + 3 * 45), 10 * 500 * (3 + 3 * 25 / 60)
    summary = invested(scenario, tmp_path).summary
    assert (summary["method"], summary["before"]["cost"]) == ("tree", pytest.approx(mill + others))
    loads = backfeed.study(scenario, tmp_path / "study", workers=1).loads.set_index("bus")["cost"]
    assert (loads["b"], loads.sum()) == pytest.approx((mill, mill + others))


@pytest.mark.parametrize("seed", seeds(30))
def test_the_dynamic_programme_agrees_with_enumeration(seed):
    rng, count = np.random.default_rng(seed), 9
    parent = [-1, *(int(rng.integers(-(node == 1), node)) for node in range(1, count))]
    devices = [Device(node, 0, None, 0.0, 0) for node in range(count) if parent[node] < 0 or rng.random() < 0.15]
    offered = [
        Device(int(rng.integers(1, count)), int(rng.integers(0, 4)), k, rng.random(), int(rng.integers(2)))
        for k in range(8)
    ]
    tree = Tree(parent, rng.random((count, 2)), rng.random((count, 2, 2)), [*devices, *offered])

    def path(node):
        return [node, *path(parent[node])] if node >= 0 else []

    def loss(built):
        at = {own.node: own for own in (*devices, *built)}
        trips = [next(at[up] for up in path(node) if up in at) for node in range(count)]
        dark = [sum(tree.stakes[other] for other in range(count) if own.node in path(other)) for own in trips]
        return sum(dark[k] @ tree.harms[k, own.speed] for k, own in enumerate(trips)) + sum(
            own.penalty for own in built
        )

    subsets = [
        own for size in range(9) for own in itertools.combinations(offered, size) if len({d.node for d in own}) == size
    ]
    losses, placement = [(sum(d.price for d in own), loss(own)) for own in subsets], Placement(tree, 6)
    for budget, least in enumerate(placement.solve()):
        built = [offered[work] for work in placement.chosen(budget)]
        assert [least, loss(built)] == pytest.approx([min(own for price, own in losses if price <= budget)] * 2)
        assert sum(own.price for own in built) <= budget


@pytest.mark.parametrize(("name", "budget"), [("R3", 7), ("pr199zb2", 12)])
def test_published_optima_are_met(name, budget, tmp_path):
    optima = pd.read_csv(reference_path("switch-placement", "optima.csv")).set_index(["network", "devices"])["eens_kwh"]
    curve = invested(
        backfeed.load_scenario(reference_path("switch-placement", f"{name}.yaml")), tmp_path, budget=budget
    ).curve
    assert list(curve["eens_kwh"]) == pytest.approx([optima[name, own] for own in curve["budget"]], rel=1e-4)
    assert (len(curve) > 7, curve["budget"].max()) == (True, budget)


def spur(folder, study=(), **invest):
    """Only bus a fails. Beyond it, c can be saved by a tie, but only with a switch to part it from the fault."""
    network = sketch("A-a a-c B-d", {"a": 100, "c": 600, "d": 10}, a_c={"switch": "none"})
    candidates = [
        TIE,
        {"name": "switch", "cost": 1, "lines": {"a-c": {"switch": "remote"}}},
        {"name": "harden", "cost": 3, "buses": {"a": {"failures_per_year": 1.5}}},
    ]
    invest = {"budget": 6, "minimise": "eens_kwh", "candidates": candidates, **invest}
    return loaded(folder, network, invest, study, buses={"a": {"failures_per_year": 2, "repair_min": 60}})


def test_the_search_finds_a_tie_and_the_switch_without_which_it_is_worthless(tmp_path, no_proof):
    summary = invested(spur(tmp_path), tmp_path).summary
    assert (summary["method"], summary["bound"], summary["chosen"]) == ("search", None, ["tie", "switch"])
    assert summary["after"]["eens_kwh"] == pytest.approx(2 * 100)
    assert summary["one_at_a_time"] == {"chosen": ["harden"], "spent": 3, "value": pytest.approx(1.5 * 700)}


def test_few_choices_are_all_simulated_and_the_best_is_proved(tmp_path):
    summary = invested(spur(tmp_path), tmp_path).summary
    assert (summary["method"], summary["bound"]) == ("enumeration", pytest.approx(200))
    assert invested(spur(tmp_path), tmp_path, budget=0.5).summary["chosen"] == []


def test_sampled_years_are_confirmed_on_fresh_draws(tmp_path, no_proof):
    scenario = spur(tmp_path, {"method": "monte-carlo", "years": 300})
    done = invested(scenario, tmp_path)
    fresh, (low, high) = (
        done.summary["confirmation"],
        done.summary["confirmation"]["difference"]["confidence_intervals"]["eens_kwh"],
    )
    assert low < -2 * 600 < high < 0 and fresh["before"]["eens_kwh"] != done.summary["before"]["eens_kwh"]
    for side, own in (("before", scenario), ("after", done.improved)):
        assert done.summary[side]["eens_kwh"] == pytest.approx(
            backfeed.study(own, tmp_path / side, workers=1).summary["eens_kwh"]
        )
    assert "confirms a gain" in (done.folder / "report.html").read_text("utf-8")


def test_fresh_draws_tell_when_a_work_may_not_pay(tmp_path):
    harden = {"name": "harden", "cost": 3000, "buses": {"a": {"failures_per_year": 1.5}}}  # it saves 3,500 a year
    scenario = spur(tmp_path, {"method": "monte-carlo", "years": 30}, candidates=[harden], budget=3000, life_years=1)
    done = invested(scenario, tmp_path)
    low, high = done.summary["confirmation"]["net_benefit_interval"]
    assert low < 0 < 500 < high and "may or may not pay" in (done.folder / "report.html").read_text("utf-8")


def test_a_cable_too_thin_for_the_normal_load_is_not_built(tmp_path):
    cable = {"name": "cable", "cost": 1, "buses": {"a": {"failures_per_year": 0.1}}, "lines": {"A-a": rated(500)}}
    summary = invested(spur(tmp_path, candidates=[cable]), tmp_path).summary
    assert (summary["chosen"], "line A-a would break a limit" in summary["notices"][0]) == ([], True)


def test_works_exclude_each_other_only_where_they_differ(tmp_path):
    switch = {"lines": {"a-c": {"switch": "remote"}}}
    rates = [
        {"name": f"to {rate}", "cost": 1, "buses": {"a": {"failures_per_year": rate}}} | switch for rate in (1, 1.5)
    ]
    summary = invested(spur(tmp_path, candidates=[TIE | switch, *rates], budget=9), tmp_path).summary
    assert (summary["chosen"], summary["after"]["eens_kwh"]) == (["tie", "to 1"], pytest.approx(100))


def test_a_crew_is_weighed_against_hardening_in_storms(tmp_path):
    network = sketch("A-a A-b", {"a": 600, "b": 600})
    study = {"kind": "storm", "storms": 3, "repair_min": 60, "wind": [{"at_min": 0, "speed_m_s": 60}]}
    study["fragility"] = [{"name": "weak", "median_m_s": 5}, {"name": "strong", "median_m_s": 900}]
    candidates = [
        {"name": "crew", "cost": 1, "crews": [{"name": "Birch", "depot": "A"}]},
        {"name": "harden", "cost": 2, "each_line": {"fragility": "strong"}},
    ]
    invest = {"budget": 4, "minimise": "mean_ens_kwh", "candidates": candidates}
    scenario = loaded(
        tmp_path, network, invest, study, line_defaults={"fragility": "weak"}, crews=[{"name": "Ash", "depot": "A"}]
    )
    curve = invested(scenario, tmp_path).curve.drop_duplicates("spent")
    assert list(curve["spent"]) == [0, 1, 2, 4] and list(curve["mean_ens_kwh"]) == pytest.approx([1800, 1200, 600, 0])


def test_works_are_suggested_from_the_obstacles(tmp_path):
    places = {"A": (0, 0), "a": (1, 0), "b": (2, 0), "B": (0, 1), "c": (1, 1), "e": (1, -3)}
    buses = {name: {"x": x, "y": y} for name, (x, y) in places.items()}
    lines = {"A_a": {}, "a_b": {}, "B_c": {}, "a_e": {"switch": "manual"}, "e_c": rated(100)}
    network = sketch(
        "A-a a-b a-e B-c e~c",
        {"b": 600, "e": 300, "c": 10},
        buses,
        **{k: {"length_km": 1, **v} for k, v in lines.items()},
    )
    invest = {"budget": 100, "unit_costs": {"automate": 1, "uprate_per_km": 2, "tie_per_km": 10, "tie": 3}}
    blocks = {"operate_min": {"remote": 0, "manual": 20}, "buses": {"a": {"failures_per_year": 1, "repair_min": 60}}}
    summary = invested(loaded(tmp_path, network, invest, **blocks), tmp_path).summary
    costs = {own["name"]: own["cost"] for own in summary["candidates"]}
    assert costs == pytest.approx({"uprate/e~c": 2, "tie/b-c": 3 + 10 * 2**0.5}, abs=0.01)
    assert summary["chosen"] == ["tie/b-c"]  # twice 100 kW is still too little for e
    blocks["lines"] = {"e~c": rated(500)}
    summary = backfeed.invest(loaded(tmp_path, network, invest, **blocks), tmp_path / "other", workers=1).summary
    assert "automate/a-e" in summary["chosen"]


def random_case(seed, folder, most_candidates):
    """Two or three feeders with weak ties, few switches and candidates of every kind."""
    rng, heads = random.Random(seed), "ABC"[: 2 + seed % 2]
    feeders = [[head, *(f"{head.lower()}{k}" for k in range(rng.randint(2, 4)))] for head in heads]
    ends = [(rng.choice(own[max(k - 1, 1) : k] or own[:1]), own[k]) for own in feeders for k in range(1, len(own))]
    loads = {bus: rng.choice([100, 200, 400]) for own in feeders for bus in own[1:]}
    values = {
        f"{a}_{b}": {"switch": "remote" if a in heads else rng.choice(["none", "none", "manual"])} for a, b in ends
    }
    tie = feeders[0][-1], feeders[1][-1]
    values["_".join(tie)] = {"switch": "manual", **rated(rng.choice([250, 450]))}
    network = sketch(" ".join([*map("-".join, ends), "~".join(tie)]), loads, **values)
    candidates = [
        {"name": f"switch {line.id}", "cost": rng.randint(2, 4), "lines": {line.id: {"switch": "remote"}}}
        for line in network.lines
        if line.switch != "remote"
    ]
    for k in range(2):
        a, b = (rng.choice(own[1:]) for own in rng.sample(feeders, 2))
        new = {"from_bus": a, "to_bus": b, "r_ohm": 0.01, "x_ohm": 0.01, **rated(rng.choice([350, 900]))}
        candidates.append({"name": f"tie {k}", "cost": rng.randint(4, 8), "new_ties": [new]})
    unit = {
        "name": "G",
        "bus": rng.choice(list(loads)),
        "p_max_kw": 300,
        "start_up_min": 10,
        "grid_forming": seed % 3 == 0,
    }
    candidates += [
        {"name": "uprate", "cost": rng.randint(2, 5), "lines": {"~".join(tie): rated(1200)}},
        {"name": "generator", "cost": rng.randint(4, 8), "generators": [unit]},
        {"name": "harden", "cost": rng.randint(3, 6), "buses": {rng.choice(list(loads)): {"failures_per_year": 0.05}}},
    ]
    invest = {"budget": rng.randint(8, 14), "minimise": "eens_kwh", "candidates": candidates[-most_candidates:]}
    buses = {bus: {"failures_per_year": rng.choice([0.1, 0.3]), "repair_min": 180} for bus in loads}
    return loaded(folder, network, invest, buses=buses, operate_min={"remote": 1, "manual": 45}), invest


@pytest.mark.parametrize("seed", seeds(2))
def test_the_search_is_within_a_percent_of_a_study_of_every_choice(seed, tmp_path, no_proof):
    scenario, invest = random_case(seed, tmp_path, 6 if seed < 2 else 9)
    variants = []
    for size in range(1, 8):
        for chosen in itertools.combinations(invest["candidates"], size):
            variant = {"name": str(len(variants)), "lines": {}, "buses": {}, "new_ties": [], "generators": []}
            for key, value in (item for own in chosen for item in own.items()):
                if key == "lines":
                    variant[key] |= {line: variant[key].get(line, {}) | own for line, own in value.items()}
                elif key in ("buses", "new_ties", "generators"):
                    variant[key] = variant[key] | value if key == "buses" else variant[key] + value
            variants += [variant] * (sum(own["cost"] for own in chosen) <= invest["budget"])
    document = json.loads((tmp_path / "case.yaml").read_text())
    document["study"]["variants"] = variants
    (tmp_path / "all.yaml").write_text(json.dumps(document))
    every = backfeed.study(backfeed.load_scenario(tmp_path / "all.yaml"), tmp_path / "all", workers=1).summary
    least_kwh, summary = (
        min(own["eens_kwh"] for own in (every, *every["variants"])),
        invested(scenario, tmp_path).summary,
    )
    assert (summary["method"], summary["after"]["eens_kwh"]) == ("search", pytest.approx(least_kwh, rel=0.01))


def test_it_goes_on_after_a_stop_with_the_same_answer_on_any_workers(tmp_path, no_proof):
    scenario, _ = random_case(0, tmp_path, 6)
    whole = backfeed.invest(scenario, tmp_path / "whole", workers=2)

    def stop(news):
        if news.outages > 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        invested(scenario, tmp_path, progress=stop)
    with pytest.raises(backfeed.InputError, match="not finished"):
        backfeed.load_investment(tmp_path / "out")
    assert invested(scenario, tmp_path).summary == whole.summary
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("backfeed.simulator.study.batches.simulate_batch", None)  # all is on disk by now
        assert invested(scenario, tmp_path).curve.equals(whole.curve)
    with pytest.raises(backfeed.InputError, match="another network or study"):
        invested(replace(scenario, locate_min=5), tmp_path)


def test_a_short_time_limit_is_owned_up_to(tmp_path):
    summary = invested(random_case(1, tmp_path, 12)[0], tmp_path, time_limit_s=0.5).summary
    assert (summary["bound"], "time limit ended the search" in summary["notices"][0]) == (None, True)
    assert summary["after"]["eens_kwh"] < summary["before"]["eens_kwh"]


def star(folder, candidates, budget):
    """Twenty feeders, each with 100 kW behind a line that fails once a year."""
    ends = [f"n{k}" for k in range(20)]
    network = sketch(" ".join(f"A-{end}" for end in ends), dict.fromkeys(ends, 100))
    invest = {"budget": budget, "minimise": "eens_kwh", "candidates": candidates}
    return loaded(folder, network, invest, line_defaults={"failures_per_year": 1, "repair_min": 60})


def test_works_that_only_change_rates_are_all_weighed_with_no_time_and_no_new_run(tmp_path):
    trim = {"name": "trim", "cost": 1, "each_line": {"failures_per_year": 0.5}}
    bury = {"name": "bury", "cost": 2, "each_line": {"failures_per_year": 0.25}}
    seen = []
    done = invested(star(tmp_path, [bury, trim], 25), tmp_path, time_limit_s=1e-6, progress=seen.append)
    # Every line is trimmed, and the 5 that are left bury five of them instead.
    assert (done.summary["spent"], done.summary["value"]) == (25, pytest.approx(15 * 50 + 5 * 25))
    assert sorted(work["adds"] for work in done.summary["works"]) == pytest.approx([50] * 15 + [75] * 5)
    assert list(done.curve["eens_kwh"]) == pytest.approx([2000, 1750, 1500, 1250, 1000, 875])
    assert seen[-1].outages == 20


def test_a_search_with_no_time_builds_all_that_it_tried_and_marks_the_budgets_it_did_not_reach(tmp_path, capsys):
    spare = {"name": "spare", "cost": 1, "each_line": {"repair_min": 30, "operate_min": 0}}
    done = invested(star(tmp_path, [spare], 20), tmp_path, time_limit_s=1e-6)
    assert (done.summary["spent"], done.summary["value"]) == (16, pytest.approx(16 * 50 + 4 * 100))
    assert "did not try 4 candidates" in done.summary["notices"][0]
    missed = done.curve[~done.curve["reached"]]
    assert (list(missed["budget"]), missed["eens_kwh"].isna().all()) == ([4, 8, 12], True)  # 16 is the choice
    assert (done.folder / "report.html").read_text("utf-8").count("Not reached in the time limit") == 3
    print_investment(done.summary)
    assert "not reached in the time limit: 4; 8; 12." in " ".join(capsys.readouterr().out.split())


def test_a_curve_that_was_stored_without_marks_was_all_reached(tmp_path):
    done = invested(chain(tmp_path), tmp_path)
    done.curve.drop(columns="reached").to_csv(done.folder / "curve.csv", index=False)
    assert list(backfeed.load_investment(done.folder).curve["reached"]) == [True, True]


def test_an_investment_on_too_many_runs_is_refused(tmp_path):
    with pytest.raises(backfeed.InputError, match=r"1,000,001 runs.*at most 1,000,000"):
        invested(chain(tmp_path, {"method": "monte-carlo", "years": 1_000_001}), tmp_path)


@pytest.mark.parametrize(
    ("invest", "said"),
    [
        ({"minimise": "mean_ens_kwh"}, "minimise: there is no figure"),
        ({"minimise": "total_cost"}, "needs the life"),
        ({"candidates": []}, "nothing to choose from"),
        ({"candidates": [BREAKER, BREAKER]}, "is taken"),
        ({"candidates": [{"name": "x", "each_line": {"switch": "remote"}}]}, "cost: a value is needed"),
        ({"candidates": [BREAKER | {"each_line": {"swich": "remote"}}]}, "each_line.swich.*Did you mean 'switch'"),
        ({"candidates": [BREAKER | {"where": {"lines": ["a-x"]}}]}, "there is no line 'a-x'"),
        ({"candidates": [BREAKER | {"where": {"switch": "hand"}}]}, "where.switch.*not one of the choices"),
        ({"candidates": [BREAKER | {"cost_per_km": 5}]}, "have a length_km"),
        ({"candidates": [TIE]}, "there is no bus 'B'"),
        ({"budget": -1}, "out of range"),
        ({"unit_costs": [1]}, "does not fit here"),
    ],
)
def test_a_bad_invest_block_is_named(invest, said, tmp_path):
    with pytest.raises(backfeed.InputError, match=said):
        chain(tmp_path, **invest)


def test_where_picks_lines_and_names_stay_text(tmp_path):
    candidates = [BREAKER | {"name": "<b>$x$", "where": {"lines": ["a-b", "A-a"], "to_bus": ["b", "c"]}}]
    done = invested(chain(tmp_path, candidates=candidates), tmp_path)
    assert [own["name"] for own in done.summary["candidates"]] == ["<b>$x$/a-b"]
    assert "<b>$x" not in (done.folder / "report.html").read_text("utf-8")
