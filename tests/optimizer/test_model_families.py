"""The model's own solution, before any timetable or exact check has seen it. Each value is worked out by hand."""

import random
from dataclasses import replace

import pyomo.environ as pyo
import pytest

import backfeed
from backfeed.grid.clock import NEVER
from backfeed.grid.elements import Generator
from backfeed.grid.loads import ColdLoad
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.algebra import value_of
from backfeed.optimizer.model.neighbourhoods import drawn_scope, whole_scope
from backfeed.optimizer.model.restoration.formulation import RestorationModel
from backfeed.optimizer.model.restoration.steps import Slots
from backfeed.optimizer.model.solver import Solver
from backfeed.optimizer.plan import Derating
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.strategies.anneal.search import Search
from backfeed.optimizer.strategies.timetable import Timetabler
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault, Limits, PlannerSettings
from support.problems import problem_after
from support.sketch import rated, scenario_of, sketch

CUT = Fault(line="A-a")
DAY, MANUAL = {"profile": "day"}, {"switch": "manual"}


def by_quarters(*factors):
    times_min = tuple(time for start in (0, 15, 30, 45) for time in (start, start + 14.99))
    return Profiles(times_min=times_min, names=("day",), values=(tuple(own for own in factors for _ in range(2)),))


def halves(first, second):
    return by_quarters(first, first, second, second)


def two_loads(a_kw, *units, **values):
    """The tie can carry only b."""
    network = sketch("A-a a-b b~B", {"a": a_kw, "b": 300}, b_B=rated(400))
    return scenario_of(network, CUT, generators=units, **values)


def long_tie(load_kw):
    # Over r = 0.1 pu,  v (1 - v) = r p  gives 0.95 pu at 475 kW. With no losses it would be 487.5 kW.
    half = {"r_ohm": 6.05, "x_ohm": 0}
    network = sketch("A-a a-b b~B", {"a": load_kw}, a_b=half, b_B=half)
    return scenario_of(network, CUT, limits=Limits(v_min_pu=0.95))


def behind_a_manual_tie(lines, loads):
    return scenario_of(sketch(lines, loads, c_B=MANUAL, a_C=MANUAL), CUT, generators=(unit(bus="a"),))


def unit(**values):
    return Generator(**{"name": "G", "bus": "b", "p_max_kw": 600, **values})


def one_phase_tie():
    """The valley, with its three-phase tie strong and manual. The remote one has only phase b."""
    scenario = backfeed.load_scenario("valley")
    lines = tuple(replace(k, switch="manual", max_a=300) if k.id == "main-tie" else k for k in scenario.network.lines)
    return replace(scenario, network=replace(scenario.network, lines=lines), faults=(Fault(line="north-village"),))


