"""The verifier and the bounds, against a search or a bound that is wrong."""

import random
from dataclasses import replace

import numpy as np
import pytest

import backfeed
from backfeed.grid.checks import safety
from backfeed.grid.checks.breach import Breach
from backfeed.grid.clock import ticks
from backfeed.grid.elements import Battery, Generator
from backfeed.grid.loads import ColdLoad
from backfeed.optimizer import issuing
from backfeed.optimizer.bounds.combined import Bounds
from backfeed.optimizer.dispatch.records import OUT_OF_FUEL
from backfeed.optimizer.plan import PlannerWarning
from backfeed.optimizer.play.jobs import Job
from backfeed.optimizer.play.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.play.kernel.work import CUT
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.verify.verifier import Verifier
from backfeed.optimizer.warm_up import warm_up
from backfeed.scenarios.model.crews import Crew
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault
from support.problems import problem_after
from support.random_cases import (
    PROFILES,
    random_cold,
    random_controls,
    random_islands,
    random_rings,
    random_scenario,
    random_taps,
    seeds,
)
from support.rules import assert_rules
from support.sketch import operations, rated, rows, scenario_of, sketch

TIED = scenario_of(sketch("A-a a-b b~B", {"a": 600, "b": 100}, {"b": {"priority": 10}}), Fault(line="a-b"))


def add_check(monkeypatch, check):
    warm_up(replace(TIED, crews=(Crew(name="one", depot="A"),)))  # on a network that the check does not know
    monkeypatch.setattr(safety, "CHECKS", [*safety.CHECKS, check])


def test_a_bound_that_is_too_high_is_dropped_with_a_warning(monkeypatch):
    monkeypatch.setattr(Bounds, "least_kwh", lambda *_, **__: 5000.0)
    with pytest.warns(PlannerWarning, match="a bound of 5,000.0 was dropped"):
        result = backfeed.simulate(TIED)
    (plan,) = result.summary["plans"]
    assert (plan["status"], plan["bound"], plan["gap"]) == ("feasible", None, None)
    assert "was dropped" in result.events.query("event == 'warning'").detail.iloc[0]


def test_such_a_warning_fails_any_other_test(monkeypatch):
    monkeypatch.setattr(Bounds, "least_kwh", lambda *_, **__: 5000.0)
    with pytest.raises(PlannerWarning):
        backfeed.simulate(TIED)


def test_a_new_check_binds_the_plan_though_the_search_knows_nothing_of_it(monkeypatch):
    def overloaded_substation(flow, envelope):
        supply_kw = flow.supply_kva[flow.network.bus_index["A"]].real
        if supply_kw > 500 and flow.topology.is_live("b") and "a-b" in flow.topology.switching.open_lines:
            yield Breach("source_rating", "source", "A", supply_kw, 500, "kW", supply_kw / 500 - 1)

    add_check(monkeypatch, overloaded_substation)
    with pytest.warns(PlannerWarning, match="cut short.*source A carries 600.0 kW"):
        result = backfeed.simulate(TIED)
    assert operations(result) == [(1, "open", "a-b"), (2, "close", "b~B")]  # and not the closing of A-a
    assert (result.summary["violations"], result.summary["plans"][0]["status"]) == (0, "feasible")


def test_a_plan_that_is_cut_short_twice_still_sends_its_crew(monkeypatch):
    def overloaded_tie(flow, envelope):
        if (supply_kw := flow.supply_kva[flow.network.bus_index["B"]].real) > 150:
            yield Breach("source_rating", "source", "B", supply_kw, 150, "kW", supply_kw / 150 - 1)

    # The load on the tie doubles at minute 15, well after both closings.
    network = sketch("A-a a-b b~B", {"a": 60, "b": 100}, {"b": {"profile": "p"}})
    profiles = Profiles(times_min=(0, 14, 15, 1000), names=("p",), values=((1, 1, 2, 2),))
    values = {"profiles": profiles, "crews": (Crew(name="one", depot="A"),)}
    add_check(monkeypatch, overloaded_tie)
    with pytest.warns(PlannerWarning, match="cut short"):
        result = backfeed.simulate(scenario_of(network, Fault(line="a-b", repair_min=30), **values))
    assert rows(result, "repair") == [(31, "repair", "a-b")] and not result.summary["violations"]


