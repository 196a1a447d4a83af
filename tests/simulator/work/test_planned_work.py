"""Planned work. Unless a test says otherwise, a remote operation takes a minute and a manual one ten."""

import random
from dataclasses import replace

import pytest

import backfeed
from backfeed import Fault, Work
from backfeed.grid.elements import MobileGenerator
from backfeed.scenarios.model.crews import Crew
from backfeed.scenarios.model.profiles import Profiles
from support.drills import follow_hints, marks_of, play
from support.enumeration.jobs import AT_MIN, DURATION_MIN, job_scenario, least_interruption
from support.random_cases import random_crews, random_scenario, seeds
from support.replay import spans
from support.sketch import operations, rated, rows, scenario_of, sketch

JOINT = Work(name="joint", line="A-a", at_min=100, duration_min=60)
RING = sketch("A-a B-b a~b", {"a": 300, "b": 100})


def with_work(network, *jobs, faults=(), **values):
    return scenario_of(network, *faults, work=jobs, **{"horizon_min": 300, **values})


def run(*arguments, **values):
    return backfeed.simulate(with_work(*arguments, **values), method="search", time_limit_s=1)


def permits(result):
    return rows(result, "permit", "cancel_permit")


def test_load_is_moved_first_and_as_late_as_can_be():
    result = run(RING, JOINT)
    assert operations(result) == [
        (99, "close", "a~b"),
        (100, "open", "A-a"),
        (161, "close", "A-a"),
        (162, "open", "a~b"),
    ]
    assert permits(result) == [(100, "permit", "A-a"), (160, "cancel_permit", "A-a")]
    assert (result.summary["ens_kwh"], len(result.notices), rows(result, "trip")) == (0, 0, [])
    safety = ["tag", "earth", "permit", "cancel_permit", "unearth", "untag"]
    assert list(result.order.action) == ["close", "open", *safety, "close", "open"]


def test_room_is_made_on_another_feeder():
    """B-b can carry a and b, or b and c, but not all three."""
    result = run(sketch("A-a B-b b-c C-d a~b c~d", dict.fromkeys("abcd", 300), B_b=rated(700)), JOINT)
    assert [name for time_min, _, name in operations(result) if time_min <= 100] == ["c~d", "b-c", "a~b", "A-a"]
    assert (result.summary["ens_kwh"], result.summary["violations"], result.summary["normal_at_end"]) == (0, 0, True)


def test_as_few_as_can_be_are_interrupted_and_they_are_listed_for_notice():
    """The tie carries b alone, so a is out for the hour and until its breaker has closed again."""
    network = sketch("A-a a-b b~B", {"a": 300, "b": 400}, {"a": {"customers": 7}}, b_B=rated(500))
    result = run(network, JOINT)
    (notice,) = result.notices.query("until_min - from_min > 30").itertuples()
    assert (notice.job, notice.bus, notice.customers) == ("joint", "a", 7)
    assert notice.from_min <= 100 and notice.until_min >= 161
    assert result.summary["planned"]["ens_kwh"] == pytest.approx(result.summary["ens_kwh"])
    assert 300 * 61 / 60 <= result.summary["ens_kwh"] <= (300 * 65 + 400 * 2) / 60
    assert result.summary["violations"] == 0


def test_a_break_on_the_way_home_belongs_to_the_job_that_closed_its_tie():
    """B is 30 degrees from A, so a moves with a break each way. Its way home waits for the other job to end."""
    network = sketch("A-a a~B C-c c~D", {"a": 300, "c": 100}, {"B": {"source_angle_deg": 30}}, a_B=rated(1000))
    result = run(network, JOINT, Work(name="later", line="C-c", at_min=130, duration_min=60))
    assert result.notices["job"].tolist() == ["joint", "joint"] and result.notices["from_min"].max() > 190


def test_two_jobs_overlap():
    network = sketch("A-a B-b C-c a~b c~b", dict.fromkeys("abc", 100))
    result = run(network, JOINT, Work(name="other", line="C-c", at_min=100, duration_min=90))
    assert sorted(permits(result))[:2] == [(100, "permit", "A-a"), (100, "permit", "C-c")]
    assert (result.summary["ens_kwh"], result.summary["normal_at_end"]) == (0, True)


def test_a_fault_during_a_job_does_not_close_on_to_its_earths():
    """With B-b lost at 120, a and b wait for the job's end at 160, and then for one closing."""
    result = run(RING, JOINT, faults=[Fault(line="B-b", at_min=120)])
    assert (161, "close", "A-a") in operations(result)
    assert (result.summary["ens_kwh"], result.summary["violations"]) == (pytest.approx(400 * 41 / 60), 0)


