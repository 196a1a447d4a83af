"""Islands, batteries and slow generators, worked by hand. An operation takes a minute, and the run an hour."""

import pytest

import backfeed
from backfeed.grid.elements import Battery, Generator
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault, PlannerSettings
from backfeed.scenarios.model.surprises import Surprise
from support.rules import assert_rules
from support.sketch import operations, rated, rows, scenario_of, sketch

SPUR = sketch("A-a a-b", {"a": 300, "b": 600})
CUT_OFF = Fault(line="A-a", repair_min=40)
WEAK_TIE = sketch("A-a a~B", {"a": 600}, {"a": {"load_breaker": "remote"}}, a_B=rated(300))


def run(network, *faults, **values):
    result = backfeed.simulate(scenario_of(network, *faults, **values))
    assert_rules(result)
    assert result.summary["violations"] == 0
    return result


def former(**values):
    return Generator(**{"name": "G", "bus": "a", "p_max_kw": 1000, "grid_forming": True, "start_up_min": 10, **values})


def output_kw(result, name="G"):
    own = result.dispatch[result.dispatch.generator == name]
    return dict(zip(own.time_min, own.p_kw.round(), strict=True))


def test_a_generator_feeds_the_grid_only_unless_it_is_grid_forming():
    assert run(SPUR, CUT_OFF, generators=(former(grid_forming=False),)).summary["ens_kwh"] == pytest.approx(615)


def test_a_former_starts_in_the_dark_carries_the_island_and_hands_it_back():
    result = run(SPUR, CUT_OFF, generators=(former(),))
    assert rows(result, "close", "open", "synchronise") == [
        (10, "close", "G"),
        (41, "close", "A-a"),
        (41, "synchronise", "G"),
    ]
    assert (result.summary["ens_kwh"], result.summary["normal_at_end"]) == (pytest.approx(150), True)
    assert output_kw(result)[10] == 900
    assert result.loads[["obstacle", "obstacle_id"]].to_numpy().tolist() == [["start_up", "G"]] * 2


def test_an_island_is_cut_down_to_its_former():
    result = run(SPUR, CUT_OFF, generators=(former(p_max_kw=500),))
    assert result.summary["ens_kwh"] == pytest.approx((300 * 10 + 600 * 42) / 60)
    assert result.loads.set_index("bus").loc["b", ["obstacle", "obstacle_id"]].tolist() == ["generator_rating", "G"]


@pytest.mark.parametrize(("step_kw", "b_back_min"), [(700, 11), (500, 42)])
def test_an_island_is_picked_up_in_steps_that_its_former_can_take(step_kw, b_back_min):
    result = run(SPUR, CUT_OFF, generators=(former(step_load_kw=step_kw),))
    assert result.summary["ens_kwh"] == pytest.approx((300 * 10 + 600 * b_back_min) / 60)


def test_a_second_unit_follows_after_its_own_start_up():
    follower = Generator(name="F", bus="a", p_max_kw=500, start_up_min=5)
    result = run(SPUR, CUT_OFF, generators=(former(p_max_kw=500), follower))
    assert result.summary["ens_kwh"] == pytest.approx((300 * 10 + 600 * 15) / 60)


def test_of_two_formers_that_could_share_an_island_only_one_forms_it():
    result = run(
        sketch("A-a", {"a": 900}, {"a": {"load_breaker": "remote"}}),
        CUT_OFF,
        generators=(former(p_max_kw=500), former(name="H", p_max_kw=500)),
    )
    # Both are ready at minute 10. One forms the island, the other joins it, and then the load's breaker closes.
    assert result.summary["ens_kwh"] == pytest.approx(900 * 12 / 60)
    closings = result.events.query("element == 'generator' and event == 'close'")
    assert list(closings.detail) == ["forms an island", "connects it to its live bus"]


def test_a_fault_in_the_island_trips_its_former_which_starts_again():
    result = run(SPUR, CUT_OFF, Fault(bus="b", at_min=15), generators=(former(),))
    assert [row for row in operations(result) if row[2] == "G"] == [(10, "close", "G"), (25, "close", "G")]


