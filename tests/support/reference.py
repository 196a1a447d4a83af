"""Other programs and other people's data, for expected values."""

import os
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

STORED = Path(__file__).parents[1] / "stored"  # a sample of each released format


def reference_path(*parts):
    folder = os.environ.get("BACKFEED_REFERENCE_DATA")
    if not folder:
        pytest.skip("BACKFEED_REFERENCE_DATA is not set")
    return Path(folder, *parts)


def pandapower_flow(network, open_lines, net_load_kva):
    """Voltages in pu, currents in A and the loss in kW, by Newton-Raphson."""
    net, index = pp.create_empty_network(), network.bus_index
    pp.create_buses(net, len(network.buses), [bus.base_kv for bus in network.buses])
    pp.create_loads(net, list(index.values()), net_load_kva.real / 1e3, net_load_kva.imag / 1e3)
    for bus in network.buses:
        if bus.source:
            pp.create_ext_grid(net, index[bus.id], vm_pu=bus.source_v_pu)
    lines = network.lines
    pp.create_lines_from_parameters(
        net,
        [index[line.from_bus] for line in lines],
        [index[line.to_bus] for line in lines],
        1.0,
        [line.r_ohm for line in lines],
        [line.x_ohm or 1e-6 for line in lines],
        0.0,
        1.0,
        in_service=[line.id not in open_lines for line in lines],
    )
    pp.runpp(net, numba=False, tolerance_mva=1e-7, init="flat")
    return net.res_bus.vm_pu.values, np.nan_to_num(net.res_line.i_ka.values) * 1e3, net.res_line.pl_mw.sum() * 1e3
