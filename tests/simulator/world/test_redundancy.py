"""Rings, standby plant, phase shifts and controls in a run, on cases that can be worked by hand."""

from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.elements import Generator
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault, Limits
from support.rules import assert_rules
from support.sketch import operations, rated, rows, scenario_of, sketch

BREAKER = {"protection": "breaker"}
REGULATOR = {"tap_ratio": 1, "tap_step_pct": 1, "control_low_pu": 0.99, "control_high_pu": 1.01}


def run(network, *faults, **values):
    result = backfeed.simulate(scenario_of(network, *faults, **values), method="search", time_limit_s=1)
    assert_rules(result)
    return result


def test_a_ring_is_tripped_from_both_sides_and_closed_again_after_the_repair():
    result = run(sketch("A-a a-b b-A", {"a": 60, "b": 120}), Fault(line="a-b", repair_min=20))
    assert [row[2] for row in rows(result, "trip")] == ["A-a", "b-A"]
    assert [row[1:] for row in operations(result)] == [
        ("open", "a-b"),
        ("close", "b-A"),
        ("close", "A-a"),
        ("close", "a-b"),
    ]
    assert (result.summary["ens_kwh"], result.summary["normal_at_end"]) == (pytest.approx(2 * 2 + 3), True)


def test_load_is_moved_off_a_line_whose_twin_has_failed():
    lines = {"A_a": rated(500), "A_a_": rated(500) | BREAKER}
    result = run(sketch("A-a A-a' a-b b~B", {"a": 400, "b": 400}, **lines), Fault(line="A-a'"))
    assert operations(result) == [(1, "close", "b~B"), (2, "open", "a-b")] and result.summary["ens_kwh"] == 0
    assert result.intervals.max_loading_pct.iloc[-1] == pytest.approx(80, abs=0.1)


def test_a_load_that_needs_both_twins_waits_until_both_are_closed():
    lines = {"A_a": rated(500), "A_a_": rated(500)}
    result = run(sketch("A-a A-a' a-b a-c", {"b": 800, "c": 1}, **lines), Fault(line="a-c"))
    assert operations(result)[-1] == (5, "close", "a-b") and result.summary["violations"] == 0


def test_a_coupled_source_carries_on_alone():
    result = run(sketch("A-a a-B", {"a": 600}), Fault(source="A", repair_min=20))
    assert (result.summary["ens_kwh"], operations(result)) == (0, [(21, "close", "A")])


@pytest.mark.parametrize(("angle_deg", "expected"), [(0, [(1, "close", "a~c")]), (0.5, [])])
def test_the_current_between_coupled_sources_takes_up_room(angle_deg, expected):
    # Half a degree over 4 ohms drives 264 kW, and A-a would carry half of the 400 kW besides.
    lines = {"A_a": {"x_ohm": 2} | rated(350), "a_B": {"x_ohm": 2}}
    network = sketch("A-a a-B a~c C-c", {"c": 400}, {"A": {"source_angle_deg": angle_deg}}, **lines)
    assert operations(run(network, Fault(line="C-c"))) == expected


@pytest.mark.parametrize(("shift_deg", "breaks"), [(0, []), (30, [(21, "break", "a~B")])])
def test_the_way_back_breaks_first_across_a_phase_shift(shift_deg, breaks):
    tie = {"x_ohm": 5, "tap_ratio": 1, "shift_deg": shift_deg, "max_a": 200}  # 30 degrees would drive 658 A
    result = run(sketch("A-a a~B", {"a": 60}, a_B=tie), Fault(line="A-a", repair_min=20))
    assert rows(result, "break") == breaks and result.summary["normal_at_end"]
    assert result.summary["ens_kwh"] == pytest.approx(1 + len(breaks))


def test_a_source_sags_behind_its_impedance():
    # r = 0.1 pu and p = 0.9 pu:  v (1 - v) = r p  gives v = 0.9.
    assert backfeed.flow(sketch("A-a", {"a": 900}, {"A": {"source_r_ohm": 12.1}})).v_pu["A"] == pytest.approx(
        0.9, abs=1e-5
    )


def test_a_standby_generator_starts_and_carries_the_load():
    unit = Generator(name="G", bus="s", p_max_kw=100, start_up_min=5, grid_forming=True)
    scenario = scenario_of(
        sketch("A-a a~s", {"a": 60}), Fault(line="A-a", at_min=10, repair_min=30), generators=(unit,)
    )
    result = backfeed.simulate(scenario, method="search", time_limit_s=1)
    assert rows(result, "starting")[0] == (10, "starting", "G") and result.summary["normal_at_end"]
    assert 5 <= result.summary["ens_kwh"] <= 6


def test_load_that_is_normally_dark_is_neither_restored_nor_lost():
    result = backfeed.simulate(scenario_of(sketch("A-a a~s A-b", {"s": 500, "b": 60}), Fault(line="A-b")))
    assert (operations(result), result.summary["ens_kwh"], result.summary["customers_interrupted"]) == ([], 60, 1)


