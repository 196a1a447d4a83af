"""From the fault until all is back, worked by hand. An operation takes a minute (ten by hand), and the run an hour."""

from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.elements import Generator
from backfeed.grid.loads import ColdLoad
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.scenarios.model.crews import Crew
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault, PlannerSettings
from backfeed.scenarios.model.surprises import Surprise
from support.rules import assert_rules
from support.sketch import operations, rated, rows, scenario_of, sketch

RISING = Profiles(times_min=(0, 29, 30, 1000), names=("p",), values=((1, 1, 2, 2),))  # it doubles at minute 30
# It doubles for the second hour and the sixth.
TWO_PEAKS = Profiles(
    times_min=(0, 59, 60, 119, 120, 299, 300, 359, 360, 1440), names=("p",), values=((1, 1, 2, 2, 1, 1, 2, 2, 1, 1),)
)
FOLLOWS = {"a": {"profile": "p"}}


def run(network, *faults, **values):
    result = backfeed.simulate(scenario_of(network, *faults, **values), method="search", time_limit_s=2)
    assert_rules(result)
    assert result.summary["violations"] == 0
    return result


def test_a_manual_transfer_closes_its_loop_for_one_remote_operation(tmp_path):
    result = run(sketch("A-a a~B", {"a": 600}, a_B={"switch": "manual"}), Fault(line="A-a", repair_min=20))
    assert operations(result) == [(10, "close", "a~B"), (30, "close", "A-a"), (31, "open", "a~B")]
    result.save(tmp_path / "out")
    assert operations(backfeed.simulate(result.scenario, replay=tmp_path / "out" / "events.csv")) == operations(result)


def test_an_open_transfer_waits_for_its_crew_before_it_breaks():
    network = sketch("A-a a~B", {"a": 600}, A_a={"switch": "manual", "length_km": 5}, a_B={"length_km": 5})
    values = {"crews": (Crew(name="C", depot="B"),), "planner": PlannerSettings(transfer="open"), "horizon_min": 120}
    result = run(network, Fault(line="A-a", repair_min=20), **values)
    assert result.summary["normal_at_end"] and result.summary["ens_kwh"] <= 600 * 2 / 60


def test_load_is_shed_only_once_the_fuel_for_it_is_gone():
    # The unit makes up 150 kW, so its 51 kWh last 20.4 minutes. Sheddings are timed to a quarter of a minute.
    network, unit = sketch("A-a a-b", {"a": 250, "b": 200}), Generator(name="G", bus="a", p_max_kw=200, energy_kwh=51)
    result = run(network, Fault(source="A", max_kva=300, repair_min=50), generators=(unit,))
    assert operations(result)[0] == (20.25, "open", "a-b")


@pytest.mark.parametrize("replan_min", [500, 90, 200])
def test_shed_loads_come_back_between_two_peaks(replan_min):
    # At a peak the source carries a alone, and c goes first.
    network = sketch("A-a A-b A-c D-d", {"a": 140, "b": 90, "c": 70}, {name: {"profile": "p"} for name in "abc"})
    faults = Fault(source="A", max_kva=310, repair_min=400), Fault(line="D-d", at_min=replan_min)
    result = run(network, *faults, profiles=TWO_PEAKS, horizon_min=600)
    one_peak = [(59, "open", "A-c"), (60, "open", "A-b"), (120, "close", "A-b"), (121, "close", "A-c")]
    assert operations(result) == [(time_min + later, *rest) for later in (0, 240) for time_min, *rest in one_peak]


def test_crews_work_one_switch_again_and_again_only_in_turn():
    network = sketch("A-a a-b", {"a": 140, "b": 90}, FOLLOWS | {"b": {"profile": "p"}}, a_b={"switch": "manual"})
    values = {"profiles": TWO_PEAKS, "horizon_min": 600, "crews": tuple(Crew(name=own, depot="a") for own in "xyz")}
    result = run(network, Fault(source="A", max_kva=310, repair_min=400), **values)
    assert [own[:2] for own in operations(result)] == [(60, "open"), (120, "close"), (300, "open"), (360, "close")]
    assert [time_min for time_min, *_ in rows(result, "work")] == [0, 60, 120, 300]


