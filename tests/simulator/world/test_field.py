"""Protection and surprises, worked by hand. An operation takes a minute (ten by hand), and the run an hour."""

import pytest

import backfeed
from backfeed.grid.elements import Generator
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault
from backfeed.scenarios.model.surprises import Surprise
from support.rules import assert_rules
from support.sketch import operations, rated, rows, scenario_of, sketch

GUARDED = sketch(
    "A-a a-b a-c", {"a": 360, "b": 360, "c": 360}, A_a={"protection": "recloser"}, a_c={"protection": "fuse"}
)
TWO_TIES = sketch("A-a a~B a~C", {"a": 600}, a_C={"r_ohm": 1})


def run(network, *faults, **values):
    result = backfeed.simulate(scenario_of(network, *faults, **values), method="search")
    assert_rules(result)
    return result


def interruptions(result):
    return result.summary["momentary_interruptions"], result.summary["sustained_interruptions"]


def test_a_recloser_saves_the_fuse_from_a_temporary_fault():
    result = run(GUARDED, Fault(bus="c", temporary=True), reclose_s=30)
    assert rows(result, "trip", "reclose", "open", "close") == [(0, "trip", "A-a"), (0.5, "reclose", "A-a")]
    assert (result.summary["ens_kwh"], interruptions(result)) == (pytest.approx(9), (3, 0))


def test_a_permanent_fault_blows_the_fuse_when_the_recloser_tries():
    result = run(GUARDED, Fault(bus="c"), reclose_s=30)
    assert rows(result, "trip", "reclose") == [(0, "trip", "A-a"), (0.5, "reclose", "A-a"), (0.5, "trip", "a-c")]
    assert (result.summary["ens_kwh"], interruptions(result)) == (pytest.approx(6 + 360), (2, 1))


def test_with_no_fuse_the_recloser_locks_out_and_then_the_operator_acts():
    result = run(GUARDED, Fault(line="a-b"), reclose_s=30)
    assert rows(result, "lockout", "open", "close") == [
        (0.5, "lockout", "A-a"),
        (1.5, "open", "a-b"),
        (2.5, "close", "A-a"),
    ]


def test_with_no_recloser_a_temporary_fault_waits_for_the_operator():
    result = run(
        sketch("A-a a-b", {"b": 60}, a_b={"protection": "fuse", "switch": "manual"}), Fault(bus="b", temporary=True)
    )
    assert (operations(result), interruptions(result)) == ([(10, "close", "a-b")], (0, 1))


def test_a_transformers_own_protection_spares_the_feeder():
    result = run(sketch("A-a a-b", {"a": 60, "b": 60}, a_b={"tap_ratio": 1}), Fault(transformer="a-b"))
    assert (rows(result, "trip"), list(result.loads.minutes_out)) == ([(0, "trip", "a-b")], [0, 60])


def test_a_locked_out_switch_is_left_alone():
    assert operations(
        run(sketch("A-a a~B a~C", {"a": 60}, a_B={"locked_out": True}, a_C={"switch": "manual"}), Fault(line="A-a"))
    ) == [(10, "close", "a~C")]


def test_a_stuck_switch_costs_one_operations_time():
    result = run(TWO_TIES, Fault(line="A-a"), surprises=(Surprise(stuck="a~B"),))
    assert rows(result, "stuck", "close") == [(1, "stuck", "a~B"), (2, "close", "a~C")]


def test_a_switch_with_no_remote_control_is_worked_by_hand():
    result = run(sketch("A-a a~B", {"a": 600}), Fault(line="A-a"), surprises=(Surprise(remote_lost="a~B"),))
    assert (operations(result), result.summary["switching_min"]) == ([(11, "close", "a~B")], 10)


def test_a_loop_that_cannot_be_opened_is_taken_back_until_the_switch_is_freed():
    network = sketch("A-a a~b B-b b-c c~C", {"a": 600, "b": 100, "c": 500}, B_b={**rated(800), "switch": "manual"})
    result = run(network, Fault(line="A-a"), surprises=(Surprise(stuck="b-c", delay_min=1.5),))
    assert operations(result)[:2] == [(1, "close", "c~C"), (3, "open", "c~C")]
    # It is freed at minute 3.5, and three operations of a minute follow.
    assert operations(result)[2:] == [(4.5, "close", "c~C"), (5.5, "open", "b-c"), (6.5, "close", "a~b")]
    assert result.summary["violations"] == 0


