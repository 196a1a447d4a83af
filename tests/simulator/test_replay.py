import pytest

import backfeed
from backfeed.grid.elements import Generator
from backfeed.scenarios.model.crews import Crew
from backfeed.scenarios.model.scenario import Fault
from backfeed.scenarios.model.surprises import Surprise
from support.sketch import operations, rated, rows, scenario_of, sketch

HAND6 = backfeed.load_scenario("hand6")


@pytest.fixture
def replay(tmp_path):
    def carry_out(*lines, scenario=HAND6):
        (tmp_path / "sheet.csv").write_text("\n".join(["time_min,event,element,id", *lines]))
        return backfeed.simulate(scenario, replay=tmp_path / "sheet.csv")

    return carry_out


def test_a_sheet_is_carried_out_and_the_generator_dispatched_for_it(replay):
    result = replay("1,open,line,a1-a2", "2,close,line,A-a1", "3,open,load,a2", "4,close,line,tie", "34,close,load,a2")
    assert result.summary["ens_kwh"] == pytest.approx((400 * 2 + 500 * 4 + 600 * 34) / 60)
    assert result.summary["violations"] == 0
    assert list(result.dispatch.p_kw) == pytest.approx([529], abs=1)


def test_an_overload_is_carried_out_and_reported(replay):
    result = replay("1,open,line,a1-a2", "2,close,line,tie")
    assert rows(result, "violation") == [(2, "violation", "tie")]
    assert result.summary["max_loading_pct"] == pytest.approx(100 * 1100 / 571.6, abs=0.2)


def test_closing_on_to_a_fault_is_refused(replay):
    result = replay("1,close,line,A-a1", "2,open,line,a1-a2")
    assert (rows(result, "violation"), operations(result)) == ([(1, "violation", "A-a1")], [(2, "open", "a1-a2")])


def test_an_operation_cannot_be_quicker_than_its_switch(replay):
    result = replay("0,open,line,a1-a2", "1,close,line,A-a1")
    assert [time for time, _, _ in operations(result)] == [1, 2]
    assert len(rows(result, "warning")) == 2


@pytest.mark.parametrize(("sheet", "cause"), [("5,close,line,a~B", "not opened"), ("5,open,line,A-a", "interrupts")])
def test_the_switching_rules_are_checked(replay, sheet, cause):
    result = replay(sheet, scenario=scenario_of(sketch("A-a a~B", {"a": 100})))
    (detail,) = result.events[result.events.event == "violation"].detail
    assert cause in detail


def test_a_generator_runs_dry(replay):
    network = sketch("A-a a~B", {"a": 900}, a_B=rated(400))
    generator = Generator(name="G", bus="a", p_max_kw=600, energy_kwh=250)
    result = replay("1,close,line,a~B", scenario=scenario_of(network, Fault(line="A-a"), generators=(generator,)))
    (dry_min, _, _), (violation_min, _, _) = rows(result, "out_of_fuel", "violation")
    assert dry_min == violation_min == pytest.approx(31, abs=0.1)
    assert result.dispatch.p_kw.iloc[-1] == 0


def test_a_result_replays_to_itself(tmp_path):
    planned = backfeed.simulate(backfeed.load_scenario("baranwu33-two-faults"), method="search", time_limit_s=1)
    planned.save(tmp_path / "out")
    again = backfeed.simulate(backfeed.load_scenario(tmp_path / "out"), replay=tmp_path / "out" / "events.csv")
    assert operations(again) == operations(planned)
    assert again.summary["ens_kwh"] == pytest.approx(planned.summary["ens_kwh"])
    assert again.dispatch.p_kw.tolist() == pytest.approx(planned.dispatch.p_kw.tolist())


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("1,open,line,a1a2", "row 2, column id: there is no line 'a1a2'. Did you mean 'a1-a2'?"),
        ("1,shut,line,tie", "column event"),
        ("1,open,source,a1", "is not a source"),
    ],
)
def test_a_bad_sheet_is_refused(replay, row, expected):
    with pytest.raises(backfeed.InputError) as caught:
        replay(row)
    assert expected in str(caught.value)


@pytest.mark.parametrize(
    "values",
    [
        {"locate_min": 30},  # the repair comes before the fault has been located
        {"surprises": (Surprise(stuck="a~B", delay_min=3),)},
        {"surprises": (Surprise(remote_lost="a~B"),)},
        {"crews": (Crew(name="C", depot="A"), Crew(name="D", depot="A"))},
    ],
)
def test_a_run_with_field_work_replays_to_itself(tmp_path, values):
    manual = {"switch": "manual"} if "crews" in values else {}
    network = sketch("A-a a-b a~B b~C", {"a": 600, "b": 60}, a_B=manual | rated(620), a_b=manual, b_C=rated(70))
    planned = backfeed.simulate(scenario_of(network, Fault(line="A-a", repair_min=25), **values), method="search")
    planned.save(tmp_path / "out")
    again = backfeed.simulate(planned.scenario, replay=tmp_path / "out" / "events.csv")
    assert operations(again) == operations(planned) != [] and not rows(again, "warning", "violation")


@pytest.mark.parametrize("repair_min", [5, 40])
def test_a_crew_does_not_wait_at_a_switch_for_the_repair_that_it_should_make(tmp_path, repair_min):
    network, crews = sketch("A-a", {"a": 60}, A_a={"switch": "manual"}), (Crew(name="C", depot="A"),)
    planned = backfeed.simulate(scenario_of(network, Fault(line="A-a", at_min=3, repair_min=repair_min), crews=crews))
    planned.save(tmp_path / "out")
    again = backfeed.simulate(planned.scenario, replay=tmp_path / "out" / "events.csv")
    assert operations(again) == [(3 + repair_min + 10, "close", "A-a")]