def test_a_regulator_makes_a_weak_tie_usable():
    # 0.07 pu is lost on the tie, and 7 steps of 1% bring 0.93 pu back above 0.99.
    lines = {"B_t": {"r_ohm": 121 * 0.07 * 0.93}, "t_r": REGULATOR}
    network = sketch("A-a B-t t-r r~a", {"a": 1000}, **lines)
    limits = Limits(v_min_pu=0.92)
    result = run(network, Fault(line="A-a"), limits=limits)
    assert result.events.query("event == 'tap'").detail.tolist() == ["to position -7"]
    assert backfeed.simulate(result.scenario).intervals.v_max_pu.iloc[-1] == pytest.approx(1, abs=1e-3)


def test_a_tap_stays_where_it_was_left_while_the_voltage_is_in_its_band():
    # The drop is 0.5% of a per unit for each unit of the profile: 0.5%, 2% and 0.5% again.
    network = sketch(
        "A-t t-a", {"a": 1000}, {"a": {"profile": "p"}}, A_t={"r_ohm": 0.605}, t_a=REGULATOR | {"control_high_pu": 1.02}
    )
    profiles = Profiles(times_min=(0, 15, 30, 45), names=("p",), values=((1, 4, 1, 1),))
    result = run(network, profiles=profiles)
    assert rows(result, "tap") == [(15, "tap", "t-a")]
    assert result.intervals.v_max_pu.iloc[-1] == pytest.approx(0.995 / 0.98, abs=1e-4)


def test_a_regulator_that_is_fed_backwards_runs_to_its_end():
    network = sketch("A-t t-a a~B", {"t": 100}, {"B": {"source_v_pu": 0.98}}, t_a=REGULATOR | {"tap_min": -8})
    assert operations(run(network, Fault(line="A-t"))) == []  # 0.98 times 0.92
    assert operations(run(network, Fault(line="A-t"), limits=Limits(v_min_pu=0.9))) == [(1, "close", "a~B")]


def test_a_band_that_is_narrower_than_a_step_does_not_hunt():
    narrow = REGULATOR | {"control_low_pu": 1.004, "control_high_pu": 1.006}
    profiles = Profiles(times_min=(0, 60), names=("p",), values=((1, 2),))
    scenario = scenario_of(sketch("A-a", {"a": 10}, {"a": {"profile": "p"}}, A_a=narrow), profiles=profiles)
    assert rows(backfeed.simulate(scenario), "tap") == []


def test_a_capacitor_switches_in_when_its_bus_is_backfed():
    # Each step lifts the voltage by 0.01 pu, from about 0.969.
    bank = {"q_kvar": 300, "cap_step_kvar": 100, "cap_steps": 4, "control_low_pu": 0.985, "control_high_pu": 1.02}
    result = run(sketch("A-a a~B", {"a": 10}, {"a": bank}, a_B={"x_ohm": 12.1}), Fault(line="A-a"))
    assert result.events.query("event == 'tap'").iloc[0].tolist() == [1, "tap", "capacitor", "a", "to position 2"]


def test_only_the_units_behind_an_overload_are_turned_down():
    units = tuple(Generator(name=bus, bus=bus, p_max_kw=500, p_kw=500) for bus in "abc")
    network = replace(sketch("A-a a-b b~c B-c", {"a": 100}, b_c=rated(400)), generators=units)
    result = run(network, Fault(line="A-a"))
    assert result.dispatch.groupby("generator").p_kw.last().tolist() == pytest.approx([250, 250, 500], abs=1)


def test_the_published_methods_merge_parallels_and_refuse_a_ring():
    assert "merged" in " ".join(backfeed.reconfigure(sketch("A-a A-a' a~B", {"a": 100})).notes)
    with pytest.raises(backfeed.InputError, match="needs a radial normal state"):
        backfeed.reconfigure(sketch("A-a a-b b-A", {"a": 100}))


def test_a_ring_is_opened_so_that_a_part_of_it_can_move():
    # B can take 500 kW once b has left the ring for C, and not before.
    lines = {"B_h": rated(1100), "b_C": rated(550), "h_x": rated(600)}
    network = sketch("B-h h-a a-b b-h b~C h~x A-x", {"a": 500, "b": 500, "x": 500}, **lines)
    result = run(network, Fault(line="A-x"))
    assert [row[1] for row in operations(result)] == ["open", "close", "open", "close"]
    assert result.summary["ens_kwh"] == pytest.approx(500 * 4 / 60)


def test_load_that_needs_both_twins_goes_home_in_stages():
    lines = {"A_a": rated(500), "A_a_": rated(500), "a_B": {"x_ohm": 5, "tap_ratio": 1, "shift_deg": 30, "max_a": 200}}
    network = sketch("A-a A-a' a-b a~B", {"b": 800}, **lines)
    result = run(network, Fault(line="A-a", repair_min=20), Fault(line="A-a'", repair_min=20))
    assert (result.summary["normal_at_end"], result.summary["violations"]) == (True, 0)


def test_no_idle_switching_puts_a_shedding_off():
    buses = {"A": {"source_max_kva": 3000}, "B": {"source_max_kva": 2700}}
    network = sketch("A-a a-b b-B b~s", {"a": 1002, "b": 2500}, buses)
    result = backfeed.simulate(scenario_of(network, Fault(source="A", max_kva=1000)), time_limit_s=1)
    assert [row[2] for row in operations(result)] in (["a-b", "A-a"], ["a-b", "A"], ["A-a", "a-b"], ["A", "a-b"])
