"""Studies against hand calculation and RBTS Bus 2. An operation takes a minute."""

import csv
import math
import random
import statistics
from dataclasses import replace
from functools import partial

import pytest

import backfeed
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.crews import Crew
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault
from backfeed.scenarios.model.settings.study import Contingency, Fragility, Gust, Reliability, Storm, Variant
from backfeed.simulator.study import batches
from backfeed.simulator.study.runs import sharing
from backfeed.simulator.study.runs.digests import digest_of
from backfeed.simulator.study.runs.draws import Draw, draws_of, repair_shares
from backfeed.simulator.study.runs.outages import Outages
from backfeed.simulator.study.runs.situations import Situations
from support.random_cases import random_scenario, seeds
from support.reference import reference_path
from support.rules import assert_rules
from support.sketch import rated, scenario_of, sketch

CUSTOMERS = {"a": {"customers": 10}, "b": {"customers": 30}}
TIE = {"line": "tie", "from_bus": "b", "to_bus": "A", "r_ohm": 0.001, "x_ohm": 0.001}
GUSTS = (Gust(at_min=0, speed_m_s=20), Gust(at_min=60, speed_m_s=40), Gust(at_min=120, speed_m_s=10))


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr(backfeed.Study, "save_report", lambda study: None)  # slow, and tested with the pages

    def run(network, settings, **values):
        scenario = scenario_of(network, **{"horizon_min": math.inf, **values}, study=settings)
        return backfeed.study(scenario, tmp_path / str(len(list(tmp_path.iterdir()))), workers=1)

    return run


def spur(head=None, tail=None):
    return sketch("A-a a-b", {"a": 60, "b": 120}, CUSTOMERS, A_a=head or {}, a_b=tail or {})


def reliability(**values):
    return Reliability(kind="reliability", **values)


def storm(**values):
    return Storm(kind="storm", wind=GUSTS, fragility=(Fragility(name="wood", median_m_s=40),), **values)


def played(scenario, draws):
    play = partial(digest_of, Outages(scenario), in_full=True)
    return [own.row for k, draw in enumerate(draws) for own in Situations(scenario).outages(draw, k, play)]


def test_contingencies_are_ranked_with_what_limits_them(study):
    network = sketch("A-a a-b b~B", {"a": 300, "b": 600}, {"a": {"priority": 2}}, b_B=rated(700))
    done = study(network, Contingency(kind="contingency"), horizon_min=60)
    runs = done.runs.set_index("id")
    # Losing the head: the tie carries b alone from minute 2. Losing a-b: b is back at 2 and a at 3.
    assert runs.weighted_ens_kwh[["line:A-a", "line:a-b", "line:b~B", "source:B"]].tolist() == pytest.approx(
        [620, 50, 0, 0]
    )
    assert runs.loc["line:A-a", ["obstacle", "obstacle_id"]].tolist() == ["line_rating", "b~B"]
    assert (done.runs.weighted_ens_kwh.is_monotonic_decreasing, len(runs)) == (True, 5)
    (result,) = done.open_run("line:A-a")
    assert result.summary["weighted_ens_kwh"] == pytest.approx(620)
    assert_rules(result)


def test_a_study_proves_a_plan_that_a_rating_holds_back(study):
    # Switching time alone would allow both loads back, so only trying every order shows that a must stay dark.
    network = sketch("A-a a-b b~B", {"a": 300, "b": 600}, b_B=rated(700))
    done = study(network, Contingency(kind="contingency", elements=("A-a",)), horizon_min=60)
    (plan,) = done.open_run("line:A-a")[0].summary["plans"]
    assert (plan["status"], plan["bound"]) == ("optimal", pytest.approx(300 + 600 * 2 / 60))


def test_a_plain_transfer_needs_no_search(study, monkeypatch):
    monkeypatch.setattr("backfeed.optimizer.strategies.anneal.annealer.Annealer.cool", None)
    done = study(sketch("A-a a~B", {"a": 60}), Contingency(kind="contingency", elements=("A-a",)), horizon_min=60)
    assert (done.summary["failed_runs"], done.summary["mean_ens_kwh"]) == (0, pytest.approx(1))


