"""One state's power flow, against pandapower and power-grid-model; and what fault currents cost."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandapower as pp
import power_grid_model as pgm

import backfeed
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.grid.state import State, Switching
from backfeed.grid.topology import Topology
from backfeed.scenarios.model.protection import without_protection
from benchmarks.common import best_time_s, markdown, reference_path

States = list[tuple[Switching, Array]]  # each with its loads
Solve = Callable[[States], Array]  # gives the voltages
STATE_COUNT = 100
METHODS = ("newton_raphson", "iterative_current")  # power-grid-model's exact ones; the table takes the quicker


def power_flow() -> str:
    rows = []
    for name in ("malmer533", "reds10476"):
        network = backfeed.load_network(reference_path("feeders", name))
        for is_switched in (False, True):
            states = _states(network, is_switched)
            ours, slow = _backfeed(network), _pandapower(network)
            singly, in_a_batch = (
                [_power_grid_model(network, m, is_batch) for m in METHODS] for is_batch in (False, True)
            )
            assert all(np.allclose(ours(states), other(states), atol=1e-6) for other in (*singly, *in_a_batch))
            assert np.allclose(ours(states)[:2], slow(states[:2]), atol=1e-6)
            own_s = _seconds_each([ours], states)
            times_s = (
                _seconds_each(singly, states),
                _seconds_each(in_a_batch, states),
                _seconds_each([slow], states[:4]),
            )
            ratios = (f"{seconds / own_s:.1f}" for seconds in times_s)
            rows.append((name, "new switching" if is_switched else "new loads", f"{own_s * 1e3:.2f}", *ratios))
    header = (
        "Network",
        "Each state has",
        "Backfeed, ms",
        "power-grid-model, one by one",
        "power-grid-model, batch",
        "pandapower",
    )
    return markdown(header, rows)


def _seconds_each(methods: list[Solve], states: States) -> float:
    return min(best_time_s(partial(solve, states), 5) for solve in methods) / len(states)


def _states(network: Network, is_switched: bool) -> States:
    """Loads rise from state to state. With switching, the open point of one tie moves back and forth."""
    normal = moved = Switching.normal(network)
    if is_switched:
        tie = network.line(min(network.ties))
        beside = Topology(network, normal).lines_upstream(network.bus_index[tie.to_bus])[0]
        moved = Switching(network.ties ^ {tie.id, beside.id})
    shares = np.linspace(0.8, 1, STATE_COUNT)
    return [(moved if k % 2 else normal, network.arrays.load_kva * share) for k, share in enumerate(shares)]


def _backfeed(network: Network) -> Solve:
    solver = FlowSolver(network)
    return lambda states: np.array([solver.solve(State(switching), load_kva).v_pu for switching, load_kva in states])


def _pandapower(network: Network) -> Solve:
    net, arrays, lines = pp.create_empty_network(), network.arrays, network.lines
    buses = pp.create_buses(net, len(network.buses), [bus.base_kv for bus in network.buses])
    pp.create_loads(net, buses, arrays.load_kva.real / 1e3, arrays.load_kva.imag / 1e3)
    for bus in np.flatnonzero(arrays.is_source):
        pp.create_ext_grid(net, bus)
    r_ohm, x_ohm = [line.r_ohm for line in lines], [line.x_ohm or 1e-6 for line in lines]
    pp.create_lines_from_parameters(
        net, arrays.from_bus, arrays.to_bus, 1.0, r_ohm, x_ohm, 0.0, 1.0, in_service=~arrays.normally_open
    )

    last = None

    def solve(states: States) -> Array:
        nonlocal last
        voltages = []
        for switching, load_kva in states:
            net.load["p_mw"], net.load["q_mvar"] = load_kva.real / 1e3, load_kva.imag / 1e3
            is_same, last = switching == last, switching
            if not is_same:
                net.line["in_service"] = switching.closed_lines(network)
            recycle = {"bus_pq": True, "trafo": False, "gen": False} if is_same else None
            pp.runpp(net, tolerance_mva=1e-6, init="flat", recycle=recycle)
            voltages.append(net.res_bus.vm_pu.values.copy())
        return np.array(voltages)

    return solve


def _power_grid_model(network: Network, method: str, is_batch: bool) -> Solve:
    arrays, lines, count = network.arrays, network.lines, len(network.buses)
    closed, sources = ~arrays.normally_open, np.flatnonzero(arrays.is_source)
    line_ids, load_ids = count + np.arange(len(lines)), count + len(lines) + np.arange(count)

    def table(dataset: str, kind: str, **columns: object) -> Array:
        rows = pgm.initialize_array(dataset, kind, len(columns["id"]))
        for name, values in columns.items():
            rows[name] = values
        return rows

    power = {"p_specified": arrays.load_kva.real * 1e3, "q_specified": arrays.load_kva.imag * 1e3}
    ends = {"from_node": arrays.from_bus, "to_node": arrays.to_bus, "from_status": closed, "to_status": closed}
    impedance = {"r1": [line.r_ohm for line in lines], "x1": [line.x_ohm or 1e-6 for line in lines], "c1": 0, "tan1": 0}
    model = pgm.PowerGridModel(
        {
            "node": table("input", "node", id=np.arange(count), u_rated=[bus.base_kv * 1e3 for bus in network.buses]),
            "line": table("input", "line", id=line_ids, i_n=1e3, **ends, **impedance),
            "sym_load": table("input", "sym_load", id=load_ids, node=np.arange(count), status=1, type=0, **power),
            "source": table("input", "source", id=load_ids[-1] + 1 + sources, node=sources, status=1, u_ref=1, sk=1e30),
        }
    )

    prepared: dict[int, dict[str, dict[str, Array]]] = {}

    def updates(states: States) -> dict[str, dict[str, Array]]:
        """In its quickest form, by column and with no ids for the loads. Made once, so that this is not timed."""
        if id(states) not in prepared:
            load_va = np.array([load_kva * 1e3 for _, load_kva in states])
            own = prepared[id(states)] = {
                "sym_load": {"p_specified": load_va.real.copy(), "q_specified": load_va.imag.copy()}
            }
            if changing := [network.line_index[line] for line in states[0][0].open_lines ^ states[1][0].open_lines]:
                status = np.array([switching.closed_lines(network)[changing] for switching, _ in states], dtype=np.int8)
                ids = np.tile(line_ids[changing], (len(states), 1)).astype(np.int32)
                own["line"] = {"id": ids, "from_status": status, "to_status": status}
        return prepared[id(states)]

    def solve(states: States) -> Array:
        batch, options = (
            updates(states),
            {"calculation_method": method, "output_component_types": {"node": ["u_pu"], "line": ["i_from"]}},
        )
        if is_batch:
            return model.calculate_power_flow(update_data=batch, **options)["node"]["u_pu"]
        voltages = []
        for k in range(len(states)):
            model.update(update_data={kind: {name: own[name][k] for name in own} for kind, own in batch.items()})
            voltages.append(model.calculate_power_flow(**options)["node"]["u_pu"])
        return np.array(voltages)

    return solve


def fault_speed() -> str:
    backfeed.faults("town")  # which loads the compiled code
    network = backfeed.load_network(next(reference_path("opendss", "9500-Node").glob("Master*")))
    started_s = time.perf_counter()
    backfeed.faults(network)
    rows = [("All faults at all buses of IEEE 9500, once it is loaded", f"{time.perf_counter() - started_s:.2f} s")]
    for name in ("town-substation", "town-storm"):
        scenario = backfeed.load_scenario(name)
        plain_s, checked_s = (
            sum(plan["solve_s"] for plan in backfeed.simulate(own).summary["plans"])
            for own in (without_protection(scenario), scenario)
        )
        rows.append((f"Planning `{name}`, over the same with no protection data", f"{checked_s / plain_s:.2f}"))
    return markdown(("What", "Time"), rows)