def test_a_failed_black_start_puts_the_island_back():
    result = run(SPUR, CUT_OFF, generators=(former(),), surprises=(Surprise(failed_start="G", delay_min=6),))
    assert result.summary["ens_kwh"] == pytest.approx(900 * 16 / 60)


def test_with_open_transfer_the_island_goes_dark_on_its_way_back():
    result = run(SPUR, CUT_OFF, generators=(former(),), planner=PlannerSettings(transfer="open"))
    assert operations(result) == [(10, "close", "G"), (41, "open", "G"), (42, "close", "A-a")]


def test_a_battery_pays_its_efficiency_both_ways():
    # 300 kW for 40 minutes takes 250 kWh from the cells. Putting them back at 600 kW and 80% takes 31.25 minutes.
    battery = Battery(name="G", bus="a", p_max_kw=600, energy_kwh=1000, soc=0.5, efficiency=0.8, grid_forming=True)
    result = run(sketch("A-a", {"a": 300}), CUT_OFF, generators=(battery,), horizon_min=90)
    assert [time_min for time_min, *_ in rows(result, "charged")] == pytest.approx([41 + 31.25], abs=1e-3)
    assert (result.summary["ens_kwh"], output_kw(result)[41]) == (pytest.approx(5), -600)
    assert result.summary["batteries"]["G"]["soc_at_end"] == pytest.approx(0.5)


def test_a_small_battery_is_kept_for_a_time_that_it_can_last():
    # 0.8 * (0.6 - 0.1) * 250 = 100 kWh is 20 minutes of load, and the grid is back at minute 41.
    battery = Battery(
        name="G", bus="a", p_max_kw=600, energy_kwh=250, soc=0.6, soc_min=0.1, efficiency=0.8, grid_forming=True
    )
    result = run(sketch("A-a", {"a": 300}), CUT_OFF, generators=(battery,))
    assert 105 <= result.summary["ens_kwh"] <= 115
    assert not rows(result, "empty")


def test_the_sun_charges_a_battery_that_forms_its_island():
    battery = Battery(name="G", bus="a", p_max_kw=600, energy_kwh=1000, soc=0.5, efficiency=0.9, grid_forming=True)
    sun = Generator(name="Sun", bus="a", p_max_kw=500, profile="p")
    profiles = Profiles(times_min=(0,), names=("p",), values=((1,),))
    result = run(sketch("A-a", {"a": 300}), Fault(line="A-a"), generators=(battery, sun), profiles=profiles)
    assert result.summary["batteries"]["G"]["soc_at_end"] == pytest.approx(0.5 + 0.9 * 200 * 59 / 60 / 1000)


def test_an_island_goes_home_after_its_repair_though_another_fault_lasts():
    units = tuple(Battery(name=bus, bus=bus, p_max_kw=600, energy_kwh=5000, soc=0.5, grid_forming=True) for bus in "ab")
    sun = Generator(name="Sun", bus="a", p_max_kw=600, profile="p")
    profiles = Profiles(times_min=(0, 60, 120), names=("p",), values=((0.2, 0.6, 1),))
    faults = Fault(line="A-a"), Fault(line="B-b", repair_min=100)
    network = sketch("A-a B-b", {"a": 300, "b": 300})
    result = run(network, *faults, generators=(*units, sun), profiles=profiles, horizon_min=200)
    assert operations(result)[-1] == (101, "close", "B-b")


def test_the_way_home_does_not_wait_for_a_late_island_elsewhere():
    # The battery can carry b only for the last two hours. That is planned again just as A-a is repaired.
    battery = Battery(name="G", bus="b", p_max_kw=300, energy_kwh=100, grid_forming=True)
    faults = Fault(line="B-b"), Fault(line="A-a", at_min=10, repair_min=65)
    network = sketch("A-a a~C B-b", {"a": 300, "b": 100}, {"b": {"profile": "p"}})
    profiles, fall = (
        Profiles(times_min=(0,), names=("p",), values=((1,),)),
        Surprise(forecast="p", factor=0.5, at_min=75),
    )
    result = run(network, *faults, horizon_min=600, generators=(battery,), profiles=profiles, surprises=(fall,))
    assert (76, "close", "A-a") in operations(result) and operations(result)[-1][2] == "G"