def test_pairs_are_each_taken_once():
    scenario = scenario_of(sketch("A-a a-b b-c", {}), study=Contingency(kind="contingency", pairs=True))
    draws = draws_of(scenario, scenario)
    faulted = {frozenset(fault.id for fault in draws.draw(k).faults) for k in range(len(draws))}
    assert (len(draws), sorted(map(len, faulted))) == (10, [1] * 4 + [2] * 6)


def test_enumerated_indices(study):
    # The head, twice a year: all are out for 120 minutes. The tail, once: a for 2 minutes, b for 60.
    network = spur({"failures_per_year": 2, "repair_min": 119}, {"failures_per_km_year": 0.25, "length_km": 4})
    done = study(network, reliability(repair_min=59, cost_per_kwh=3, variants=(Variant(name="tie", new_ties=[TIE]),)))
    saidi_h = (2 * 2 * 40 + 30) / 40
    expected = {"saifi": 2.75, "saidi_h": saidi_h, "caidi_h": saidi_h / 2.75, "maifi": 0.25, "asai": 1 - saidi_h / 8760}
    expected |= {"eens_kwh": 2 * 360 + 120 + 2, "cost": 3 * 842}
    assert {key: done.summary[key] for key in expected} == pytest.approx(expected)
    assert done.feeders.iloc[0][list(expected)].to_dict() == pytest.approx(expected)
    assert done.loads.iloc[:2][["saifi", "saidi_h", "maifi"]].to_numpy().ravel() == pytest.approx([2, 4, 1, 3, 5, 0])
    assert done.elements.weighted_ens_kwh[:2].tolist() == pytest.approx([720, 122])
    assert done.summary["variants"][0]["difference"]["saifi"] == pytest.approx(-2.75)
    assert "confidence_intervals" not in done.summary


def test_a_recloser_turns_temporary_faults_into_short_blinks(study):
    done = study(spur({"protection": "recloser"}, {"temporary_per_year": 3}), reliability())
    assert [done.summary[key] for key in ("saifi", "maifi", "eens_kwh", "caidi_h")] == [
        0,
        3,
        pytest.approx(1.5, abs=1e-4),
        None,
    ]


def test_a_failure_is_averaged_over_the_times_of_day(study):
    profiles = Profiles(times_min=(0, 360, 720, 1080), names=("p",), values=((1, 1, 3, 3),))
    network = sketch("A-a", {"a": 60}, {"a": {"profile": "p"}}, A_a={"failures_per_year": 1, "repair_min": 59})
    done = study(network, reliability(times_of_day=2), profiles=profiles)
    assert (done.summary["eens_kwh"], done.runs.id[1]) == (pytest.approx(120), "line:A-a@12:00")


def test_monte_carlo_has_the_mean_and_spread_of_a_poisson_process(study):
    halved = Variant(name="quick", lines={"A-a": {"repair_min": "59"}})
    settings = reliability(method="monte-carlo", years=2000, variants=(halved,))
    done = study(spur({"failures_per_year": 2, "repair_min": 119}), settings)
    low, high = done.summary["confidence_intervals"]["saifi"]
    assert low < 2 < high
    assert (high - low) / 2 == pytest.approx(1.96 * math.sqrt(2 / 2000), rel=0.08)
    assert done.loads.saifi_ci[0] == done.feeders.saifi_ci[0] == pytest.approx((high - low) / 2)
    assert done.summary["confidence_intervals"]["caidi_h"] == pytest.approx([2, 2], abs=1e-5)
    # On the same draws the count cannot differ, and the hours differ by the count.
    difference = done.summary["variants"][0]["difference"]
    assert difference["confidence_intervals"]["saifi"] == pytest.approx([0, 0], abs=2e-3)
    assert difference["confidence_intervals"]["saidi_h"] == pytest.approx([-high, -low], abs=2e-3)
    year = done.runs[done.runs.faults == 3].iloc[0]
    assert [result.summary["ens_kwh"] for result in done.open_run(year.id)] == pytest.approx([360] * 3)


