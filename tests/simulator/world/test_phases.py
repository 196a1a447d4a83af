import itertools
from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.elements import Generator
from backfeed.grid.loads import ColdLoad
from backfeed.grid.state import Switching
from backfeed.grid.topology import Topology
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.play.kernel.work import HAND_BACK
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.strategies.construct.builder import Builder
from backfeed.optimizer.strategies.route.routes import Routes
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.crews import Crew
from backfeed.scenarios.model.scenario import Fault, Limits, Scenario
from support.circuits.opendss import HEAD, TAIL, Twin, random_script
from support.problems import problem_after
from support.random_cases import seeds
from support.reference import reference_path
from support.sketch import rows

VERBS = {"trip": "open", "open": "open", "close": "close", "neutral": "neutral", "auto": "auto"}


def valley(lines=None, **values):
    scenario = backfeed.load_scenario("valley")
    changed = tuple(replace(line, **(lines or {}).get(line.id, {})) for line in scenario.network.lines)
    return replace(scenario, network=replace(scenario.network, lines=changed), **values)


def served_kw(result, time_min):
    return result.intervals[result.intervals.start_min <= time_min].served_kw.iloc[-1]


class Judge:
    """The limits as the manual gives them, on OpenDSS's figures."""

    def __init__(self, script, limits, spare_pu=0.0, spare_share=0.0):
        self.twin = Twin(script)
        margin_pu, normal_pu = limits.margin_pu + spare_pu, self.twin.served()[1]
        self.bands = {
            node: (min(limits.v_min_pu - 1e-4, v - margin_pu), max(limits.v_max_pu + 1e-4, v + margin_pu))
            for node, v in normal_pu.items()
        }
        ratings = self.twin.line_a().items()
        self.most_a = {name: max(1.0001 * own, amps + (0.02 + spare_share) * own) for name, (amps, own) in ratings}

    def safe_kw(self):
        """What is served now, or None if that is unsafe."""
        if not self.twin.solve():
            return None
        kw, v_pu, lacks_a_phase = self.twin.served()
        is_safe = not lacks_a_phase and all(self.bands[n][0] <= v <= self.bands[n][1] for n, v in v_pu.items())
        return kw if is_safe and all(a <= self.most_a[name] for name, (a, _) in self.twin.line_a().items()) else None


def assert_opendss_agrees(result, script):
    judge = Judge(script, result.scenario.limits, spare_pu=0.00625, spare_share=0.015)
    for time_min, events in result.events[result.events.event.isin(VERBS)].groupby("time_min"):
        for row in events.itertuples():
            judge.twin.operate(VERBS[row.event], row.element, row.id)
        if served_kw(result, time_min):
            assert judge.safe_kw() == pytest.approx(served_kw(result, time_min)), time_min


def test_the_valley_needs_a_neutral_and_both_ties(tmp_path):
    result = backfeed.simulate(valley())
    assert (result.summary["violations"], result.summary["operations"], result.summary["normal_at_end"]) == (0, 9, True)
    assert result.summary["ens_kwh"] == pytest.approx((1140 * 3 + 240 * 4) / 60)
    assert [name for _, _, name in rows(result, "neutral")] == ["boost-a", "boost-b", "boost-c"]
    assert rows(result, "close")[:2] == [(3, "close", "main-tie"), (4, "close", "lane-tie")]
    for _ in range(2):  # a result may replace an earlier one
        result.save(tmp_path / "run")
    again = backfeed.simulate(backfeed.load_result(tmp_path / "run").scenario, replay=tmp_path / "run" / "events.csv")
    assert again.intervals.equals(result.intervals) and again.summary["operations"] == 9


def test_without_the_neutral_the_regulator_runs_away(tmp_path):
    (tmp_path / "sheet.csv").write_text("time_min,event,element,id\n1,open,line,fork-farm\n2,close,line,main-tie\n")
    result = backfeed.simulate(valley(), replay=tmp_path / "sheet.csv")
    assert "to position 16" in set(result.events.detail)
    assert rows(result, "violation") == [(2, "violation", "village")]


