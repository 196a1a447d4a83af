import csv
import random
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import backfeed
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.state import State, Switching
from support import outside_flow
from support.random_cases import random_network, with_taps_and_shunts
from support.reference import pandapower_flow, reference_path
from support.sketch import sketch


def solve(network, open_lines=None, net_load_kva=None):
    switching = Switching(network.ties if open_lines is None else frozenset(open_lines))
    return FlowSolver(network).solve(State(switching), net_load_kva)


def test_one_line_matches_the_quadratic_formula():
    # r = 0.1 pu and p = 0.9 pu:  v (1 - v) = r p  gives v = 0.9, a current of 1 pu and a loss of 0.1 pu.
    flow = solve(sketch("A-a", {"a": 900}, A_a={"r_ohm": 12.1, "x_ohm": 0}))
    assert flow.v_pu == pytest.approx([1, 0.9])
    assert flow.loss_kw == pytest.approx(100)
    assert flow.supply_kva[0] == pytest.approx(1000)


def test_a_load_past_the_nose_is_reported_not_raised():
    flow = solve(sketch("A-a", {"a": 2600}, A_a={"r_ohm": 12.1, "x_ohm": 0}))  # the most is 1 / (4 r) = 2500 kW
    assert not flow.converged
    assert np.isnan(flow.v_pu).all()


def test_an_open_line_carries_nothing_and_a_dark_bus_has_no_voltage():
    flow = solve(sketch("A-a a-b a~b", {"a": 100, "b": 100}), ["a-b", "a~b"])
    assert flow.current_pu == pytest.approx([0.1, 0, 0], abs=1e-6)
    assert np.isnan(flow.v_pu[2])


def test_two_ideal_lines_in_parallel_share_the_load():
    ideal = {"r_ohm": 0, "x_ohm": 0}
    assert solve(sketch("A-a A~a", {"a": 1000}, A_a=ideal), []).current_pu == pytest.approx([0.5, 0.5], abs=1e-6)


@pytest.mark.parametrize("loops", [0, 1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_random_networks_match_pandapower(seed, loops):
    rng = random.Random(seed)
    network = random_network(rng, 25, ties=3)
    network = replace(network, buses=tuple(replace(b, source_v_pu=rng.uniform(1, 1.03)) for b in network.buses))
    open_lines = sorted(network.ties)[loops:]
    net_load_kva = network.arrays.load_kva.copy()
    net_load_kva[rng.randrange(25)] -= 1500 + 400j
    flow = solve(network, open_lines, net_load_kva)
    v_pu, current_a, loss_kw = pandapower_flow(network, open_lines, net_load_kva)
    assert flow.v_pu == pytest.approx(v_pu, abs=1e-6)
    assert flow.current_pu * network.arrays.base_a == pytest.approx(current_a, abs=5e-3)
    assert flow.loss_kw == pytest.approx(loss_kw, rel=1e-5)


def test_the_33_bus_feeder_has_its_published_loss():
    assert solve(backfeed.load_network("baranwu33")).loss_kw == pytest.approx(202.68, abs=0.005)


def test_every_reference_feeder_has_its_listed_loss_and_voltage():
    feeders = list(csv.DictReader(reference_path("feeders", "index.csv").read_text("utf-8").splitlines()))
    assert feeders
    for row in feeders:
        flow = solve(backfeed.load_network(reference_path("feeders", row["name"])))
        assert flow.loss_kw == pytest.approx(float(row["base_loss_kw"]), abs=1e-3), row["name"]
        assert flow.v_pu.min() == pytest.approx(float(row["base_vmin_pu"]), abs=1e-5), row["name"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("loops", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_taps_charging_and_shunts_match_pandapower(seed, loops):
    network = with_taps_and_shunts(random.Random(seed), random_network(random.Random(seed), 15, ties=1))
    if loops:
        network = replace(network, lines=tuple(replace(line, normally_open=False) for line in network.lines))
    net = backfeed.to_pandapower(network)
    pp.runpp(net, numba=False, trafo_model="pi")
    assert solve(network).v_pu == pytest.approx(net.res_bus.vm_pu.values, abs=2e-6)
    loads_kva = {bus.id: complex(bus.p_kw, bus.q_kvar) for bus in network.buses}
    sources = [bus.id for bus in network.buses if bus.source]
    judged = outside_flow.solve(network, network.ties, network.bus_index, sources, loads_kva)  # which judges the runs
    assert list(judged.v_pu.values()) == pytest.approx(net.res_bus.vm_pu.values, abs=2e-6)
    assert sum(judged.supply_kva.values()).real == pytest.approx(net.res_ext_grid.p_mw.sum() * 1e3, abs=0.05)
    for model in () if loops else ("linear", "modified", "lcf"):
        assert backfeed.flow(network, model=model).v_error_pu < 5e-3