def test_faults_that_overlap_are_played_together():
    scenario = scenario_of(sketch("A-a a~B", {"a": 60}), horizon_min=math.inf, study=reliability(repair_min=100))

    def lost_kwh(second_min):
        year = Draw(
            "year",
            (Fault(line="A-a", at_min=900, repair_min=100), Fault(line="a~B", at_min=900 + second_min, repair_min=100)),
        )
        return [row.ens_kwh for row in played(scenario, [year])]

    assert lost_kwh(500) == pytest.approx([1, 0])
    assert lost_kwh(40) == pytest.approx([1 + 61])  # the tie fails while it carries the load


def test_repair_classes_keep_the_mean():
    shares = repair_shares(0.8)
    assert statistics.fmean(shares) == pytest.approx(1)
    assert statistics.median(shares) == pytest.approx(math.exp(-(0.8**2) / 2), rel=0.01)


def test_damage_follows_the_fragility_curve():
    # At the median wind half of all kilometres fail, so three quarters of 2 km lines. At 30 m/s, 7.5% have.
    exposed = {"fragility": "wood"}
    scenario = scenario_of(spur(exposed | {"length_km": 2}, exposed), horizon_min=math.inf, study=storm(storms=3000))
    faults = [fault for k in range(3000) for fault in draws_of(scenario, scenario).draw(k).faults]
    counts = [
        sum(f.id == name and f.at_min <= by for f in faults) for name, by in (("A-a", 60), ("a-b", 60), ("a-b", 30))
    ]
    assert [count / 3000 for count in counts] == pytest.approx([0.75, 0.5, 0.0752], abs=0.02)
    assert max(fault.at_min for fault in faults) <= 60


def test_a_storms_tail_times_and_band(study):
    network = sketch("A-a B-b", {"a": 60, "b": 600}, CUSTOMERS, A_a={"fragility": "wood"}, B_b={"fragility": "wood"})
    more = Variant(name="two", crews=[{"name": "other", "depot": "B"}])
    done = study(
        network, storm(storms=20, tail=0.1, repair_min=99, variants=(more,)), crews=(Crew(name="one", depot="A"),)
    )
    base, two = (done.runs[done.runs.variant == name].reset_index() for name in ("", "two"))
    assert set(two.ens_kwh.round(-1)) == {0, 100, 1000, 1100}
    assert base.faults.tolist() == two.faults.tolist()
    assert done.summary["cvar_ens_kwh"] == pytest.approx(base.ens_kwh.nlargest(2).mean())
    saved = two.ens_kwh - base.ens_kwh
    half = 2.093 * saved.std() / math.sqrt(20)  # Student's t for 19 degrees of freedom
    interval = done.summary["variants"][0]["difference"]["confidence_intervals"]["mean_ens_kwh"]
    assert interval == pytest.approx([saved.mean() - half, saved.mean() + half], rel=1e-3)
    worst = base.loc[base.faults.idxmax()]
    (result,) = done.open_run(worst.id)
    assert worst.back_100_min == result.events.time_min[result.events.event == "close"].max()
    band = done.curves[done.curves.variant == ""]
    assert (band.p95.max(), band.p5.max(), band.p95.iloc[-1]) == (40, 0, 0)


def test_a_failed_run_is_recorded_and_tried_again_on_resuming(study, monkeypatch):
    simulate = Outages.play
    with monkeypatch.context() as patch:
        patch.setattr(Outages, "play", lambda self, case: 1 / 0 if case.faults[0].id == "a-b" else simulate(self, case))
        done = study(spur(), Contingency(kind="contingency", seed=1))
    assert (done.summary["runs"], done.summary["failed_runs"]) == (3, 1)
    assert done.runs.set_index("id").error["line:a-b"].startswith("ZeroDivisionError")
    assert backfeed.study(done.scenario, done.folder, workers=1).summary["failed_runs"] == 0
    with pytest.raises(backfeed.InputError, match="other inputs"):
        backfeed.study(replace(done.scenario, locate_min=1), done.folder)