def test_a_full_battery_that_has_power_forced_on_it_is_a_violation_and_the_run_ends(tmp_path):
    battery = Battery(name="G", bus="a", p_max_kw=600, energy_kwh=1000, grid_forming=True)
    network = sketch("A-a", {"a": 100}, {"a": {"gen_kw": 150}})
    (sheet := tmp_path / "sheet.csv").write_text("time_min,event,element,id\n1,close,generator,G\n")
    result = backfeed.simulate(scenario_of(network, Fault(line="A-a"), generators=(battery,)), replay=sheet)
    assert (result.summary["violations"], rows(result, "charged")) == (1, [])
    assert result.summary["batteries"]["G"]["soc_at_end"] == pytest.approx(1)


def test_load_waits_for_a_ramp():
    # The tie is closed at minute 2 and the unit is ready at 12. The 300 kW that the tie lacks take 5 minutes more.
    slow = Generator(name="G", bus="a", p_max_kw=600, start_up_min=10, ramp_kw_per_min=60)
    result = run(WEAK_TIE, Fault(line="A-a"), generators=(slow,))
    assert operations(result)[-1] == (pytest.approx(17.15, abs=0.15), "close", "a")
    assert len(output_kw(result)) >= 5


@pytest.mark.parametrize(("p_min_kw", "given_kw"), [(0, 310), (450, 450)])
def test_a_unit_runs_at_its_minimum_or_not_at_all(p_min_kw, given_kw):
    """It needs 300 kW and the losses, and its set points are rounded up to 10 kW."""
    unit = Generator(name="G", bus="a", p_max_kw=600, start_up_min=10, p_min_kw=p_min_kw, energy_kwh=1000)
    assert output_kw(run(WEAK_TIE, Fault(line="A-a"), generators=(unit,))) == {12: given_kw}


def test_an_island_too_light_for_its_former_is_not_formed():
    result = run(sketch("A-a", {"a": 300}), CUT_OFF, generators=(former(p_min_kw=400),))
    assert operations(result) == [(41, "close", "A-a")]


def test_an_island_is_stored_and_replayed(tmp_path):
    battery = Battery(name="B", bus="b", p_max_kw=500, energy_kwh=900, soc=0.8)
    result = run(SPUR, CUT_OFF, generators=(former(p_max_kw=500), battery))
    result.save(tmp_path / "out")
    result.save_workbook(tmp_path / "out.xlsx")
    assert backfeed.load_result(tmp_path / "out").scenario == result.scenario
    again = backfeed.simulate(result.scenario, replay=tmp_path / "out" / "events.csv")
    assert (again.summary["ens_kwh"], again.summary["violations"]) == (pytest.approx(150), 0)


def test_a_sheet_that_overloads_a_former_is_told_so(tmp_path):
    (tmp_path / "sheet.csv").write_text("time_min,event,element,id\n5,close,generator,G\n10,close,generator,G\n")
    scenario = scenario_of(SPUR, CUT_OFF, generators=(former(p_max_kw=800, step_load_kw=400),))
    events = backfeed.simulate(scenario, replay=tmp_path / "sheet.csv").events
    details = " ".join(events.detail[events.event == "violation"])
    assert all(part in details for part in ("not ready", "900.0 kW at once", "over its 800.0"))


def test_keys_that_conflict_are_refused(tmp_path):
    path = backfeed.copy_example("hand6", tmp_path / "in")
    path.write_text(
        path.read_text() + "batteries: [{name: B, bus: a1, p_max_kw: 9}, {name: C, bus: a1, p_max_kw: 9, "
        "energy_kwh: 9, soc: 0.1, soc_min: 0.2, p_min_kw: 1, step_load_kw: 5}]\n"
    )
    with pytest.raises(backfeed.InputError) as caught:
        backfeed.load_scenario(path)
    keys = [problem.place.where.rpartition(".")[2] for problem in caught.value.problems]
    assert sorted(keys) == ["energy_kwh", "p_min_kw", "soc", "step_load_kw"]
