import random

import pytest

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.protection.trips import clear_faults
from backfeed.grid.state import Switching
from backfeed.grid.topology import Topology
from support.random_cases import random_network
from support.replay import GRID, live_graph, loop_count
from support.sketch import sketch


@pytest.mark.parametrize("seed", range(20))
def test_live_buses_and_loops_match_networkx(seed):
    rng = random.Random(seed)
    network = random_network(rng, 20, ties=6)
    open_lines = frozenset(line.id for line in network.lines if rng.random() < 0.15)
    topology, graph = Topology(network, Switching(open_lines)), live_graph(network, open_lines)
    assert {bus.id for bus in network.buses if topology.is_live(bus.id)} == set(graph) - {GRID}
    assert len(topology.loop_lines) == loop_count(graph)


@pytest.mark.parametrize(
    ("fault", "open_lines", "tripped"),
    [
        (("line", "a-b"), ["b~B"], {"A-a"}),
        (("line", "a-c"), ["b~B"], {"a-c"}),
        (("bus", "c"), ["b~B"], {"a-c"}),
        (("line", "d-a"), ["b~B"], {"A-a"}),  # its fuse is at the far end
        (("line", "a-b"), [], {"A-a", "b~B"}),  # fed from both sides
        (("line", "b~B"), ["b~B"], set()),
        (("bus", "A"), ["b~B"], {"A"}),
        (("source", "B"), ["b~B"], {"B"}),
    ],
)
def test_the_nearest_device_on_each_feeding_path_trips(fault, open_lines, tripped):
    network = sketch(
        "A-a a-b b~B a-c d-a", {}, a_c={"protection": "fuse"}, d_a={"protection": "fuse", "switch_at": "from"}
    )
    assert {
        trip.device.id
        for trip in clear_faults(Topology(network, Switching(frozenset(open_lines))), [FaultSite(*fault)])[1]
    } == tripped


@pytest.mark.parametrize(
    ("values", "zone"),
    [({}, ""), ({"switch_at": "from"}, "bc"), ({"switch_at": "to"}, "a"), ({"switch": "none"}, "abc")],
)
def test_a_faulted_zone_reaches_to_the_next_switches(values, zone):
    network = sketch("A-a a-b b-c c-d", {}, a_b=values, b_c={"switch": "none"})
    mask = faulted_blocks(network, Switching.normal(network), [FaultSite("line", "a-b")])
    assert "".join(bus.id for bus, inside in zip(network.buses, mask, strict=True) if inside) == zone
