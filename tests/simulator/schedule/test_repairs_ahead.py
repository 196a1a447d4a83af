"""Plans that see past a repair, worked by hand. An operation takes a minute (ten by hand), and the run an hour."""

import pytest

import backfeed
from backfeed.grid.elements import Battery, Generator
from backfeed.grid.loads import ColdLoad
from backfeed.scenarios.model.scenario import Fault
from support.sketch import operations, rated, rows, scenario_of, sketch


def run(network, *faults, **values):
    result = backfeed.simulate(scenario_of(network, *faults, **values), method="search", time_limit_s=3)
    assert result.summary["violations"] == 0
    return result


def first_plan(result):
    return result.summary["plans"][0]


def test_the_objective_counts_a_break_on_the_way_home():
    # No loop may close through the weak tie, so a is dark for one minute going there and one coming back.
    result = run(sketch("A-a a~c B-c", {"a": 120, "c": 3000}, a_c=rated(200)), Fault(line="A-a", repair_min=20))
    assert rows(result, "break") == [(21, "break", "a~c")]
    assert (first_plan(result)["objective"], first_plan(result)["status"]) == (pytest.approx(4), "feasible")
    assert result.summary["ens_kwh"] == pytest.approx(4)


def test_the_objective_counts_the_path_that_an_earlier_repair_opens():
    faults = Fault(line="A-a", repair_min=50), Fault(line="B-b", repair_min=10)
    result = run(sketch("A-a a~b B-b", {"a": 60, "b": 600}), *faults)
    assert operations(result)[:2] == [(1, "close", "a~b"), (11, "close", "B-b")]
    assert first_plan(result)["objective"] == pytest.approx(660 * 11 / 60)


def test_a_small_gain_is_given_up_where_undoing_it_would_delay_more():
    # Isolating the fault would bring a back 10 minutes sooner, but b 9 minutes later: the switch is manual.
    result = run(sketch("A-a a-b", {"a": 60, "b": 600}, a_b={"switch": "manual"}), Fault(line="a-b", repair_min=20))
    assert operations(result) == [(21, "close", "A-a")]
    assert result.loads.set_index("bus").obstacle["a"] == "repair"


def test_a_cold_feeder_is_parted_while_the_repair_goes_on():
    # Cold, the two loads draw 1,600 kW together, so the manual switch between them must be open first.
    network = sketch("A-a a-b", {"a": 400, "b": 400}, A_a=rated(1300), a_b={"switch": "manual"})
    cold = ColdLoad(peak_factor=2, rise_min=0.1, decay_min=5)
    result = run(network, Fault(line="A-a", repair_min=20), cold_load=cold)
    assert operations(result)[:2] == [(10, "open", "a-b"), (21, "close", "A-a")]


def test_supplied_load_makes_room_for_a_block_that_would_stay_dark():
    # Cold, b draws 800 kW, which the head line carries only without the 300 kW at a.
    network = sketch("A-h h-a h-b", {"a": 300, "b": 400}, A_h=rated(1050), h_b={"protection": "breaker"})
    cold = ColdLoad(peak_factor=2, rise_min=0.1, decay_min=5)
    result = run(network, Fault(line="h-b", repair_min=10), cold_load=cold)
    assert operations(result)[:2] == [(11, "open", "h-a"), (12, "close", "h-b")]
    assert rows(result, "shed") == [(11, "shed", "h-a")] and result.summary["normal_at_end"]


def test_several_switches_go_home_in_one_break():
    # The capacitor at b lifts the voltage over its limit on either side, unless c draws its 800 kvar through it.
    weak = {"r_ohm": 0, "x_ohm": 12.1}
    buses = {"b": {"shunt_kvar": -800}, "c": {"q_kvar": 800}, "C": {"source_v_pu": 1.05}}
    result = run(sketch("A-a a-b b-c c~C", {"a": 10, "b": 1, "c": 100}, buses, A_a=weak), Fault(bus="b", repair_min=20))
    assert operations(result)[-3:] == [(21, "open", "c~C"), (22, "close", "b-c"), (23, "close", "a-b")]
    assert rows(result, "break") == [(21, "break", "c~C")] and result.summary["normal_at_end"]


