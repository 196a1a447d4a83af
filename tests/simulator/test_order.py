"""The switching order is complete: by itself it gives the run again."""

from dataclasses import replace

import pytest

import backfeed
from backfeed import Fault, Generator
from backfeed.scenarios.model.crews import Crew, CrewWork
from backfeed.scenarios.model.surprises import Surprise
from support.random_cases import random_cold, random_crews, random_field, random_islands, random_scenario, seeds
from support.sketch import operations, rows, scenario_of, sketch

RUNS = [name for name in backfeed.list_examples() if not backfeed.load_scenario(name).study]


def replayed(result, tmp_path):
    result.order.to_csv(tmp_path / "order.csv", index=False)
    return backfeed.simulate(result.scenario, replay=tmp_path / "order.csv")


def steps(result, *actions):
    return [(row.time_min, row.action, row.id) for row in result.order.itertuples() if row.action in actions]


@pytest.mark.parametrize("name", RUNS)
def test_each_examples_order_gives_its_run_again(name, tmp_path):
    result = backfeed.simulate(backfeed.load_scenario(name), method="search", time_limit_s=0.5)
    again = replayed(result, tmp_path)
    assert (again.summary["ens_kwh"], again.summary["violations"]) == (pytest.approx(result.summary["ens_kwh"]), 0)
    assert len(steps(result, "set_point")) <= 20
    assert (result.loads.query("minutes_out > 5").obstacle != "").all()


@pytest.mark.parametrize("make", [random_scenario, random_cold, random_islands, random_crews, random_field])
@pytest.mark.parametrize("seed", sorted({*seeds(3), 4, 47}))
def test_random_orders_give_their_runs_again(make, seed, tmp_path, no_clock):
    result = backfeed.simulate(replace(make(seed), operators=1 + seed % 3), method="search", time_limit_s=0.3)
    again = replayed(result, tmp_path)
    assert again.summary["ens_kwh"] == pytest.approx(result.summary["ens_kwh"])
    assert operations(again) == operations(result)
    assert again.summary["violations"] <= result.summary["violations"]


@pytest.mark.parametrize("seed", [224, 2014])
def test_a_crew_that_gets_a_new_job_on_its_way_arrives_as_early_in_the_replay(seed, tmp_path):
    """On arrival it patrols for a fault that has struck meanwhile, or repairs one that has been found."""
    result = backfeed.simulate(replace(random_crews(seed), operators=2), method="search", time_limit_s=0.3)
    assert rows(replayed(result, tmp_path), "patrol", "repair") == rows(result, "patrol", "repair")


def test_a_unit_gives_nothing_that_the_order_does_not_ask_for(tmp_path):
    """In hand6, the tie cannot carry a2 without the generator."""
    result = backfeed.simulate(backfeed.load_scenario("hand6"), method="search")
    result.order.query("action != 'set_point'").to_csv(tmp_path / "order.csv", index=False)
    again = backfeed.simulate(result.scenario, replay=tmp_path / "order.csv")
    assert (len(again.dispatch), [name for *_, name in rows(again, "violation")]) == (0, ["tie"])


def test_an_order_gives_ends_currents_and_cautions():
    """381 kW are 20 A at 11 kV."""
    result = backfeed.simulate(scenario_of(sketch("A-a a~B", {"a": 381}), Fault(line="A-a", repair_min=30)))
    pick_up, parallel = result.order.query("action == 'close'").itertuples()
    assert (pick_up.by, pick_up.from_bus, pick_up.to_bus, pick_up.expected_a) == ("control room", "a", "B", 20)
    assert (pick_up.caution, parallel.caution.split(":")[0]) == ("", "parallel between A and B")


def test_safety_steps_are_undone_before_the_section_is_live():
    result = backfeed.simulate(scenario_of(sketch("A-a a-b b~B", {"b": 60}), Fault(bus="a", repair_min=30)))
    assert " ".join(result.order.action) == (
        "open tag tag earth permit repair close cancel_permit unearth untag untag close close open"
    )
    assert steps(result, "tag") == [(1, "tag", "A-a"), (1, "tag", "a-b")]