def test_a_one_phase_tie_is_not_credited_with_other_phases():
    result = backfeed.simulate(valley({"main-tie": {"switch": "none"}}))
    assert served_kw(result, 100) == 900 + 80 + 90 + 150
    assert set(result.loads.query("ens_kwh > 100").obstacle) == {"phases"}
    assert (result.summary["violations"], result.summary["normal_at_end"]) == (0, True)
    balanced = backfeed.load_scenario("valley", balanced=True)
    assert balanced.network.phasing is None and "balanced equivalent" in balanced.warnings[0]


def test_a_former_is_held_to_its_most_loaded_phase():
    """The village has 231 kVA on phase a, and 504 kVA in all."""
    fixed = {line: {"switch": "none"} for line in ("main-tie", "lane-tie", "fork-chapel", "fork-farm")}
    for rating_kva, expected_kw in ((680, 980), (710, 980 + 480)):
        former = Generator(name="G", bus="village", p_max_kw=600, s_max_kva=rating_kva, grid_forming=True)
        result = backfeed.simulate(valley(fixed, generators=(former,)))
        assert (served_kw(result, 100), result.summary["violations"]) == (expected_kw, 0)


def test_a_generator_relieves_the_tie():
    lines = {"main-tie": {"max_a": 45}, "lane-tie": {"switch": "none"}}
    helper = Generator(name="G", bus="mill", p_max_kw=900, start_up_min=10)
    alone, helped = (backfeed.simulate(valley(lines, generators=units)) for units in ((), (helper,)))
    assert served_kw(alone, 100) < served_kw(helped, 100) == 2360
    assert helped.summary["violations"] == 0 and helped.summary["max_loading_pct"] <= 100.01


def test_a_generator_gives_nothing_while_one_of_its_phases_is_dead(tmp_path):
    (tmp_path / "sheet.csv").write_text(
        "time_min,event,element,id\n1,open,line,pass-fork\n2,open,line,fork-mill\n3,close,line,lane-tie\n"
    )
    units = (Generator(name="G", bus="fork", p_max_kw=90, p_kw=90),)
    bare, result = (backfeed.simulate(valley(generators=own), replay=tmp_path / "sheet.csv") for own in ((), units))
    assert not result.dispatch.p_kw.any() and result.intervals.loss_kw.equals(bare.intervals.loss_kw)
    assert served_kw(result, 10) == 980 + 240


def test_a_one_phase_unit_may_not_form_three_phases(tmp_path):
    file = backfeed.copy_example("valley", tmp_path / "own")
    (file.parent / "valley" / "loads.csv").write_text("name,bus,nodes,kv,kind\nG,fork,a,7.2,generator\n")
    file.write_text(file.read_text() + "generators: [{name: G, bus: fork, p_max_kw: 9, grid_forming: true}]\n")
    with pytest.raises(backfeed.InputError, match="only some of the phases"):
        backfeed.load_scenario(file)


@pytest.mark.parametrize(
    "secondary",
    [
        "buses=[s t] conns=[delta delta]\nNew Line.l t a switch=y\nNew Load.a bus1=a.1.2 phases=1 kv=.4 kw=9",
        "buses=[s t.1.2.3.4] conns=[delta wye]\nNew Reactor.earth bus1=t.4 phases=1 r=.1 x=0\n"
        "New Line.l t.1.2.3.4 a.1.2.3.4 phases=4 switch=y\nNew Load.a bus1=a.1.4 phases=1 kv=.23 kw=9",
    ],
)
def test_an_island_with_no_earth_of_its_own_forms_and_is_handed_back(secondary, tmp_path):
    text = f"New Circuit.c basekv=11 bus1=s\nNew Transformer.t kvs=[11 .4] {secondary}\n"
    (tmp_path / "own.dss").write_text(
        text + "New Load.b bus1=a conn=delta kv=.4 kw=20\nSet VoltageBases=[11 .4]\nCalcV\n"
    )
    former = Generator(name="G", bus="a", p_max_kw=90, grid_forming=True)
    network, fault = backfeed.load_network(tmp_path / "own.dss"), Fault(bus="t", repair_min=30)
    result = backfeed.simulate(Scenario(network=network, horizon_min=60, faults=(fault,), generators=(former,)))
    assert (served_kw(result, 20), result.summary["violations"], result.summary["normal_at_end"]) == (29, 0, True)


