"""One state's power flow, against pandapower and power-grid-model."""

from collections.abc import Callable

import numpy as np
import pandapower as pp
import power_grid_model as pgm

import backfeed
from backfeed.grid.flow.balanced import Circuit
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.grid.state import Switching
from backfeed.grid.topology import Topology
from benchmarks.common import best_time_s, markdown, reference_path

Solve = Callable[[bool], Array]  # told whether the switches have changed; gives the voltages


def power_flow() -> str:
    rows = []
    for name in ("malmer533", "reds10476"):
        network = backfeed.load_network(reference_path("feeders", name))
        ours, others = _backfeed(network), [*_power_grid_model(network), _pandapower(network)]
        assert all(np.allclose(ours(True), other(True), atol=1e-6) for other in others)
        for switched in (False, True):
            own_s, *fast_s, slow_s = (best_time_s(lambda f=f, s=switched: f(s), 15) for f in (ours, *others))
            ratios = f"{min(fast_s) / own_s:.1f}", f"{slow_s / own_s:.0f}"
            rows.append((name, "new switching" if switched else "new loads", f"{own_s * 1e3:.2f}", *ratios))
    return markdown(
        ("Network", "State", "Backfeed, ms", "power-grid-model, times that", "pandapower, times that"), rows
    )


def _backfeed(network: Network) -> Solve:
    circuit = Circuit(Topology(network, Switching.normal(network)))

    def solve(switched: bool) -> Array:
        own = Circuit(Topology(network, Switching.normal(network))) if switched else circuit
        return own.solve(network.arrays.load_kva).v_pu

    return solve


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

    def solve(switched: bool) -> Array:
        recycle = None if switched else {"bus_pq": True, "trafo": False, "gen": False}
        pp.runpp(net, tolerance_mva=1e-6, init="flat", recycle=recycle)
        return net.res_bus.vm_pu.values

    return solve


def _power_grid_model(network: Network) -> list[Solve]:
    """Its two exact methods; the table takes the quicker."""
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
    loads = {"sym_load": table("update", "sym_load", id=load_ids, **power)}
    toggles = [{"line": table("update", "line", id=line_ids[closed][:1], from_status=status)} for status in (0, 1)]

    def with_method(method: str) -> Solve:
        def solve(switched: bool) -> Array:
            for update in (*toggles, loads) if switched else (loads,):
                model.update(update_data=update)
            output = model.calculate_power_flow(calculation_method=method, output_component_types=["node", "line"])
            return output["node"]["u_pu"]

        return solve

    return [with_method("newton_raphson"), with_method("iterative_current")]