def test_a_mobile_generator_holds_a_spur_after_one_short_break():
    truck = MobileGenerator(name="Truck", depot="A", p_max_kw=500, connect_min=30)
    result = run(sketch("A-a a-b", {"a": 300}), JOINT, mobile_generators=(truck,))
    assert result.summary["ens_kwh"] == pytest.approx(300 * 1 / 60)
    assert result.summary["normal_at_end"]


def test_a_crew_sets_out_in_time_for_a_manual_switch():
    network = sketch("A-a B-b a~b", {"a": 300}, a_b={"switch": "manual", "length_km": 5})
    result = run(network, JOINT, crews=(Crew(name="van", depot="B"),))
    assert (permits(result)[0], result.summary["ens_kwh"]) == ((100, "permit", "A-a"), 0)


# The tie carries a only at half its load, which is from minute 120 to minute 240.
DIP = Profiles(times_min=(0, 119, 120, 239, 240), names=("works",), values=((1, 1, 0.5, 0.5, 1),))
WEAK = sketch("A-a B-b a~b", {"a": 600, "b": 100}, {"a": {"profile": "works"}}, a_b=rated(400))


def test_a_job_with_no_time_gets_one_in_its_window():
    result = run(WEAK, replace(JOINT, at_min=None), profiles=DIP)
    assert 120 <= permits(result)[0][0] < 180 and result.summary["ens_kwh"] == 0


def test_windows_have_their_starts_and_margins():
    """At 180 the work would end with the dip, but the way home would not. 300 kW of 400 leave a quarter."""
    found = backfeed.windows(with_work(WEAK, replace(JOINT, at_min=None), profiles=DIP))
    (window,) = found.table.itertuples()
    assert (window.first_start_min, window.last_start_min, window.operations) == (120, 165, 2)
    assert (window.margin_pct, window.further_fault_kw) == (pytest.approx(25, abs=0.1), pytest.approx(400))


@pytest.mark.parametrize("at_min", range(90, 211, 15))
def test_a_run_interrupts_nobody_just_where_there_is_a_window(at_min):
    assert (run(WEAK, replace(JOINT, at_min=at_min), profiles=DIP).summary["ens_kwh"] == 0) == (120 <= at_min <= 165)


def test_the_windows_page_keeps_names_as_text(tmp_path):
    backfeed.windows(with_work(RING, replace(JOINT, name="=<b>$x^$"))).save(tmp_path / "out")
    page = (tmp_path / "out" / "windows.html").read_text()
    assert "=&lt;b&gt;" in page and "<b>" not in page


@pytest.mark.parametrize("seed", sorted({*seeds(30), 126, 220, 336}))
def test_no_enumerated_way_interrupts_less(seed, no_clock):
    scenario = job_scenario(seed)
    least_kw, needs_no_break = least_interruption(scenario)
    result = backfeed.simulate(scenario, method="search", time_limit_s=1)
    middle = next(own for own in spans(result) if own.end_min > AT_MIN + DURATION_MIN / 2)
    dark_kw = sum(bus.p_kw * bus.priority for bus in scenario.network.buses if bus.id not in middle.served)
    assert (dark_kw, permits(result)[0][0], result.summary["violations"]) == (least_kw, AT_MIN, 0)
    assert result.summary["ens_kwh"] == 0 or not needs_no_break
    assert result.summary["normal_at_end"]


def random_work(seed):
    rng, scenario = random.Random(seed), (random_crews if seed % 2 else random_scenario)(seed)
    lines = rng.sample(scenario.network.lines, 2)
    jobs = (
        Work(name=own.id, line=own.id, at_min=rng.choice([40, 90]), duration_min=rng.choice([30, 80])) for own in lines
    )
    known = tuple(own for own in scenario.surprises if not own.late_repair)
    return replace(scenario, work=tuple(jobs), faults=scenario.faults[: seed % 3], surprises=known)


@pytest.mark.parametrize("seed", sorted({*seeds(12), 45, 65, 95, 237}))
def test_a_random_run_with_work_is_safe_and_its_order_gives_it_again(seed, tmp_path, no_clock):
    result = backfeed.simulate(random_work(seed), method="search", time_limit_s=0.3)
    for span in spans(result):
        for job in result.summary["work"]:
            if (job["permit_min"] or 1e9) <= span.start_min < (job["cancel_permit_min"] or 1e9):
                line = result.scenario.network.line(job["id"])
                assert not set(line.attached_buses(line.id in span.opened["line"])) & set(span.live)
    result.order.to_csv(tmp_path / "order.csv", index=False)
    again = backfeed.simulate(result.scenario, replay=tmp_path / "order.csv")
    assert (operations(again), again.summary["planned"]) == (operations(result), result.summary["planned"])
    assert [job["permit_min"] for job in again.summary["work"]] == [job["permit_min"] for job in result.summary["work"]]
    assert again.summary["ens_kwh"] == pytest.approx(result.summary["ens_kwh"])
    assert again.summary["violations"] <= result.summary["violations"]


