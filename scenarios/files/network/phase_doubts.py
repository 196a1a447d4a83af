"""What is doubtful in a three-phase network whose tables agree with each other. Each kind is told once."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from backfeed.grid.network import Network
from backfeed.grid.phases.nodes import is_phase, parse_nodes, phase_mask
from backfeed.grid.phases.parts import ONE_VOLT_KV, has_a_sum
from backfeed.scenarios.phrases import some
from backfeed.scenarios.problems import Findings, Place

FAR_OFF = 1.25  # as a factor on a voltage: a root of three is further, and no tap goes so far


def check_doubts(network: Network, file: Path | str, is_imported: bool, findings: Findings) -> None:
    """A load that can never be fed is an error, unless another program has accepted it."""
    unfed, in_part = _loads_on_dead_phases(network)
    if unfed:
        cause = f"no phase of these loads is live in the normal state, yet they would count as served: {some(unfed)}"
        (findings.warn if is_imported else findings.add)(
            Place(file), cause, "Correct their phases, or those of a line."
        )
    for names, cause, mend in (
        (in_part, "loads that lack a phase in the normal state too, and count as served", "Check the lines' phases."),
        (
            _without_a_return(network),
            "these return through a neutral that nothing else at their bus has",
            "Leave out n.",
        ),
        (
            _cancelling(network),
            "the kvar at these buses add up to 0, so none are applied",
            "Change one of them slightly.",
        ),
        (
            _misrated(network),
            "the kv of these does not fit the base_kv of their bus",
            "A wye of three is rated between phases.",
        ),
        (
            _out_of_reach(network),
            "the volts of these controls are far from those at their bus",
            "Check them, and any pt_ratio.",
        ),
    ):
        if listed := list(dict.fromkeys(names)):
            findings.warn(Place(file), f"{cause}: {some(listed)}", mend)


def _loads_on_dead_phases(network: Network) -> tuple[list[str], list[str]]:
    """Those with none of their phases, and those with only some."""
    assert network.paths
    unfed, in_part, usual = list[str](), list[str](), network.paths.usual.tolist()
    for load in (load for load in network.paths.parts.loads if load.kind == "load"):
        mask, live = phase_mask(parse_nodes(load.nodes)), usual[network.bus_index[load.bus]]
        if mask & ~live:
            (in_part if mask & live else unfed).append(f"{load.name} at bus {load.bus}")
    return unfed, in_part


def _without_a_return(network: Network) -> Iterator[str]:
    assert network.paths
    parts = network.paths.parts
    uses = Counter(
        (own.bus, node) for own in (*parts.windings, *parts.loads, *parts.shunts) for leg in own.legs for node in leg
    )
    for wires in parts.conductors:
        line = network.line(wires.line)
        uses.update((line.from_bus, node) for node in parse_nodes(wires.from_nodes))
        uses.update((line.to_bus, node) for node in parse_nodes(wires.to_nodes))
    for load in parts.loads:
        if any(node > 3 and uses[load.bus, node] == 1 for leg in load.legs for node in leg):
            yield load.name


def _cancelling(network: Network) -> Iterator[str]:
    """A row is a share of its bus's total."""
    assert network.phasing
    sums: dict[tuple[str, str], list[float]] = defaultdict(list)
    for load in (load for load in network.phasing.loads if load.kind != "generator"):
        sums[load.bus, load.kind].append(load.q_kvar)
    return (bus for (bus, _), kvar in sums.items() if any(kvar) and not has_a_sum(kvar))


def _misrated(network: Network) -> Iterator[str]:
    assert network.phasing and network.points
    for own in (*network.phasing.windings, *network.phasing.loads, *network.phasing.shunts):
        i = network.bus_index[own.bus]
        is_on_phases = any(map(is_phase, own.legs[0])) and not (network.points.is_split[i] and all(own.legs[0]))
        if (
            is_on_phases
            and own.kv != ONE_VOLT_KV
            and _is_far_off(network.points.rating_over_nominal(own, i, network.buses[i]))
        ):
            yield own.name


def _out_of_reach(network: Network) -> Iterator[str]:
    assert network.phasing
    for own in (own for own in network.phasing.regulators if own.remote_bus is None):
        winding = network.phasing.transformers[own.transformer][own.winding - 1]
        if _is_far_off(own.set_v * own.pt_ratio / 1e3 / winding.leg_kv):
            yield own.transformer
    for shunt in (shunt for shunt in network.phasing.switched if shunt.control == "voltage" and not shunt.watches):
        ratio = max(shunt.on_at, 1e-9) / 1e3 / network.bus(shunt.bus).base_kv
        if shunt.on_at > shunt.off_at or (_is_far_off(ratio) and _is_far_off(ratio * math.sqrt(3))):
            yield shunt.name


def _is_far_off(ratio: float) -> bool:
    return not 1 / FAR_OFF < ratio < FAR_OFF