def test_a_failed_start_puts_off_the_load_that_needs_it():
    network = sketch("A-a a-b b~B", {"a": 600, "b": 300}, b_B=rated(400))
    generator = Generator(name="G", bus="b", p_max_kw=600, start_up_min=20)
    result = run(network, Fault(line="A-a"), generators=(generator,), surprises=(Surprise(failed_start="G"),))
    assert rows(result, "failed_start", "ready", "close")[1:] == [
        (22, "failed_start", "G"),
        (42, "ready", "G"),
        (42, "close", "a-b"),
    ]


def test_a_late_repair_is_not_foreseen():
    # With the repair due in 8 minutes the manual tie is not worth it; once it is known to be late, it is.
    network = sketch("A-a a~B", {"a": 600}, a_B={"switch": "manual"})
    result = run(network, Fault(line="A-a", repair_min=8), surprises=(Surprise(late_repair="A-a", delay_min=30),))
    assert rows(result, "close", "repair")[:2] == [(18, "close", "a~B"), (38, "repair", "A-a")]


def test_the_planner_learns_of_a_wrong_forecast_only_as_it_happens():
    values = {"profiles": Profiles(times_min=(0,), names=("p",), values=((1,),))}
    network = sketch("A-a a~B", {"a": 600}, {"a": {"profile": "p"}}, a_B=rated(500))
    eases = run(network, Fault(line="A-a"), surprises=(Surprise(forecast="p", factor=0.5, at_min=30),), **values)
    assert (operations(eases), eases.summary["ens_kwh"]) == ([(31, "close", "a~B")], pytest.approx(305))
    rising = Surprise(forecast="p", factor=0.5), Surprise(forecast="p", factor=1, at_min=30)
    rises = run(network, Fault(line="A-a"), surprises=rising, **values)
    assert rows(rises, "close", "violation", "open") == [
        (1, "close", "a~B"),
        (30, "violation", "a~B"),
        (31, "open", "a~B"),
    ]


def test_a_breach_that_cannot_be_avoided_holds_up_no_other_restoration():
    # The late repair leaves the first tie to be overloaded at minute 30, whatever is done about the second fault.
    network = sketch("A-a a~B C-c c~D", {"a": 400, "c": 600}, {"a": {"profile": "p"}}, a_B=rated(500))
    profiles = Profiles(times_min=(0, 15, 30, 1000), names=("p",), values=((1, 1, 2, 2),))
    faults = Fault(line="A-a", repair_min=20), Fault(line="C-c", at_min=22, repair_min=25)
    result = run(network, *faults, profiles=profiles, surprises=(Surprise(late_repair="A-a", delay_min=30),))
    assert operations(result)[:2] == [(1, "close", "a~B"), (23, "close", "c~D")]


def test_the_way_back_to_normal_does_not_undo_shedding():
    # The repair of the idle tie calls for the return to normal while the derated source needs its load off.
    network = sketch("A-a a-b b~B", {"a": 300, "b": 300}, {"b": {"load_breaker": "remote"}}, b_B=rated(10))
    result = run(network, Fault(line="b~B", repair_min=1), Fault(source="A", at_min=5, max_kva=400))
    assert (len(operations(result)), result.summary["violations"]) == (1, 1)


def test_drawn_surprises_are_stored_and_checked(tmp_path):
    path = backfeed.copy_example("hand6", tmp_path / "in")
    text = path.read_text()
    path.write_text(text + "random_surprises: {failed_start: 1, late_repair: 1}\n")
    result = backfeed.simulate(backfeed.load_scenario(path), method="search")
    result.save(tmp_path / "out")
    assert [surprise.kinds for surprise in backfeed.load_result(tmp_path / "out").scenario.surprises] == [
        ["failed_start"],
        ["late_repair"],
    ]
    path.write_text(text + "surprises: [{stuck: tei}, {late_repair: a1-a2}, {remote_lost: tie, factor: 2}, {}]\n")
    with pytest.raises(backfeed.InputError) as caught:
        backfeed.load_scenario(path)
    assert len(caught.value.problems) == 4