HANDOVER = sketch("A-a a-b a~B a~C", {"a": 300, "b": 600}, {"a": {"priority": 10}}, a_B=rated(400), a_C=MANUAL)
FALLING = sketch("A-a A-b a~B b~B", {"a": 600, "b": 600}, {"a": DAY, "b": DAY}, a_B=rated(400), b_B=rated(400))
RISING = sketch("A-a a~B", {"a": 300}, {"a": DAY}, a_B=rated(400))
RING = sketch("A-a a-b a-c b-c b~B", {"c": 600}, b_c=rated(450), a_c=rated(450))
BOOSTER = {
    "tap_ratio": 1,
    "tap_step_pct": 1,
    "tap_min": -5,
    "tap_max": 5,
    "control_low_pu": 1.035,
    "control_high_pu": 1.05,
}
BOOSTED = sketch("A-a B-b a~b", {"a": 600}, B_b=BOOSTER, a_b={"r_ohm": 12.1, "x_ohm": 0})
# Each is a scenario, and the least weighted kWh. A remote operation takes a minute, and a manual one ten.
CASES = {
    # a goes on the weak tie at minute 2. The strong one closes at 12, the weak one opens at 13, and b follows at 14.
    "handover": (scenario_of(HANDOVER, CUT), (3000 * 2 + 600 * 14) / 60),
    "just within the voltage": (long_tie(470), 470 / 60),
    "just beyond the voltage": (long_tie(480), 480),
    "reactive load": (scenario_of(sketch("A-a a~B", {"a": 300}, {"a": {"q_kvar": 300}}, a_B=rated(400)), CUT), 300),
    "two weak ties": (scenario_of(sketch("A-a a~B a~C", {"a": 600}, a_B=rated(400), a_C=rated(400)), CUT), 600),
    "start-up": (two_loads(600, unit(start_up_min=30)), (300 * 2 + 600 * 32) / 60),
    "one step": (two_loads(600, unit(start_up_min=30), planner=PlannerSettings(max_steps=1)), 300 * 2 / 60 + 600),
    "no fuel": (two_loads(600, unit(energy_kwh=1)), 300 * 2 / 60 + 600),
    # A unit that can form an island takes an operation to connect: open, close the tie, connect, close.
    "connection": (two_loads(300, unit(p_max_kw=300, grid_forming=True)), (300 * 2 + 300 * 4) / 60),
    "step load": (
        scenario_of(
            sketch("A-a a-b", {"a": 300, "b": 300}),
            CUT,
            generators=(unit(p_max_kw=900, grid_forming=True, step_load_kw=350),),
        ),
        (300 * 2 + 300 * 3) / 60,
    ),
    # A unit that cannot form an island must wait for the tie.
    "cycle": (behind_a_manual_tie("A-a a-b b-c c~a c~B a~C", dict.fromkeys("abc", 100)), 300 * 10 / 60),
    "spur": (behind_a_manual_tie("A-a a-c c~B", {"a": 300}), 300 * 10 / 60),
    # Load that is picked up may not be dropped when it doubles.
    "rising load": (scenario_of(RISING, CUT, profiles=by_quarters(0.5, 1, 2, 2)), 300 * 5.5 / 4),
    # Each fits from minute 30, and the second closing takes a minute more.
    "falling load": (scenario_of(FALLING, CUT, Fault(line="A-b"), profiles=halves(1, 0.5)), 600 + 300 / 60),
    "disconnector": (scenario_of(sketch("A-a a~B", {"a": 300}, a_B={"load_break": False}), CUT), 300),
    # Neither side of the ring could carry c alone.
    "ring": (scenario_of(RING, CUT), 600 / 60),
    # From 1.04 pu the tie leaves 0.98 pu, and from 1 pu it would leave 0.94.
    "tap changer": (scenario_of(BOOSTED, CUT, limits=Limits(v_min_pu=0.95)), 600 / 60),
    # Warm, it would fit. Cold, it never does.
    "cold load": (
        scenario_of(RISING, CUT, profiles=halves(1, 1), cold_load=ColdLoad(peak_factor=2, rise_min=0.1, decay_min=5)),
        300,
    ),
}
# For each family of constraints: a case that needs it, and the form in which it does.
NEEDS = {
    "one_parent": ("two weak ties", "modified"),
    "live_ends": ("spur", "modified"),
    "fed_from_a_root": ("cycle", "modified"),
    "stays_live": ("rising load", "milp"),
    "positions": ("handover", "milp"),
    "dead_disconnectors": ("disconnector", "milp"),
    "switching_time": ("handover", "milp"),
    "within_slot": ("falling load", "milp"),
    "step_count": ("one step", "milp"),
    "dark_time": ("handover", "milp"),
    "on_a_live_bus": ("connection", "milp"),
    "start_up": ("start-up", "milp"),
    "generator_limits": ("start-up", "milp"),
    "fuel": ("no fuel", "milp"),
    "step_load": ("step load", "milp"),
    "balance": ("handover", "milp"),
    "voltage_drop": ("just beyond the voltage", "misocp"),
    "low_voltage": ("just beyond the voltage", "misocp"),
    "rating": ("reactive load", "milp"),
    "cones": ("just beyond the voltage", "misocp"),
    "limits": ("handover", "modified"),
}


def model_of(scenario, form="milp", is_coarse=False, snapshot=None):
    problem = problem_after(replace(scenario, planner=replace(scenario.planner, model=form)))
    problem = Problem(problem.conditions, snapshot, may_shed=True) if snapshot else problem
    course, scope = Timetabler(Search(Player(problem)), Budget(60, 0), 0).course(), whole_scope(problem)
    slots = Slots(scope, course, (), random.Random(0))
    if is_coarse:
        return RestorationModel(scope, slots.coarse(1), course, delay_share=0)
    return RestorationModel(scope, slots.timed(3, 6), course)


def least_kwh(model):
    """With planes added until the MILP's solution lies in its cones."""
    solver = Solver("scip" if model.cones.exact else "highs", model.model, manner="eager")
    while (kwh := solver.minimise(model.unserved_kwh, 60, gap=1e-6).objective) is not None and model.cones.refine():
        pass
    return kwh


@pytest.mark.parametrize("form", ["milp", "misocp"])
@pytest.mark.parametrize("case", CASES)
def test_the_model_itself_finds_the_least_loss(case, form):
    scenario, right_kwh = CASES[case]
    assert least_kwh(model_of(scenario, form)) == pytest.approx(right_kwh, abs=0.02)