def test_a_run_with_no_solution_can_be_saved(tmp_path):
    scenario = valley()
    buses = tuple(replace(bus, p_kw=bus.p_kw * 100) for bus in scenario.network.buses)
    backfeed.simulate(replace(scenario, network=replace(scenario.network, buses=buses), faults=())).save(
        tmp_path / "run"
    )
    assert backfeed.load_result(tmp_path / "run").summary["violations"]


def test_there_is_a_way_home_though_the_regulator_rests_lower(tmp_path):
    """With the load off, the tap comes down. With it back, the tap stops at the bottom of its band."""
    (script := tmp_path / "own.dss").write_text(
        HEAD + "New Line.head s a linecode=p3 length=9\n"
        "New Transformer.r buses=[a b] kvs=[12.47 12.47] kvas=[9e3 9e3] xhl=.1 taps=[1 1.1]\n"
        "New Regcontrol.r transformer=r winding=2 vreg=122 band=2\n"
        "New Line.on b c linecode=p3 length=14\nNew Relay.on monitoredobj=Line.on\n"
        "New Load.c bus1=c kv=12.47 kw=1900 pf=.9 vminpu=.7\n" + TAIL
    )
    twin, limits = Twin(script), Limits()
    before_pu = twin.v_pu()["c.1"]
    for verb in ("open", "close"):
        twin.operate(verb, "line", "on")
        twin.solve()
    assert twin.v_pu()["c.1"] < min(before_pu - limits.margin_pu, limits.v_min_pu)
    fault = Fault(line="on", repair_min=10)
    result = backfeed.simulate(Scenario(network=backfeed.load_network(script), horizon_min=20, faults=(fault,)))
    assert (result.summary["violations"], result.summary["normal_at_end"]) == (0, True)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [({"main-tie": {"switch": "none"}}, {"farm", "dairy"}), ({"main-tie": {"max_a": 32}}, {"mill", "farm", "dairy"})],
)
def test_growing_cuts_off_what_would_lose_a_phase_or_overload_a_tie(lines, expected):
    """The mill alone draws 30 A, and the chapel 9 A more."""
    problem = problem_after(valley(lines))
    player = Player(problem).to_the_end()
    builder = Builder(player=player, routes=Routes(), budget=Budget(1, 0, has_clock=False))
    outcome = player.evaluate(itertools.takewhile(lambda job: job.close != HAND_BACK, builder.completed((), "all")))
    gained = problem.nodes.bus[outcome.served & ~problem.was_served & (problem.objective.weight_kw > 0)]
    assert outcome.is_safe and {problem.network.buses[bus].id for bus in gained} == expected


def test_cold_load_and_crews():
    result = backfeed.simulate(valley(cold_load=ColdLoad(peak_factor=3, rise_min=5)))
    assert result.summary["ens_kwh"] > 73.1
    crewed = backfeed.simulate(
        valley({"main-tie": {"switch": "manual"}}, crews=(Crew(name="c", depot="south"),), horizon_min=400)
    )
    assert rows(crewed, "work")
    for own in (result, crewed):
        assert (own.summary["violations"], own.summary["customers_out_at_end"]) == (0, 0)


def test_a_drill_and_a_study(tmp_path):
    drill = backfeed.Drill(valley())
    drill.act("open", "line", "fork-farm")
    assert "below" in drill.preview("close", "line", "main-tie")["warnings"][0]
    drill.act("neutral", "regulator", "boost-b")
    assert not drill.preview("close", "line", "main-tie")["warnings"]
    drill.act("close", "line", "main-tie")
    drill.advance(5)
    seen = drill.observe()
    assert (seen["held_regulators"], seen["taps"]["boost-c"], seen["unserved_kw"]) == (["boost-a"], 0, 240)
    assert seen["phase_a"]["fork-chapel"][:2] == [0, 0] and drill.hint()["action"]["id"] == "lane-tie"

    file = backfeed.copy_example("valley", tmp_path / "own")
    file.write_text(
        "format: 1\nnetwork: valley\nhorizon_min: 180\noperate_min: {remote: 1}\n"
        "study: {kind: contingency, repair_min: 120}\n"
    )
    study = backfeed.study(backfeed.load_scenario(file), tmp_path / "study", workers=1)
    assert study.summary["violations"] == 0
    assert study.runs.set_index("id").ens_kwh["line:north-village"] == pytest.approx(73)


