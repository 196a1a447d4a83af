"""A utility whose substations are set apart, and whose three-phase flow is then solved part by part."""

import json
import random
from dataclasses import replace

import numpy as np
import pytest

import backfeed
from backfeed.grid import arrays
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.state import Operation, State
from backfeed.grid.topology import Topology
from backfeed.optimizer.play.districts import Split
from backfeed.optimizer.play.jobs import Job
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem import districts
from backfeed.scenarios.files.network import grid_above
from support.circuits.opendss import Twin, random_utility
from support.problems import problem_after
from support.random_cases import seeds

UNITS = [
    {"name": "Mill", "bus": "b04", "p_max_kw": 300},
    {"name": "Farm", "bus": "b24", "p_max_kw": 900, "grid_forming": True, "pickup_a": 60},
]


def scenario_on(folder, network="utility.dss", **keys):
    (path := folder / "own.yaml").write_text(json.dumps({"format": 1, "network": network, "horizon_min": 900} | keys))
    return backfeed.load_scenario(path)


def utility(folder, seed=0, **keys):
    (folder / "utility.dss").write_text(random_utility(seed))
    return scenario_on(folder, **{"grid_above_kv": 40} | keys)


def test_a_balanced_head_has_the_grids_impedance_and_keeps_its_voltage(tmp_path):
    (tmp_path / "buses.csv").write_text(
        "bus,base_kv,p_kw,q_kvar,source,source_x_ohm\nG,110,0,0,1,10\nA,110,0,0,0,\nB,110,0,0,0,\nWorks,110,9000,0,0,\n"
        "a,20,8000,3000,0,\nb,20,5000,1000,0,\n"
    )
    (tmp_path / "lines.csv").write_text(
        "line,from_bus,to_bus,r_ohm,x_ohm,tap_ratio,normally_open\nGA,G,A,2,8,,0\nAB,A,B,1,4,,0\n"
        "BW,B,Works,1,1,,0\n"
        "TA,A,a,0.1,2,1,0\nTB,B,b,0.1,2,1,0\n"
    )
    whole, apart = (scenario_on(tmp_path, ".", grid_above_kv=kv) for kv in (2000, 40))
    sources = {bus.id: complex(bus.source_r_ohm, bus.source_x_ohm) for bus in apart.network.buses if bus.source}
    assert sources == pytest.approx({"A": 2 + 18j, "B": 3 + 22j, "Works": 4 + 23j}, rel=1e-5)
    assert [line.id for line in apart.network.lines] == ["TA", "TB"]
    v_pu = backfeed.flow(whole.network).v_pu
    assert backfeed.flow(apart.network).v_pu == pytest.approx({bus: v_pu[bus] for bus in v_pu if bus != "G"}, abs=1e-6)
    assert "The sources are A, B, Works." in apart.warnings[-1] and not whole.warnings


def test_transformers_in_parallel_share_one_source_which_follows_the_grids_profile(tmp_path):
    (tmp_path / "buses.csv").write_text(
        "bus,base_kv,p_kw,q_kvar,source,source_x_ohm,source_profile\n"
        "G,110,0,0,1,121,low\nA1,110,0,0,0,,\nA2,110,0,0,0,,\na,11,100,0,0,,\n"
    )
    (tmp_path / "lines.csv").write_text(
        "line,from_bus,to_bus,r_ohm,x_ohm,tap_ratio,normally_open\n"
        "GA,G,A1,0,121,,0\ncoupler,A1,A2,0,0,,0\nT1,A1,a,0,1,1,0\nT2,A2,a,0,1,1,0\n"
    )
    (tmp_path / "day.csv").write_text("time,low\n00:00,0.94\n12:00,0.94\n")
    network = scenario_on(tmp_path, ".", grid_above_kv=40, profiles="day.csv").network
    assert [(bus.id, bus.source_v_pu) for bus in network.buses if bus.source] == [("A1", pytest.approx(0.94, abs=1e-4))]
    # At 11 kV the grid has 2.42 ohms, and the two transformers half an ohm.
    assert backfeed.faults(network).i3_a["a"] == pytest.approx(0.94 * 11_000 / 3**0.5 / 2.92, rel=1e-3)


@pytest.mark.parametrize("seed", seeds(2))
def test_with_phases_the_voltages_are_those_of_opendss_on_the_whole(seed, tmp_path):
    network = utility(tmp_path, seed).network
    last = network.bus("h2")
    assert (last.source_r_ohm, last.source_x_ohm, last.source_z0_ohm) == pytest.approx((3.5, 10, 10 + 27j), rel=1e-3)
    theirs, ours = Twin(tmp_path / "utility.dss").v_pu(), backfeed.flow(network).v_node_pu
    assert max(abs(v - theirs[node]) for node, v in ours.items() if v) < 0.001 < 1.03 - theirs["h2.1"]


def test_a_scenario_that_names_the_grid_is_refused_or_stays_whole(tmp_path, monkeypatch):
    with pytest.raises(backfeed.InputError, match=r"faults.*'g1' is in the grid above 40 kV"):
        utility(tmp_path, faults=[{"line": "g1"}])
    tie = {"line": "new", "from_bus": "h0", "to_bus": "h2", "r_ohm": 1, "x_ohm": 1}
    for keys in ({"faults": [{"bus": "h1"}]}, {"new_ties": [tie]}):
        with pytest.raises(backfeed.InputError, match="is in the grid"):
            utility(tmp_path, **keys)
    with pytest.raises(backfeed.InputError, match="most of the loads"):
        utility(tmp_path, grid_above_kv=5)
    assert "no line above" in utility(tmp_path, grid_above_kv=69).warnings[-1]
    assert "g1" in scenario_on(tmp_path).network.line_index
    monkeypatch.setattr(grid_above, "MOST_JOINED_BUSES", 20)
    for balanced in (False, True):
        apart = scenario_on(tmp_path, lines={"g1": {"max_a": 90}}, balanced=balanced)
        assert "g1" not in apart.network.line_index and any("grid_above_kv: 2000" in own for own in apart.warnings)
    whole = scenario_on(tmp_path, faults=[{"line": "g1"}])
    assert "g1" in whole.network.line_index and any("solved as one" in own for own in whole.warnings)


