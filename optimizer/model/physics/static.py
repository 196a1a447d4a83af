"""A case's buses and lines as the terminals and branches of a one-period model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from backfeed.grid.loads import voltage_dependent_parts
from backfeed.grid.quantities import BASE_KVA
from backfeed.grid.state import Switching
from backfeed.optimizer.model.algebra import Term
from backfeed.optimizer.model.physics.base import Branch, Load, Terminal
from backfeed.scenarios.model.case import Case

# A model needs finite voltages even where no limit is given.
LOWEST_PU, HEADROOM_PU = 0.5, 0.05


def static_elements(
    case: Case,
    live: Mapping[int, Term],
    served: Mapping[int, Term],
    energised: Mapping[int, Term],
    outputs: Mapping[int, Sequence[tuple[Term, Term]]],
    feeds: Mapping[int, tuple[Term, Term]],
    sources: Sequence[int],
    sag_pu: float = 0.3,
) -> tuple[dict[int, Terminal], list[Branch]]:
    """Keys and positions are those of the network. After the lines comes an incomer for each of `sources`.

    With no lower limit given, the model may go `sag_pu` below the normal state's lowest voltage.
    """
    arrays, envelope = case.network.arrays, case.envelope
    load, shunt = arrays.load_kva / BASE_KVA, arrays.shunts_kva(~arrays.normally_open)[0] / BASE_KVA
    parts = np.stack([load, *voltage_dependent_parts(load, arrays.i_share, arrays.z_share)], axis=1).tolist()
    steady = (shunt - arrays.fixed_kva / BASE_KVA).tolist()
    lowest_pu, highest_pu = _likely_voltages(case, sag_pu)
    v_low = np.where(envelope.v_low_pu > 0, envelope.v_low_pu, np.minimum(lowest_pu, envelope.v_high_pu))
    v_high = np.maximum(np.minimum(envelope.v_high_pu, highest_pu), v_low)
    nodes = {
        i: Terminal(
            live[i],
            float(v_low[i]),
            float(v_high[i]),
            [Load(served[i], *parts[i]), Load(live[i], steady[i], 0j, complex(shunt[i]))],
            outputs.get(i, ()),
        )
        for i in range(len(load))
    }
    generation = sum(generator.rating_kva for generator in case.generators) / BASE_KVA
    most = 1.4 * float(np.abs(load).sum() + np.abs(steady).sum() + generation) + 1e-3
    current_pu = envelope.most_current_pu
    branches = [
        Branch(
            a=int(arrays.from_bus[k]),
            b=int(arrays.to_bus[k]),
            z=complex(arrays.z_pu[k]),
            ratio=float(arrays.ratio[k]),
            i_max=float(current_pu[k]) if np.isfinite(current_pu[k]) else most,
            energised=energised[k],
            feeds=feeds.get(k),
        )
        for k in range(len(arrays.z_pu))
    ]
    for source in sources:
        v_pu = float(arrays.source_v_pu[source])
        i_max = min(float(envelope.supply_kva[source]) / BASE_KVA / v_pu, most)
        branches.append(Branch(a=len(nodes), b=source, z=0j, i_max=i_max, energised=1))
        nodes[len(nodes)] = Terminal(1, v_pu, v_pu, is_root=True)
    return nodes, branches


def _likely_voltages(case: Case, sag_pu: float) -> tuple[float, float]:
    network, arrays = case.network, case.network.arrays
    flow = case.solver.solve(case.state(Switching.normal(network)))
    top_pu = float(np.fmax.reduce([*flow.v_pu, *arrays.source_v_pu[arrays.is_source]]))
    steady_kva = np.concatenate([arrays.load_kva, -arrays.fixed_kva, arrays.shunts_kva(~arrays.normally_open)[0]])
    can_rise = case.generators or min(steady_kva.real.min(), steady_kva.imag.min()) < 0 or (arrays.ratio != 1).any()
    lowest_pu = max(flow.v_pu.min() - sag_pu, LOWEST_PU) if flow.converged else LOWEST_PU
    return float(lowest_pu), top_pu + (HEADROOM_PU if can_rise else 0)
