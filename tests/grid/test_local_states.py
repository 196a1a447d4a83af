"""In a large network only what has changed is worked out again. It must agree with working out the whole."""

import random

import numpy as np
import pytest

from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.network import Network
from backfeed.grid.state import Operation, State
from backfeed.grid.topology import Topology
from support.random_cases import random_controls, random_islands, random_rings, random_storm, seeds


def any_operation(rng, scenario, topology):
    network = scenario.network
    formers = [("generator", unit.name) for unit in scenario.generators if unit.grid_forming]
    others = [("source" if bus.source else "load", bus.id) for bus in network.buses]
    element, name = rng.choice(
        rng.choice([[("line", line.id) for line in network.lines]] * 4 + [others, formers or others])
    )
    bus = scenario.generator(name).bus if element == "generator" else ""
    return Operation(
        "close" if topology.switching.is_open(element, name) or rng.random() < 0.4 else "open", element, name, bus
    )


@pytest.mark.parametrize("family", [random_storm, random_islands, random_rings, random_controls])
@pytest.mark.parametrize("seed", seeds(6))
def test_each_state_of_a_random_walk_is_as_if_solved_afresh(family, seed):
    rng, scenario = random.Random(seed), family(seed)
    plain = scenario.network
    whole = FlowSolver(plain, scenario.generators)
    network = Network(plain.buses, plain.lines)
    network.arrays.is_large = True
    local, topology, positions = FlowSolver(network, scenario.generators, is_local=True), Topology.normal(network), ()
    load_kva = network.arrays.load_kva
    for _ in range(60):
        topology = topology.after(any_operation(rng, scenario, topology))
        if rng.random() < 0.2:
            load_kva = network.arrays.load_kva * [rng.choice([1, 1, 0.5]) for _ in load_kva]
        following = (unit for unit in scenario.generators if topology.switching.is_open("generator", unit.name))
        state = State(topology.switching, {unit.name: rng.choice([0, 0, 0, 50j]) for unit in following}, positions)
        found, expected = local.solve(state, load_kva, topology), whole.solve(state, load_kva)
        assert topology.live.tolist() == expected.topology.live.tolist()
        assert topology.live_loop_count == len(expected.topology.loop_lines)
        assert (found.converged, found.positions) == (expected.converged, expected.positions)
        for name, close in (("v_pu", 1e-7), ("current_pu", 1e-4), ("supply_kva", 0.1), ("loss_kw", 0.01)):
            np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=close, err_msg=name)
        positions = found.positions
