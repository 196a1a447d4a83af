"""The radial equivalent of a case, for the published methods, which know only trees."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np

from backfeed.grid.elements import Line
from backfeed.grid.network import Network
from backfeed.grid.topology import Topology
from backfeed.scenarios.model.parallels import merge_parallel
from backfeed.scenarios.phrases import some
from backfeed.scenarios.problems import Place


def radial_equivalent(network: Network) -> Network:
    """With parallel lines merged and standby buses left out. Its warnings say so. Any other loop is refused."""
    arrays = network.arrays
    if not arrays.has_rings and not arrays.is_standby.any():
        return network
    standby = {network.buses[i].id for i in np.flatnonzero(arrays.is_standby)}
    rows = {line.id: asdict(line) for line in network.lines if not {line.from_bus, line.to_bus} & standby}
    spare_couplers, merged = merge_parallel(rows.values())
    for coupler in spare_couplers:
        coupler["normally_open"] = True
    for line, _ in merged:
        del rows[line["id"]]
    notes = {
        "lines in parallel were merged": [f"{line['id']} into {kept['id']}" for line, kept in merged],
        "couplers that only close a ring of busbars were taken as open": [line["id"] for line in spare_couplers],
        "buses that are dark in the normal state were left out": sorted(standby),
    }
    radial = Network(
        tuple(bus for bus in network.buses if bus.id not in standby),
        tuple(Line(**row) for row in rows.values()),
        (*network.warnings, *(f"for this method, {text}: {some(names)}" for text, names in notes.items() if names)),
    )
    if len(loops := Topology.normal(radial).loop_lines):
        cause = "it closes a loop, or joins two sources, and this method needs a radial normal state"
        mend = "Make one line of that loop normally open. 'run', 'study' and the exact 'flow' take loops as they are."
        raise Place(f"line {radial.lines[loops[0]].id}").error(cause, mend)
    return radial