@pytest.mark.parametrize("make", [random_scenario, random_cold, random_taps, random_rings, random_controls])
def test_the_compiled_search_and_the_grid_agree_on_random_sequences(make):
    """The search has its own copy of what is live, what a load draws and what is safe."""
    verdicts, reasons = set(), set()
    for seed in seeds(30):
        rng, scenario = random.Random(seed), make(seed)
        scenario = replace(scenario, limits=replace(scenario.limits, v_min_pu=0.99)) if seed % 2 else scenario
        problem = problem_after(replace(scenario, faults=scenario.faults[:1]))
        search, closable = Player(problem).to_the_end(), np.flatnonzero(problem.switches.is_closable).tolist()
        verifier = Verifier(problem, lambda search=search: search.candidate(()))
        for _ in range(0 if search.is_overloaded or not closable else 10):
            edges = rng.sample(closable, min(len(closable), 5))
            jobs = [Job(edge) for edge in edges[1:]] + [Job(CUT, edges[0])] * bool(problem.edges.was_closed[edges[0]])
            with search.step_limit(UNLIMITED_STEPS):
                outcome = search.evaluate(jobs)
            verdict = verifier.verdict(search.candidate(jobs))
            has_ramps = any(unit.ramp_kw_per_min for unit in scenario.generators)  # for which it keeps fuel back
            keeps_fuel = has_ramps and not outcome.is_safe and outcome.snag.kind == OUT_OF_FUEL
            assert verdict.is_within_limits == outcome.is_safe or keeps_fuel, (seed, jobs, verdict.findings[:1])
            assert verdict.objective_kwh == pytest.approx(outcome.lost_kwh, abs=1e-4)
            verdicts.add((outcome.is_safe, bool(outcome.operations)))
            reasons.add(frozenset(getattr(own.cause, "kind", "") for own in verdict.findings))
    assert verdicts >= {(True, True), (False, True)}
    assert {"line_rating"} in reasons


@pytest.mark.parametrize(("ohm", "kinds"), [(4, []), (7, ["low_voltage"])])
def test_they_agree_on_a_low_voltage(ohm, kinds):
    # 1 MW at 11 kV drops the voltage by about 0.035 pu over 4 ohms, and by 0.06 over 7.
    problem = problem_after(scenario_of(sketch("A-a a~B", {"a": 1000}, a_B={"r_ohm": ohm}), Fault(line="A-a")))
    player, jobs = Player(problem), [Job(problem.layout.edge_of("line", "a~B"))]
    verdict = Verifier(problem, lambda: player.candidate(())).verdict(player.candidate(jobs))
    assert (sorted({own.cause.kind for own in verdict.findings}), player.evaluate(jobs).is_safe) == (kinds, not kinds)


@pytest.mark.parametrize(("peak", "is_safe"), [(1.5, True), (2.5, False)])
def test_they_agree_on_a_peak_while_load_is_cold(peak, is_safe):
    # The tie carries 400 kW. The load of 200 comes back hardly cold, and peaks from minute 30 to 45.
    network = sketch("A-a a~B", {"a": 200}, {"a": {"profile": "p"}}, a_B=rated(400))
    profiles = Profiles(times_min=(0, 29, 30, 44, 45), names=("p",), values=((1, 1, peak, peak, 1),))
    values = {"profiles": profiles, "cold_load": ColdLoad(peak_factor=2), "horizon_min": 120}
    problem = problem_after(scenario_of(network, Fault(line="A-a"), **values))
    player, jobs = Player(problem), [Job(problem.layout.edge_of("line", "a~B"))]
    verdict = Verifier(problem, lambda: player.candidate(())).verdict(player.candidate(jobs))
    assert (verdict.is_within_limits, player.evaluate(jobs).is_safe) == (is_safe, is_safe)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda own: replace(own, stints=(own.stints[0]._replace(start_tick=0, end_tick=ticks(30)),)), "has no time"),
        (lambda own: replace(own, repairs=(own.repairs[0]._replace(start_tick=0, end_tick=ticks(30)),)), "is not done"),
        (lambda own: replace(own, operations=own.operations[1:]), "a-b is closed while a crew works"),
        (lambda own: replace(own, repairs=(own.repairs[0]._replace(end_tick=ticks(59)),)), "fault on line a-b is fed"),
    ],
)
def test_the_verifier_plays_the_crews(change, complaint, monkeypatch):
    network = sketch("A-a a-b", {"b": 60}, A_a={"length_km": 3})
    scenario = scenario_of(network, Fault(line="a-b", repair_min=30), crews=(Crew(name="one", depot="A"),))
    findings, verdict = [], Verifier.verdict

    def tampering(verifier, candidate):
        for own in () if findings else (candidate, change(candidate)):
            findings.append(list(map(str, verdict(verifier, own).findings)))
        return verdict(verifier, candidate)

    monkeypatch.setattr(Verifier, "verdict", tampering)
    backfeed.simulate(scenario)
    assert not findings[0] and any(complaint in text for text in findings[1])


