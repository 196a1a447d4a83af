"""The check of a written order says what carrying it out does. An operation takes a minute, and ten by hand."""

from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.elements import Generator
from backfeed.scenarios.model.scenario import Fault
from backfeed.scenarios.model.settings.drill import DrillSettings, Objective
from support.drills import order
from support.sketch import operations, rated, rows, scenario_of, sketch

LOADS = {"a": 600, "b": 600, "c": 600}
MIDDLE = scenario_of(sketch("A-a a-b b-c c~B", LOADS), Fault(bus="b", repair_min=30))


def steps(*texts):
    words = (text.split() for text in texts)
    return [{"do": do, "element": kind, "id": name, "at_min": float(*at) or None} for do, kind, name, *at in words]


def test_nothing_is_promised_after_a_trip():
    drill, written = backfeed.Drill(MIDDLE), steps("close line A-a", "open line b-c", "close line c~B")
    first, *rest = drill.check_order(written)
    assert (first["effect"], first["due_min"]) == ("protection trips at once", 1)
    assert [(own["due_min"], own["dark_buses"]) for own in rest] == [(None, ["a", "b", "c"])] * 2
    assert "Cancel it first" in order(drill, "close line A-a").check_order(written[1:])[0]["warnings"][0]


@pytest.mark.parametrize(("at_min", "dark"), [(29, ["a", "b", "c"]), (30, [])])
def test_a_repair_that_is_due_is_counted_on(at_min, dark):
    drill, written = backfeed.Drill(MIDDLE), steps(f"close line A-a {at_min}")
    (checked,) = drill.check_order(written)
    drill.carry_out(written)
    drill.advance(35)
    assert (checked["dark_buses"], drill.observe()["dark_buses"], checked["due_min"]) == (dark, dark, at_min)


def test_a_long_parallel_is_foreseen():
    goal = DrillSettings(objectives=(Objective(longest_parallel_min=2),))
    drill = backfeed.Drill(scenario_of(sketch("A-a a-b b~B", LOADS | {"c": 0}, a_b={"switch": "manual"}), drill=goal))
    assert drill.check_order(steps("close line b~B", "open line A-a"))[0]["warnings"] == []
    assert drill.check_order(steps("close line b~B", "open line a-b"))[0]["warnings"] == [
        "The parallel lasts 10 min, and may last only 2 min."
    ]


def test_a_time_past_the_end_is_refused():
    with pytest.raises(backfeed.InputError, match="step 1: the drill ends at 01:00"):
        backfeed.Drill(MIDDLE).check_order(steps("open line a-b 61"))


def test_an_order_starts_a_generator_once_its_bus_is_live(tmp_path):
    network = sketch("A-a a~B", {"a": 600}, {"a": {"load_breaker": "remote"}}, a_B=rated(300))
    unit = Generator(name="G", bus="a", p_max_kw=500, start_up_min=10)
    scenario = replace(scenario_of(network, Fault(line="A-a")), generators=(unit,))
    drill = backfeed.Drill(scenario, tmp_path)
    with pytest.raises(backfeed.InputError, match="its bus will be dark"):
        drill.check_order(steps("start generator G"))
    first = "open load a", "close line a~B", "start generator G"
    assert drill.check_order(steps(*first, "close load a 11"))[3]["warnings"]
    checked = drill.check_order(written := steps(*first, "close load a 12"))
    assert [(own["due_min"], own["warnings"]) for own in checked] == [(1, []), (2, []), (2, []), (12, [])]
    drill.carry_out(written)
    result = backfeed.Drill(scenario, tmp_path).finish()
    assert (rows(result, "starting"), operations(result)[-1]) == ([(2, "starting", "G")], (12, "close", "a"))
    assert result.summary["violations"] == 0


def test_a_repaired_section_is_offered_back_while_other_faults_last():
    faults = Fault(line="A-a", repair_min=10), Fault(line="B-b")
    drill = backfeed.Drill(scenario_of(sketch("A-a B-b", {"a": 100, "b": 100}), *faults))

    def notes(minutes):
        drill.advance(minutes)
        return [own["id"] for own in drill.observe()["alarms"] if "switched back" in own["text"]]

    assert (notes(9), notes(2)) == ([], ["A-a"])
    order(drill, "close line A-a")
    assert notes(2) == []


@pytest.mark.parametrize(("at_min", "dark"), [(3, ["a"]), (40, ["a", "b"])])
def test_an_overload_trips_unless_a_step_ends_it_in_time(at_min, dark):
    network = sketch("A-a a-b b~B", {"a": 600, "b": 600}, b_B=rated(700) | {"protection": "breaker"})
    drill = backfeed.Drill(scenario_of(network, Fault(line="A-a")))
    written = steps("close line b~B", f"open line a-b {at_min}")
    last = drill.check_order(written)[-1]
    drill.carry_out(written)
    drill.advance(45)
    assert (last["dark_buses"], drill.observe()["dark_buses"]) == (dark, dark)


def test_a_time_that_has_passed_is_pointed_out():
    drill = backfeed.Drill(MIDDLE)
    drill.advance(5)
    assert "has passed" in drill.check_order(steps("open line a-b 2"))[0]["warnings"][0]