@pytest.mark.parametrize("family", NEEDS)
def test_each_family_is_needed(family):
    case, form = NEEDS[family]
    scenario, right_kwh = CASES[case]
    model = model_of(scenario, form)
    assert least_kwh(model) == pytest.approx(right_kwh, abs=0.02)
    model.model.component(family).deactivate()
    solver = Solver("scip" if model.cones.exact else "highs", model.model)
    assert solver.minimise(model.unserved_kwh, 60).objective < right_kwh - 1


def test_no_family_is_left_untried():
    models = (model_of(scenario).model for scenario, _ in CASES.values())
    assert {rows.name for model in models for rows in model.component_objects(pyo.Constraint)} == set(NEEDS)


def test_a_coarse_model_keeps_each_load_on_its_first_path():
    # Quick operations take no time. So a is back at once, and b would be at minute 10 if a could change its tie.
    model = model_of(CASES["handover"][0], is_coarse=True)
    assert least_kwh(model) == pytest.approx(600)
    model.model.keeps_paths.deactivate()
    assert least_kwh(model) == pytest.approx(100)


def test_the_least_switching_and_then_the_least_losses_leave_the_cones_tight():
    # Both ties bring a back at minute 1, and the shorter loses less:  0.3^2 pu times 0.01 pu is 0.9 kW in each step.
    network = sketch("A-a a~B a~C", {"a": 300}, a_B={"r_ohm": 2.42, "x_ohm": 0}, a_C={"r_ohm": 1.21, "x_ohm": 0})
    model = model_of(scenario_of(network, CUT), "misocp")
    solver = Solver("scip", model.model, manner="eager")
    for objective in (model.unserved_kwh, model.switching_min, model.losses_kw):
        model.constraint_at_most(objective, solver.minimise(objective, 60).objective + 1e-4)
    assert (value_of(model.unserved_kwh), value_of(model.switching_min)) == pytest.approx((5, 1), abs=0.01)
    (tie,) = model.state(len(model.steps) - 1)[1].nonzero()[0]
    assert model.problem.layout.element(tie) == ("line", "a~C")
    assert model.cones.gap() < 1e-3


def test_the_model_itself_sheds_the_least():
    # The source can carry both loads until they double at minute 30. From then on b, which matters less, is dark.
    network = sketch("A-a A-b", {"a": 300, "b": 300}, {"a": {**DAY, "priority": 2}, "b": DAY})
    scenario = scenario_of(network, profiles=halves(1, 2))
    snapshot = replace(
        problem_after(scenario).snapshot, deratings=(Derating(source="A", max_kva=700, repaired_tick=NEVER),)
    )
    model = model_of(scenario, snapshot=snapshot)
    assert least_kwh(model) == pytest.approx(300 * (1 + model.course.shed_price))


def minutes_back(model):
    """By bus: when the model's solution first serves it."""
    buses, effect = model.problem.network.buses, model.timing.effect
    return {
        buses[model.problem.nodes.bus[node]].id: min(
            (value_of(time) for time, served in zip(effect, own.served, strict=True) if value_of(served) > 0.5),
            default=None,
        )
        for own in model.flows.consumers
        for node in own.nodes
    }


def test_a_one_phase_tie_brings_back_only_the_loads_on_its_phase():
    model = model_of(scenario := one_phase_tie())
    right_kwh, back_min = least_kwh(model), minutes_back(model)
    assert back_min["mill"] >= scenario.operate_min.manual - 1e-6
    for family in ("phase_from_parent", "balance"):
        model.model.component(family).deactivate()
    assert least_kwh(model) < right_kwh - 1
    assert minutes_back(model)["mill"] < scenario.operate_min.manual


def test_a_load_with_three_phases_is_cut_off_before_one_comes_back():
    # With no other tie, the line to the mill is opened for nothing else.
    scenario = one_phase_tie()
    lines = tuple(replace(k, locked_out=k.id == "main-tie") for k in scenario.network.lines)
    model = model_of(replace(scenario, network=replace(scenario.network, lines=lines)))
    right_kwh = least_kwh(model)
    assert minutes_back(model)["dairy"] == pytest.approx(2 * scenario.operate_min.remote, abs=0.01)
    model.model.lost_phases.deactivate()
    assert least_kwh(model) < right_kwh - 1


@pytest.mark.parametrize(("cycle_count", "barred_count"), [(0, 4), (2, 2), (5, 0)])
def test_a_part_leaves_so_many_dark_cycles_free(cycle_count, barred_count):
    # All of baranwu33 is dark. Its five ties make five cycles, of which the fault breaks one.
    scenario = backfeed.load_scenario("baranwu33-two-faults")
    problem = problem_after(replace(scenario, faults=scenario.faults[:1]))
    course = Timetabler(Search(Player(problem)), Budget(1, 0), 0).course()
    assert len(drawn_scope(whole_scope(problem), course, 99, cycle_count, random.Random(0)).barred) == barred_count