@pytest.mark.parametrize("seed", seeds(16))
def test_random_plans_are_safe_in_opendss(seed, tmp_path):
    (script := tmp_path / "own.dss").write_text(random_script(seed, with_services=False))
    fault = Fault(line=("s-a1", "ar-a2", "s-b1", "b1-b2")[seed % 4], repair_min=60)
    scenario = Scenario(network=backfeed.load_network(script), horizon_min=120, faults=(fault,))
    result = backfeed.simulate(scenario, time_limit_s=2)
    assert (result.summary["violations"], result.summary["normal_at_end"]) == (0, True)
    assert served_kw(result, 50) > served_kw(result, 0)
    assert_opendss_agrees(result, script)


def safe_states(script, network, limits):
    """Each radial state, by what is out of its normal position, with the kW served if OpenDSS passes it."""
    judge, found = Judge(script, limits), {}
    switches = [line.id for line in network.lines if line.is_switchable]
    banks = sorted(set(network.banks.values()))
    first_taps = {
        judge.twin.dss.Transformers.Name(): judge.twin.dss.Transformers.Tap() for _ in judge.twin.dss.Transformers
    }
    for moves in itertools.product((False, True), repeat=len(switches) + len(banks)):
        moved = frozenset(itertools.compress([*switches, *banks], moves))
        topology = Topology(network, Switching(network.ties ^ (moved & set(switches))))
        if not topology.loop_count:
            for line in switches:
                judge.twin.operate("close" if topology.closed[network.line_index[line]] else "open", "line", line)
            for name in network.banks:
                judge.twin.dss(f"Edit {name} wdg=2 tap={first_taps[name.removeprefix('transformer.')]}")
                judge.twin.operate("neutral" if network.banks[name] in moved else "auto", "regulator", name)
            found[moved] = topology, judge.safe_kw()
    return found


def least_loss_kwh(states, fault, total_kw, until_min):
    """Over all orders of up to eight operations, each of half a minute. The source has tripped."""
    choices = {own for moved in states for own in moved}
    best, reached = total_kw * until_min, {(frozenset(), False): (0.0, 0.0)}
    for count in range(1, 9):
        following = {}
        for (moved, is_on), (lost, kw) in reached.items():
            for after in [(moved, True), *((moved ^ {own}, is_on) for own in choices)]:
                topology, after_kw = states.get(after[0], (None, None)) if after[1] else (None, 0.0)
                if after_kw is not None and not (topology and fault.site.is_fed(topology)):
                    own = lost + (total_kw - kw) / 2, after_kw
                    following[after] = min(following.get(after, own), own)
        reached = following
        best = min(best, *(lost + (total_kw - kw) * (until_min - count / 2) for lost, kw in reached.values()))
    return best / 60


@pytest.mark.parametrize("seed", seeds(1))
def test_ieee_123_against_an_enumeration(seed):
    limits = Limits(v_min_pu=0.95 - 0.005 * seed, v_max_pu=1.05 + 0.005 * seed)
    script = reference_path("opendss", "123Bus", "IEEE123Switches.dss")
    network = backfeed.load_network(script)
    states = safe_states(script, network, limits)
    for line in ("l3", "l116", "l114", "l55", "l67", "l101", "l105"):
        fault = Fault(line=line)
        result = backfeed.simulate(
            Scenario(network=network, horizon_min=180, faults=(fault,), limits=limits), time_limit_s=3
        )
        assert result.summary["ens_kwh"] <= 1.01 * least_loss_kwh(states, fault, 3490, 180), line
        assert_opendss_agrees(result, script)


def test_a_bus_with_no_load_has_its_voltage_limits_too():
    """The valley's unloaded buses are limited like the rest, so no live bus is ever far outside the limits."""
    scenario = valley()
    envelope = Conditions(scenario).rated
    assert any(not bus.has_load and not bus.source for bus in scenario.network.buses)
    assert set(envelope.v_low_pu) == {scenario.limits.v_min_pu} and set(envelope.v_high_pu) == {
        scenario.limits.v_max_pu
    }