def test_time_left_is_the_outages_to_come_at_the_pace_so_far(tmp_path, monkeypatch):
    simulate, seen = batches.simulate_batch, []
    monkeypatch.setattr(batches, "simulate_batch", lambda *job: (simulate(*job)[0], 100.0 * len(job[2])))
    scenario = scenario_of(spur(), horizon_min=math.inf, study=Contingency(kind="contingency"))
    backfeed.study(scenario, tmp_path / "out", workers=1, progress=seen.append)
    assert [(news.done, news.left_s) for news in seen] == [(0, None), (1, 200), (2, 100), (3, 0)]
    assert not (tmp_path / "out" / "unfinished.sqlite").exists()


def test_a_study_of_too_many_runs_is_refused_before_it_begins(study, tmp_path):
    settings = reliability(method="monte-carlo", years=5_000_001, variants=(Variant(name="tie", new_ties=[TIE]),))
    with pytest.raises(backfeed.InputError, match=r"10,000,002 runs.*at most 10,000,000.*fewer years"):
        study(spur({"failures_per_year": 2, "repair_min": 119}), settings)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("case", "abcdef")
def test_rbts_bus_2(case, study):
    def table(name):
        rows = csv.DictReader(reference_path("rbts2", f"computed_{name}.csv").read_text().splitlines())
        return [row for row in rows if row["case"] == case.upper()]

    scenario = backfeed.load_scenario(reference_path("rbts2", f"case-{case}.yaml"))
    done = study(scenario.network, scenario.study, locate_min=60, operate_min=scenario.operate_min)
    feeders = done.feeders.to_dict("records")
    for row, ours in zip(table("indices"), [done.summary, *feeders], strict=True):
        expected = [float(row["saifi"]), float(row["saidi_h"]), 1000 * float(row["eens_mwh"])]
        assert [ours["saifi"], ours["saidi_h"], ours["eens_kwh"]] == pytest.approx(expected, rel=1e-4)
    loads = done.loads.set_index("bus")
    for row in table("load_points"):
        expected = [float(row["interruptions_per_year"]), float(row["outage_h_per_year"])]
        assert loads.loc[row["load_point"], ["saifi", "saidi_h"]].tolist() == pytest.approx(expected, rel=1e-4)


def test_monte_carlo_agrees_with_the_published_case(study):
    scenario = backfeed.load_scenario(reference_path("rbts2", "case-e.yaml"))
    done = study(
        scenario.network, reliability(method="monte-carlo", years=2000), locate_min=60, operate_min=scenario.operate_min
    )
    for key, published in (("saifi", 0.248), ("saidi_h", 0.766), ("eens_kwh", 8844)):
        low, high = done.summary["confidence_intervals"][key]
        assert low < published < high


@pytest.mark.parametrize("seed", seeds(4))
def test_outages_that_share_plans_come_out_as_they_do_alone(seed, monkeypatch):
    rng, scenario = random.Random(seed), random_scenario(seed)
    lines = tuple(
        replace(line, switch="none") if not line.normally_open and rng.random() < 0.4 else line
        for line in scenario.network.lines
    )
    study = Contingency(kind="contingency", repair_min=90, plan_work_s=0.02)
    scenario = replace(scenario, network=replace(scenario.network, lines=lines), study=study, faults=())

    def lost_kwh():
        draws = draws_of(scenario, scenario)
        return [row.error or row.weighted_ens_kwh for row in played(scenario, map(draws.draw, range(len(draws))))]

    shared = lost_kwh()
    monkeypatch.setattr(sharing, "can_share", lambda _: False)
    monkeypatch.setattr(Conditions, "_known_normal", Conditions._solve_normal)
    assert shared == pytest.approx(lost_kwh()) and sum(shared) > 0