def test_an_open_transfer_sheds_nothing():
    # Either tie can carry a for good, and B can carry x too until they double. So x is never picked up.
    buses = {name: {"profile": "p"} for name in "ax"}
    network = sketch("A-x x-a a~B a~C", {"x": 200, "a": 100}, buses, a_B=rated(310), a_C=rated(210))
    result = run(network, Fault(line="A-x"), profiles=RISING, planner=PlannerSettings(transfer="open"))
    assert result.summary["ens_kwh"] == pytest.approx(200 / 2 + 400 / 2 + 100 * 2 / 60)


def test_load_is_shed_just_before_it_would_overload_the_tie():
    # Nobody knew that the repair would be late. By then a is on the tie, which it will outgrow at minute 30.
    network, late = sketch("A-a a~B", {"a": 300}, FOLLOWS, a_B=rated(400)), Surprise(late_repair="A-a", delay_min=30)
    result = run(network, Fault(line="A-a", repair_min=20), profiles=RISING, surprises=(late,))
    assert operations(result) == [(1, "close", "a~B"), (30, "open", "a~B"), (51, "close", "A-a")]
    assert rows(result, "shed") == [(30, "shed", "a~B")]


def test_a_tie_need_hold_only_until_its_own_repair():
    network = sketch("A-a a~B C-c", {"a": 300, "c": 60}, FOLLOWS, a_B=rated(400))
    result = run(network, Fault(line="A-a", repair_min=20), Fault(line="C-c", repair_min=50), profiles=RISING)
    assert result.summary["ens_kwh"] == pytest.approx((300 * 1 + 60 * 51) / 60)


def test_a_tie_is_used_though_the_repair_comes_first():
    network = sketch("A-a a~B", {"a": 600}, A_a={"switch": "manual"}, a_B={"switch": "manual"})
    assert run(network, Fault(line="A-a", repair_min=9)).summary["ens_kwh"] == pytest.approx(600 * 10 / 60)


def test_a_slow_isolation_is_made_ahead_of_the_repair_that_needs_it():
    network = sketch("A-a a-b", {"a": 600, "b": 60}, a_b={"switch": "manual"})
    result = run(network, Fault(line="A-a", repair_min=15), Fault(line="a-b", repair_min=45))
    assert operations(result) == [(10, "open", "a-b"), (16, "close", "A-a"), (55, "close", "a-b")]


def test_nothing_depends_on_a_faults_place_until_it_is_located(monkeypatch):
    network = sketch("A-a a-d d~b B-b b-c c~C", {"d": 600, "b": 100, "c": 500}, B_b=rated(800))
    seen, plan = [], RestorationPlanner.__call__
    monkeypatch.setattr(RestorationPlanner, "__call__", lambda own, known: seen.append(known) or plan(own, known))
    first = []
    for bus in "ad":
        seen.clear()
        result = run(network, Fault(bus=bus), Fault(line="b-c", at_min=55), locate_min=20)
        assert seen[0].outlook.scenario.faults == () and all(time_min > 20 for time_min, *_ in operations(result))
        first.append(seen[0].faults)
    assert first[0] == first[1]


def test_a_late_repair_belongs_to_one_fault():
    faults = Fault(line="A-a", repair_min=10), Fault(line="A-a", at_min=30, repair_min=10)
    for at_min, repairs in ((None, [15, 40]), (30, [10, 45])):
        result = run(
            sketch("A-a", {"a": 60}), *faults, surprises=(Surprise(late_repair="A-a", delay_min=5, at_min=at_min),)
        )
        assert [time_min for time_min, *_ in rows(result, "repair")] == repairs