@pytest.mark.parametrize(
    ("job", "complaint"),
    [
        (replace(JOINT, line="A-x"), "A-x"),
        (replace(JOINT, bus="a"), "exactly one"),
        (replace(JOINT, line=None, transformer="A-a"), "no transformer"),
        (replace(JOINT, latest_min=120), "both start and end"),
        (replace(JOINT, at_min=None, earliest_min=250), "do not fit"),
    ],
)
def test_a_job_that_makes_no_sense_is_refused(job, complaint):
    with pytest.raises(backfeed.InputError, match=complaint):
        run(RING, job)


SCRIPT = {98: "close line a~b, open line A-a", 160: "close line A-a, open line a~b"}


def test_a_drill_gives_full_marks_for_a_job_done_well_and_none_for_doing_nothing():
    scenario = with_work(RING, JOINT)
    assert marks_of(play(scenario, SCRIPT))["score"] == 100
    assert follow_hints(backfeed.Drill(scenario)).summary["drill"]["points"]["energy"] == 100
    idle = marks_of(play(scenario, {}))
    assert (idle["score"], idle["objectives"][-1]["status"], idle["objectives"][-1]["found"]) == (
        0,
        "missed",
        "it got none",
    )


def test_a_drill_marks_load_that_was_not_moved_and_a_closing_on_to_earths():
    """Unmoved, a would lose 300 kWh. Moved six minutes late, it loses a tenth of that."""
    scenario = with_work(RING, JOINT)
    late = play(scenario, {99: "open line A-a", 105: "close line a~b", 160: SCRIPT[160]})
    assert marks_of(late)["points"]["energy"] == 90
    drill = play(scenario, {98: SCRIPT[98], 120: "close line A-a"})
    assert drill.observe()["work"] == [
        {"name": "joint", "element": "line", "id": "A-a", "has_permit": True, "due_min": 160}
    ]
    assert "closed_on_earths" in [own["kind"] for own in marks_of(drill)["mistakes"]]


def test_a_job_waits_for_the_repair_of_the_only_other_supply():
    """b is fed over the tie a minute after its fault, and the job follows the repair at 130."""
    result = run(RING, JOINT, faults=[Fault(line="B-b", at_min=70, repair_min=60)])
    assert (result.summary["ens_kwh"], result.summary["normal_at_end"]) == (pytest.approx(100 / 60), True)
    assert 130 < permits(result)[0][0] < 140


def test_a_job_that_interrupts_a_spur_in_any_case_does_not_wait_for_a_fault_elsewhere():
    result = run(sketch("A-a B-b", {"a": 300, "b": 100}), JOINT, faults=[Fault(line="B-b", at_min=70, repair_min=60)])
    assert permits(result)[0][0] == 100


def test_a_second_job_does_not_count_on_emergency_time_that_the_first_has_used():
    network = sketch("A-a B-b a~b", {"a": 500}, a_b=rated(400) | {"emergency_a": 50, "emergency_min": 70})
    result = run(network, JOINT, replace(JOINT, name="second", at_min=200))
    assert (len(result.notices), result.summary["violations"]) == (1, 0)


def test_a_mobile_generator_is_released_after_its_job_and_a_standby_set_is_told_of():
    truck = MobileGenerator(name="Truck", depot="A", p_max_kw=500, connect_min=30)
    result = run(
        sketch("A-a a-b", {"a": 300}),
        JOINT,
        replace(JOINT, name="two", line=None, bus="a", at_min=230),
        mobile_generators=(truck,),
    )
    assert rows(result, "released") == [(161, "released", "Truck")]
    standby = backfeed.Generator(name="Set", bus="a", p_max_kw=500, standby=True)
    result = run(sketch("A-a", {"a": 300}), replace(JOINT, line=None, bus="a"), generators=(standby,))
    assert "Set may run" in result.order.query("action == 'permit'").caution.item()
    assert result.summary["planned"]["ens_kwh"] == result.summary["ens_kwh"] == 0


def test_a_drill_marks_a_break_that_the_job_did_not_need():
    drill = play(with_work(RING, JOINT), {98: "open line A-a, close line a~b", 160: SCRIPT[160]})
    assert [own["kind"] for own in marks_of(drill)["mistakes"]] == ["interrupts_load"]


def test_a_load_with_no_other_path_has_the_job_as_its_cause():
    (load,) = run(sketch("A-a", {"a": 60}), JOINT).loads.query("bus == 'a'").itertuples()
    assert (load.obstacle, load.obstacle_id) == ("planned_work", "joint")