def test_an_idle_battery_carries_load_until_a_slow_tie_is_ready():
    battery = Battery(name="S", bus="a", p_max_kw=200, energy_kwh=400, grid_forming=True)
    result = run(sketch("A-a a~B", {"a": 120}, a_B={"switch": "manual"}), Fault(line="A-a"), generators=(battery,))
    assert operations(result)[0] == (1, "close", "S") and result.summary["ens_kwh"] == pytest.approx(2)


def test_two_islands_merge_to_carry_a_load_that_neither_could():
    units = tuple(Generator(name=bus * 2, bus=bus, p_max_kw=500, grid_forming=True, step_load_kw=360) for bus in "ac")
    loads, breaker = {"a": 300, "b": 350, "c": 300}, {"b": {"load_breaker": "remote"}}
    network = sketch("A-a a-b b-c", loads, breaker, a_b={"operate_min": 5}, b_c={"switch": "none"})
    result = run(network, Fault(line="A-a"), generators=units)
    assert rows(result, "synchronise") == [(13, "synchronise", "cc")] and operations(result)[-1] == (14, "close", "b")


def test_an_island_need_last_only_until_an_earlier_repair_opens_a_tie():
    # The battery holds 20 minutes of a's load, which is too little for its own repair.
    battery = Battery(name="S", bus="a", p_max_kw=200, energy_kwh=40, efficiency=1, grid_forming=True)
    faults = Fault(line="A-a", repair_min=50), Fault(bus="b", repair_min=10)
    result = run(sketch("A-a a~b B-b", {"a": 120}), *faults, generators=(battery,))
    assert operations(result)[0] == (1, "close", "S") and result.summary["ens_kwh"] == pytest.approx(2)


@pytest.mark.parametrize("repair_min", [None, 55])
def test_a_fault_on_another_feeder_keeps_no_cold_block_dark(repair_min):
    network = sketch("A-h h-a h-b B-c", {"a": 300, "b": 400, "c": 1}, A_h=rated(1050), h_b={"protection": "breaker"})
    faults = Fault(line="h-b", repair_min=10), Fault(line="B-c", repair_min=repair_min)
    result = run(network, *faults, cold_load=ColdLoad(peak_factor=2, rise_min=0.1, decay_min=5))
    assert operations(result)[:2] == [(11, "open", "h-a"), (12, "close", "h-b")]


def test_a_fault_that_is_never_repaired_keeps_no_other_feeder_from_going_home():
    network = sketch("A-a a~c B-c C-d", {"a": 120, "c": 3000, "d": 1}, a_c=rated(200))
    result = run(network, Fault(line="A-a", repair_min=20), Fault(line="C-d"))
    assert operations(result)[-2:] == [(21, "open", "a~c"), (22, "close", "A-a")]


def test_nothing_is_opened_ahead_only_to_be_closed_again_at_the_repair():
    # Feeding c by its slow tie would end after the repair, so opening b-c for that is of no use.
    network = sketch("A-a a-b b-c c-d c~B", {"a": 60, "c": 600}, c_B={"operate_min": 45})
    result = run(network, Fault(bus="b", repair_min=20), Fault(line="c-d", repair_min=58))
    assert "b-c" not in [name for _, _, name in operations(result)]


def test_a_manual_tie_is_closed_in_the_dark_with_the_cut_that_it_needs():
    # The tie can carry b, but not c too. Both are ready by the repair, so a and b are back a minute after it.
    network = sketch("A-a B-b b-c a~b", {"a": 10, "b": 100, "c": 300}, a_b={"switch": "manual", **rated(200)})
    result = backfeed.simulate(scenario_of(network, Fault(source="A", repair_min=30), Fault(source="B")))
    assert result.summary["ens_kwh"] == pytest.approx(110 * 31 / 60 + 300)
