"""Where the network is fed from, and the equivalents that stand for its neighbours."""

from __future__ import annotations

import math

import networkx as nx

from backfeed.scenarios.importers.cim.graph import Thing
from backfeed.scenarios.importers.cim.plant import drawn_kva
from backfeed.scenarios.importers.cim.wiring import Wiring


def read_sources(wiring: Wiring) -> set[Thing]:
    """An EnergySource with a voltage is a substation, and one without is a generator. Read the branches first."""
    graph, draft = wiring.graph, wiring.draft
    given = [(own, bus) for own, (bus, *_) in wiring.placed(1, "ExternalNetworkInjection", "EnergySource")]
    chosen = {own: bus for own, bus in given if own.kind != "EnergySource" or _has_a_voltage(own)}
    joined = nx.utils.UnionFind()
    for line in draft.lines.values():
        joined.union(line["from_bus"], line["to_bus"])
    references = {own.link("AngleRefTopologicalNode") for own in graph.all("TopologicalIsland")}

    def rank(own: Thing) -> tuple[bool, bool, bool, float]:
        is_reference = wiring.topological_node(wiring.terminals(own)[0]) in references - {None}
        return (
            own.number("referencePriority") > 0,
            is_reference,
            own.kind != "EquivalentInjection",
            own.number("ratedS"),
        )

    others = {own: bus for own, (bus, *_) in wiring.placed(1, "SynchronousMachine", "EquivalentInjection")}
    for own in sorted(others, key=rank, reverse=True):
        if all(joined[others[own]] != joined[bus] for bus in chosen.values()):
            chosen[own] = others[own]
            draft.list("taken as sources that always run, since nothing else feeds their part", own.name or own.id)
    for own, bus in chosen.items():
        _make_source(wiring, own, bus, takes_angle=len(chosen) > 1)
    for own, bus in others.items():
        if own.kind == "EquivalentInjection" and own not in chosen:
            _add_equivalent(wiring, own, bus)
    return set(chosen)


def _has_a_voltage(source: Thing) -> bool:
    return source.number("voltageMagnitude") > 0 and not source.number("activePower")


def _make_source(wiring: Wiring, own: Thing, bus: str, takes_angle: bool) -> None:
    """An external network's impedance sets only the fault currents."""
    row, control, solved = (
        wiring.draft.buses[bus],
        own.link("RegulatingControl"),
        wiring.solved_pu(wiring.terminals(own)[0]),
    )
    given = (
        own.number("voltageMagnitude"),
        control.number("targetValue") if control else 0,
        own.number("regulationTarget"),
    )
    choices_pu = [*(value * wiring.kv / row["base_kv"] for value in given), solved[0] if solved else 0]
    v_pu = next((value for value in choices_pu if 0.8 < value < 1.2), 1.0)
    angle_deg = math.degrees(own.number("voltageAngle")) or (solved[1] if solved and takes_angle else 0)
    row |= {"source": True, "source_v_pu": round(v_pu, 9), "source_angle_deg": round(math.fmod(angle_deg, 360), 5)}
    if own.kind == "EnergySource":
        row |= {f"source_{key}_ohm": own.number(key) for key in ("r", "x", "r0", "x0") if own.text(key)}
    elif most_a := own.number("maxInitialSymShCCurrent"):
        least_a, per_a = own.number("minInitialSymShCCurrent"), math.sqrt(3) * row["base_kv"] / 1e3
        row |= {"source_sc_mva": most_a * per_a, "source_sc_min_mva": min(least_a, most_a) * per_a or None}
        row["source_r_over_x"] = own.number("maxR1ToX1Ratio")


def _add_equivalent(wiring: Wiring, own: Thing, bus: str) -> None:
    """At a boundary whose both sides are there, it would count one of them twice."""
    draft, power_kva, name = wiring.draft, drawn_kva(wiring, own), own.name or own.id
    if (
        sum(bus in (line["from_bus"], line["to_bus"]) for line in draft.lines.values()) > 1
        or draft.buses[bus]["source"]
    ):
        draft.list("equivalents left out, since what they stand for is there too", name, abs(power_kva.real))
    else:
        draft.add_power(bus, "gen", -power_kva)
        draft.list("equivalents taken as a fixed power, which never counts as lost", name, abs(power_kva.real))