@pytest.mark.parametrize(("isolate_first", "begins_min"), [(True, 10), (False, 0)])
def test_a_crew_isolates_before_it_begins(isolate_first, begins_min):
    """Nothing beyond the manual switch has load, so no plan would open it."""
    network = sketch("A-a a-b b~B", {"a": 60}, a_b={"switch": "manual"})
    crews = {"crews": (Crew(name="Ash", depot="A"),), "crew_work": CrewWork(isolate_first=isolate_first)}
    result = backfeed.simulate(scenario_of(network, Fault(bus="a", repair_min=30), **crews))
    assert rows(result, "repair") == [(begins_min + 30, "repair", "a")]
    assert ((10, "open", "a-b") in operations(result)) == isolate_first


@pytest.mark.parametrize("operators", [1, 2])
def test_the_isolation_may_move_while_a_crew_works(operators, tmp_path):
    """The work begins behind the tie, since a-b is stuck. Once that is free, the tie can feed b, by two at once."""
    network = sketch("A-a a-b b~B", {"b": 60})
    values = {"crews": (Crew(name="Ash", depot="A"),), "surprises": (Surprise(stuck="a-b", delay_min=10),)}
    result = backfeed.simulate(scenario_of(network, Fault(bus="a", repair_min=30), operators=operators, **values))
    told = [(action, name) for _, action, name in steps(result, "tag", "untag", "repair", "close")]
    assert told[:6] == [
        ("tag", "A-a"),
        ("tag", "b~B"),
        ("repair", "a"),
        ("tag", "a-b"),
        ("untag", "b~B"),
        ("close", "b~B"),
    ]
    assert replayed(result, tmp_path).summary["ens_kwh"] == pytest.approx(result.summary["ens_kwh"])


def test_a_generator_in_the_section_is_tagged_and_a_shared_tag_is_told_of():
    unit = Generator(name="G", bus="b", p_max_kw=10, grid_forming=True, start_up_min=5)
    faults = Fault(bus="a", repair_min=20), Fault(bus="b", repair_min=40)
    network = sketch("A-a a-b", {"b": 60}, a_b={"switch": "none"})
    order = backfeed.simulate(scenario_of(network, *faults, generators=(unit,))).order
    assert (order.query("action == 'tag'").id.tolist(), "start" in order.action.values) == (["A-a", "G"] * 2, False)
    assert order.query("action == 'untag'").caution.str.contains("fault on bus b").tolist() == [
        True,
        True,
        False,
        False,
    ]


def test_a_set_point_beyond_the_rating_is_refused(tmp_path):
    (tmp_path / "order.csv").write_text("time_min,action,element,id,p_kw\n1,set_point,generator,G,1e5\n")
    with pytest.raises(backfeed.InputError, match="G is rated only"):
        backfeed.simulate(backfeed.load_scenario("hand6"), replay=tmp_path / "order.csv")


def test_held_set_points_cost_the_town_under_one_percent(monkeypatch, no_clock):
    town = backfeed.load_scenario("town-substation")
    town = replace(town, planner=replace(town.planner, method="search", time_limit_s=0.5))
    held = backfeed.simulate(town)
    monkeypatch.setattr("backfeed.optimizer.issuing.with_held_set_points", lambda _, candidate: candidate)
    exact = backfeed.simulate(town)
    assert len(steps(held, "set_point")) <= 20 < len(steps(exact, "set_point"))
    assert held.summary["weighted_ens_kwh"] <= 1.01 * exact.summary["weighted_ens_kwh"]


@pytest.mark.parametrize("crews", [(), (Crew(name="Ash", depot="A"),)])
def test_a_loop_is_taken_back_after_a_failure_and_is_no_violation_in_the_replay(crews, tmp_path):
    """The loop lasts for eleven minutes: one to find that the tie is stuck, and ten to open A-a again by hand."""
    network = sketch("A-a a~B", {"a": 60}, A_a={"switch": "manual"})
    values = {"surprises": (Surprise(stuck="a~B", at_min=20),), "horizon_min": 90, "crews": crews}
    result = backfeed.simulate(scenario_of(network, Fault(line="A-a", repair_min=30), **values))
    assert operations(result)[1:] == [(40, "close", "A-a"), (51, "open", "A-a")]
    assert not replayed(result, tmp_path).summary["violations"]