@pytest.mark.parametrize("seed", seeds(6))
def test_each_state_of_a_random_walk_is_as_if_solved_afresh(seed, tmp_path):
    rng, scenario = random.Random(seed), utility(tmp_path, seed, generators=UNITS)
    whole, network = FlowSolver(scenario.network, scenario.generators), replace(scenario.network)
    network.arrays.is_large = True
    local, topology, positions = FlowSolver(network, scenario.generators, is_local=True), Topology.normal(network), ()
    switches = [("line", line.id) for line in network.lines] + [("load", bus.id) for bus in network.buses]
    switches += [*(("source", f"h{n}") for n in range(3)), *(("regulator", name) for name in network.banks)] * 2
    load_kva, output_kva = network.arrays.load_kva, 0j
    for _ in range(80):
        element, name = rng.choice([*switches, ("generator", "Farm")])
        action = "close" if topology.switching.is_open(element, name) or rng.random() < 0.5 else "open"
        topology = topology.after(Operation(action, element, name, "b24" * (element == "generator")))
        load_kva = load_kva if rng.random() < 0.9 else network.arrays.load_kva * rng.choice([0.3, 1])
        output_kva = output_kva if rng.random() < 0.8 else rng.choice([0, 200 + 50j])
        state = State(topology.switching, {"Mill": output_kva}, positions)
        found, expected = local.solve(state, load_kva, topology), whole.solve(state, load_kva)
        assert (found.converged, found.positions) == (expected.converged, expected.positions)
        assert found.phases.short_bundles.tolist() == expected.phases.short_bundles.tolist()
        for name, close in (("v_least_pu", 1e-5), ("phase_v_pu", 1e-5), ("phase_a", 0.05), ("supply_kva", 0.5)):
            np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=close, err_msg=name)
        assert found.loss_kw == pytest.approx(expected.loss_kw, abs=0.05, nan_ok=True)
        positions = found.positions


@pytest.mark.parametrize("seed", seeds(3))
def test_a_storm_by_districts_goes_as_planned_and_replays(seed, tmp_path, monkeypatch, no_clock):
    monkeypatch.setattr(arrays, "LARGE_FROM_BUSES", 0)
    monkeypatch.setattr(districts, "MOST_WHOLE_SIZE", 0)
    monkeypatch.setattr(districts, "DISTRICT_NODES", 14)
    splits, make = [], Split.__init__
    monkeypatch.setattr(Split, "__init__", lambda own, *given: (make(own, *given), splits.append(own))[0])
    rng = random.Random(seed)
    lines = [f"b{n}{k}{end}" for n in range(3) for k, end in zip(rng.sample(range(1, 4), 2), ("", "l"), strict=True)]
    faults, crews = [{"line": line, "repair_min": 60} for line in lines], [{"name": "A", "depot": "b10"}]
    result = backfeed.simulate(utility(tmp_path, seed, faults=faults, crews=crews, generators=UNITS), time_limit_s=1)
    summary = result.summary
    assert max(len(own.players) for own in splits) == 3
    assert summary["normal_at_end"] and not summary["violations"]
    assert summary["plans"][0]["objective"] == pytest.approx(summary["weighted_ens_kwh"])
    result.save(tmp_path / "out")
    assert "The grid above 40 kV is left out" in (tmp_path / "out/report.html").read_text()
    again = backfeed.simulate(backfeed.load_scenario(tmp_path / "out"), replay=tmp_path / "out/order.csv")
    assert again.summary["ens_kwh"] == pytest.approx(summary["ens_kwh"])


@pytest.mark.parametrize(("pickup_a", "is_in_reach"), [(60, True), (5000, False)])
def test_a_district_knows_its_own_generators_in_the_tables_that_it_shares(pickup_a, is_in_reach, tmp_path, monkeypatch):
    monkeypatch.setattr(districts, "DISTRICT_NODES", 14)
    units = [UNITS[0], {"name": "Barn", "bus": "b21", "p_max_kw": 400}, UNITS[1] | {"pickup_a": pickup_a}]
    units[2]["p_max_kw"] = 2500
    scenario = utility(tmp_path, generators=units, faults=[{"line": "b01l"}, {"line": "b23"}])
    whole = Player(problem := problem_after(scenario))
    split = Split(whole, districts.district_of_nodes(problem, ()))
    last, forming = split.players[-1], (Job(problem.edge_of_former(2)),)
    assert [unit.name for unit in last.problem.generators] == ["Barn", "Farm"]
    assert last.evaluate(split.inward(forming)).is_safe == whole.evaluate(forming).is_safe == is_in_reach
    alone, closing = Player(last.problem).to_the_end(), split.inward([Job(problem.layout.edge_of("source", "h2"))])
    assert last.evaluate(closing).is_safe and alone.evaluate(closing).is_safe
    assert last.work.score.loss == pytest.approx(alone.work.score.loss)