def test_a_further_step_is_taken_where_it_pays():
    # The tie can take b at once, and a only when it has halved, at minute 30.
    falling = Profiles(times_min=(0, 29, 30, 1000), names=("p",), values=((1, 1, 0.5, 0.5),))
    result = run(
        sketch("A-a a-b b~B", {"a": 600, "b": 300}, FOLLOWS, b_B=rated(700)), Fault(line="A-a"), profiles=falling
    )
    assert operations(result) == [(1, "open", "a-b"), (2, "close", "b~B"), (30, "close", "a-b")]


def test_a_trainee_may_break_where_no_closed_transfer_is_safe():
    drill = backfeed.Drill(
        scenario_of(sketch("A-a a~c B-c", {"a": 120, "c": 3000}, a_c=rated(200)), Fault(line="A-a", repair_min=20))
    )
    drill.act("close", "line", "a~c")
    drill.advance(20)
    drill.act("open", "line", "a~c")
    drill.act("close", "line", "A-a")
    assert drill.finish().summary["drill"]["score"] == 100


def test_an_unloaded_bus_moves_by_a_break_where_its_loop_would_overload():
    # Bus x hangs from a weak line. It can pass supply on to a only from C, whose voltage is too high for a loop.
    values = {"B_x": {"r_ohm": 1, **rated(100)}, "x_C": {"r_ohm": 1}}
    result = run(sketch("A-a a~x B-x x~C", {"a": 600}, {"C": {"source_v_pu": 1.04}}, **values), Fault(line="A-a"))
    assert operations(result) == [(1, "open", "B-x"), (2, "close", "x~C"), (3, "close", "a~x")]


def test_a_ready_crew_is_not_held_to_an_estimate():
    network = sketch("A-a a-b b-c c~B", {"b": 600}, a_b={"switch": "manual"}, c_B={"switch": "manual"})
    network = replace(
        network, lines=tuple(replace(line, length_km=1 if line.id == "b-c" else 3) for line in network.lines)
    )
    result = run(network, Fault(bus="a"), crews=(Crew(name="C", depot="A"),))
    # At 30 km/h: 6 minutes to a and 10 of work, then 8 minutes to c and 10 more.
    assert operations(result) == [(16, "open", "a-b"), (34, "close", "c~B")]


def test_with_no_time_left_a_block_that_is_too_heavy_keeps_no_other_dark():
    network = sketch("A-a B-b", {"a": 600, "b": 60}, A_a=rated(700))  # cold, a would draw 1,200 kW
    faults, cold = (Fault(line=line, repair_min=20) for line in ("A-a", "B-b")), ColdLoad(peak_factor=2, rise_min=0.1)
    result = backfeed.simulate(scenario_of(network, *faults, cold_load=cold), time_limit_s=1e-6)
    assert (operations(result), result.summary["violations"]) == ([(21, "close", "B-b")], 0)


def test_a_stuck_breaker_is_said_to_be_left_open():
    result = run(sketch("A-a a~B", {"a": 60}), Fault(line="A-a", repair_min=20), surprises=(Surprise(stuck="A-a"),))
    assert "left open, since it has no switch that can be operated: line A-a" in set(result.events.detail)


def test_a_shedding_that_is_due_is_made_before_a_repair_brings_a_new_plan(monkeypatch):
    monkeypatch.setattr("backfeed.optimizer.issuing.review_tick", lambda schedule: 0)
    network = sketch("A-a A-b D-d", {"a": 140, "b": 90, "d": 10}, {name: {"profile": "p"} for name in "ab"})
    faults = Fault(source="A", max_kva=310, repair_min=400), Fault(line="D-d", repair_min=60)
    result = run(network, *faults, profiles=TWO_PEAKS, horizon_min=600)
    assert [own for own in rows(result, "open", "plan") if own[0] == 60] == [(60, "open", "A-b"), (60, "plan", "")]