def test_the_verifier_plays_a_ramp(monkeypatch):
    # The tie carries 381 kW of a's 600. The unit starts once a is live, and load waits behind its breaker.
    network = sketch("A-a a~B", {"a": 600}, {"a": {"load_breaker": "remote"}}, a_B={"max_a": 20})
    unit = Generator(name="G", bus="a", p_max_kw=600, start_up_min=10, ramp_kw_per_min=60)
    rehearsals, verdict = [], Verifier.verdict

    def tampering(verifier, candidate):
        *early, last = candidate.operations
        hasty = replace(
            candidate,
            operations=(*early, last._replace(tick=last.tick - ticks(2))),
            set_points=tuple(replace(own, tick=own.tick - ticks(2)) for own in candidate.set_points),
        )
        rehearsals.extend(map(verifier.rehearse, (candidate, hasty)))
        return verdict(verifier, candidate)

    monkeypatch.setattr(Verifier, "verdict", tampering)
    backfeed.simulate(scenario_of(network, Fault(line="A-a"), generators=(unit,)))
    planned, hasty = rehearsals[:2]
    outputs_kw = [0] + [own.outputs_kva[unit].real for own in planned.stretches if own.outputs_kva]
    assert not planned.findings and max(outputs_kw) >= 219 and max(np.diff(outputs_kw)) <= 60 + 1e-6
    assert {own.cause.kind for own in hasty.findings} == {"line_rating"}


@pytest.fixture
def rehearsals(monkeypatch):
    """Of each plan, as it is issued."""
    found, hold = [], issuing.with_held_set_points

    def noting(verifier, candidate):
        candidate = hold(verifier, candidate)
        found.append(verifier.rehearse(candidate))
        return candidate

    monkeypatch.setattr(issuing, "with_held_set_points", noting)
    return found


@pytest.mark.parametrize(("soc", "least", "most"), [(0.5, 0.67699, 0.67701), (0.9, 0.99, 1)])
def test_the_verifier_plays_the_sun_charging_an_island(soc, least, most, rehearsals):
    # The sun has 200 kW to spare for 59 minutes, so 177 kWh reach the cells.
    # Once they are full, the sun is held just under the load.
    battery = Battery(name="G", bus="a", p_max_kw=600, energy_kwh=1000, soc=soc, efficiency=0.9, grid_forming=True)
    sun = Generator(name="Sun", bus="a", p_max_kw=500, profile="p")
    profiles = Profiles(times_min=(0,), names=("p",), values=((1,),))
    network, units = sketch("A-a", {"a": 300}), (battery, sun)
    backfeed.simulate(scenario_of(network, Fault(line="A-a"), generators=units, profiles=profiles, horizon_min=60))
    assert least <= battery.soc_at(rehearsals[0].tanks.left_kwh[battery]) <= most
    assert not rehearsals[0].findings


def test_the_verifier_and_the_run_leave_a_battery_the_same_charge(rehearsals, no_clock):
    charged_count = 0
    for seed in seeds(12):
        # One battery forms an island under the sun. The other waits on the grid, behind a line of limited rating.
        rng = random.Random(seed)
        loads = {"a": rng.choice([100, 300]), "b": rng.choice([100, 300])}
        network = sketch("A-a B-b", loads, B_b={"max_a": rng.choice([20, 40])})
        batteries = [
            Battery(name=bus, bus=bus, p_max_kw=600, energy_kwh=5000, soc=rng.uniform(0.3, 0.7), grid_forming=True)
            for bus in "ab"
        ]
        units = *batteries, Generator(name="Sun", bus="a", p_max_kw=rng.choice([200, 600]), profile="sun")
        faults = Fault(line="A-a"), Fault(line="B-b", repair_min=rng.choice([30, 100]))
        rehearsals.clear()
        scenario = scenario_of(network, *faults, generators=units, profiles=PROFILES, horizon_min=200)
        summary, tanks = backfeed.simulate(scenario, method="search").summary, rehearsals[0].tanks
        for battery in batteries:
            end_soc = summary["batteries"][battery.name]["soc_at_end"]
            assert battery.soc_at(tanks.left_kwh[battery]) == pytest.approx(end_soc, abs=1e-3), (seed, battery.name)
            charged_count += tanks.left_kwh[battery] > battery.usable_kwh - tanks.given_kwh[battery] + 1
    assert charged_count >= 12


@pytest.mark.parametrize("seed", [98, 124, 150, 195, 226])
def test_a_slow_unit_in_an_island_is_counted_on_only_for_what_it_can_reach(seed, no_clock):
    scenario, rate = random_islands(seed), [20, 50, 200][seed % 3]
    units = (
        own
        if isinstance(own, Battery) or own.profile
        else replace(own, ramp_kw_per_min=rate, **({"grid_forming": False, "step_load_kw": None} if k % 2 else {}))
        for k, own in enumerate(scenario.generators)
    )
    result = backfeed.simulate(replace(scenario, generators=tuple(units)), time_limit_s=1)
    assert_rules(result)
    assert not result.events.detail.str.contains("cut short").any()


def test_the_bound_allows_for_a_closing_that_has_begun():
    # A-a fails just as its 10 minutes of closing are over. So it closes as soon as it is repaired, 100 minutes on.
    network = sketch("A-a a-b", {"b": 60}, A_a={"switch": "manual"})
    faults = Fault(line="a-b", repair_min=60), Fault(line="A-a", at_min=70, repair_min=100)
    result = backfeed.simulate(scenario_of(network, *faults, horizon_min=240))
    plan = next(own for own in result.summary["plans"] if own["time_min"] == 70)
    assert plan["bound"] == pytest.approx(100) == plan["objective"]
