"""A cause is something that, if eased, brings the load back sooner."""

from dataclasses import replace

import pytest

import backfeed
from backfeed import Work
from backfeed.grid.elements import Generator
from backfeed.scenarios.model.scenario import Crew, Fault
from backfeed.simulator.record.hindrances import hindrances
from backfeed.simulator.remedies.easing import eased
from support.random_cases import random_scenario, seeds
from support.sketch import rated, scenario_of, sketch


def causes(result):
    return {row.bus: (row.obstacle, row.obstacle_id) for row in result.loads.itertuples() if row.obstacle}


def cause_and_loss(scenario, bus):
    row = backfeed.simulate(scenario).loads.set_index("bus").loc[bus]
    return (row.obstacle, row.obstacle_id), row.ens_kwh


def test_a_load_beside_an_island_is_held_by_its_path_to_the_grid():
    def town(tie_kw):
        loads, buses = {"h": 400, "t": 2000, "f": 500}, {"h": {"priority": 100}}
        network = sketch("A-h h-t t-f f~B", loads, buses, f_B=rated(tie_kw))
        unit = Generator(name="Diesel", bus="h", p_max_kw=450, start_up_min=2, grid_forming=True)
        return cause_and_loss(scenario_of(network, Fault(line="A-h"), generators=(unit,)), "t")

    assert town(800) == (("line_rating", "f~B"), 2000)
    assert town(3000)[1] < 200


def test_load_that_is_shed_is_held_by_the_limit_for_which_it_was_shed():
    def station(rating_kw):
        each = rated(rating_kw) | {"protection": "breaker"}
        network = sketch("H-m H-m' m-a m-b", {"a": 700, "b": 600}, H_m=each, H_m_=each)
        return cause_and_loss(scenario_of(network, Fault(line="H-m")), "b")

    assert station(1000)[0] == ("line_rating", "H-m'")
    assert station(1400)[1] == 0


def test_a_replay_names_the_causes_of_its_run(tmp_path):
    result = backfeed.simulate(backfeed.load_scenario("town-substation"), method="search", time_limit_s=2)
    result.order.to_csv(tmp_path / "order.csv", index=False)
    again = backfeed.simulate(result.scenario, replay=tmp_path / "order.csv")
    assert causes(again) == causes(result)
    assert "start_up" in {kind for kind, _ in causes(again).values()}


def test_a_unit_is_not_blamed_for_a_rating_that_it_cannot_mend():
    """The tie carries 300 kW at most. With t on it, the source would also need more than the diesel's tank holds."""
    network = sketch("A-t t~b B-b B-d", {"t": 600, "b": 100, "d": 500}, {"B": {"source_max_kva": 800}}, t_b=rated(300))
    unit = Generator(name="Diesel", bus="d", p_max_kw=500, energy_kwh=1)
    assert cause_and_loss(scenario_of(network, Fault(line="A-t"), generators=(unit,)), "t")[0] == ("line_rating", "t~b")


def test_a_load_that_only_a_job_cuts_off_waits_for_the_job():
    job = Work(name="joint", line="A-a", at_min=10, duration_min=100)
    network = sketch("A-a B-b a~b", {"a": 300, "b": 100})
    scenario = scenario_of(network, Fault(line="B-b", at_min=20), work=(job,), horizon_min=200)
    assert cause_and_loss(scenario, "b")[0] == ("planned_work", "joint")


def test_a_load_that_outlasts_an_emergency_rating_is_held_by_that_rating():
    tie = rated(500) | {"emergency_a": 1.5 * rated(500)["max_a"], "emergency_min": 30}
    scenario = scenario_of(sketch("A-a a~B", {"a": 600}, a_B=tie), Fault(line="A-a", repair_min=200), horizon_min=300)
    assert cause_and_loss(scenario, "a")[0] == ("line_rating", "a~B")


def with_eased(scenario, cause):
    """Generously, since the report's own easing of a half may fall short."""
    if cause.fault:
        quicker = (replace(own, repair_min=0.5) if own == cause.fault else own for own in scenario.faults)
        return replace(scenario, faults=tuple(quicker))
    for _ in range(6):
        if not (easing := eased(scenario, cause)):
            return None
        scenario = easing.scenario
    return scenario


@pytest.mark.parametrize("seed", sorted({*seeds(25), 85, 120, 180}))
def test_easing_a_named_cause_brings_that_load_back_sooner(seed, no_clock):
    """Another limit may stand behind the first. Then that one is named next, and never the same one again."""
    scenario = random_scenario(seed)
    result = backfeed.simulate(scenario, method="search", time_limit_s=0.3)
    for cause, loads in hindrances(result)[:2]:
        bus, out_min, met = loads["bus"].iloc[0], loads["minutes_out"].iloc[0], []
        own, after = scenario, result
        while after.loads.set_index("bus").minutes_out[bus] >= out_min:
            assert cause[:2] not in met, f"easing {cause} did nothing for {bus}"
            met.append(cause[:2])
            own = with_eased(own, cause)
            assert own, f"nothing eases {cause}"
            after = backfeed.simulate(own, method="search", time_limit_s=0.3)
            cause = next((named for named, held in hindrances(after) if bus in set(held["bus"])), None)


def test_a_fault_that_is_never_located_is_the_cause():
    scenario = scenario_of(sketch("A-a a-b b~B", {"a": 100, "b": 100}), Fault(line="A-a"), locate_min=90)
    assert cause_and_loss(scenario, "b") == (("not_located", ""), pytest.approx(100))


def test_switching_just_before_a_repair_does_not_take_its_blame(tmp_path):
    scenario = scenario_of(sketch("A-a a-b b~B", {"a": 100, "b": 100}), Fault(line="A-a", repair_min=40))
    steps = (39, "open", "a-b"), (41, "close", "A-a"), (42, "close", "a-b")
    (order := tmp_path / "order.csv").write_text(
        "time_min,action,element,id\n" + "".join(f"{at},{do},line,{name}\n" for at, do, name in steps)
    )
    assert causes(backfeed.simulate(scenario, replay=order))["b"] == ("repair", "A-a")


def test_with_crews_the_switch_that_is_named_is_the_last_that_was_waited_for(tmp_path):
    """t-a is opened first and closed last. Between the two, the crew goes to another feeder's switch."""
    manual = {"switch": "manual", "switch_at": "from", "length_km": 0}
    network = sketch(
        "A-t t-a A-u u-b b~B", {"a": 50}, t_a=manual, b_B=manual, A_t={"length_km": 0}, A_u={"length_km": 0}
    )
    steps = [
        (10, "open", "t-a"),
        (11, "close", "A-t"),
        (60, "close", "b~B"),
        (61, "open", "A-u"),
        (200, "close", "t-a"),
    ]
    rows = "".join(f"{time_min},{action},line,{line}\n" for time_min, action, line in steps)
    (tmp_path / "sheet.csv").write_text(f"time_min,event,element,id\n{rows}")
    scenario = scenario_of(network, Fault(bus="a", repair_min=1), horizon_min=300, crews=(Crew(name="x", depot="A"),))
    assert causes(backfeed.simulate(scenario, replay=tmp_path / "sheet.csv"))["a"] == ("manual_switch", "t-a")
