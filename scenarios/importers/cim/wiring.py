"""What is connected where: the nodes with their names, voltages and places, and each equipment's terminals."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property

import networkx as nx

from backfeed.scenarios.importers.cim.graph import Graph, Thing
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.problems import Place

SWITCHES: tuple[str, ...] = (
    "Switch",
    "Breaker",
    "LoadBreakSwitch",
    "Disconnector",
    "Fuse",
    "Recloser",
    "Sectionaliser",
    "Jumper",
)
SWITCHES += ("ProtectedSwitch", "DisconnectingCircuitBreaker", "Cut")
LINES = ("ACLineSegment", "SeriesCompensator", "EquivalentBranch")
BY_PHASE = ("ACLineSegmentPhase", "EnergyConsumerPhase", "TransformerTank", "PerLengthPhaseImpedance", "SwitchPhase")
NODES = {"A": 1, "B": 2, "C": 3, "s1": 1, "s2": 2, "N": 0}
MOST_KV = 1200
FIRM = 1000  # the votes of a base voltage, where a rated one has one
LASTING_S = 36_000  # a limit that holds for this long is the normal one


def nodes_in(code: str) -> list[int]:
    """Of a phase code such as ABCN or s12. The halves of a split phase are a and b, and the neutral is earthed."""
    return [NODES[own] for own in re.findall("s1|s2|[ABCN]", code.replace("s12", "s1s2"))]


class Wiring:
    def __init__(self, graph: Graph, draft: Draft) -> None:
        self.graph, self.draft = graph, draft
        levels = [own.number("nominalVoltage") for own in graph.all("BaseVoltage")]
        levels += [own.number("ratedU") for own in graph.all("PowerTransformerEnd", "TransformerEndInfo")]
        levels += [own.number("nominalVoltage") for own in graph.all("EnergySource")]
        has_phases, most = any(graph.all(*BY_PHASE)), max(levels, default=0)
        # Distribution models are in volts, watts and metres, and CGMES in kV, MW and km.
        self.is_in_volts = most > MOST_KV or (has_phases and most > 200)
        self.has_phases = has_phases or self.is_in_volts
        self.kv, self.kw = (1e-3, 1e-3) if self.is_in_volts else (1.0, 1e3)
        nodes = dict.fromkeys(filter(None, map(self._node_of, graph.all("Terminal"))))
        if not nodes:
            mend = "Give the folder or the zip with all its profiles. A bus-branch model needs its TP file."
            raise Place(draft.file).error("no terminal in it is connected to a node", mend)
        self.bus_ids = _ids(nodes)
        self.ids = _ids(own for own in graph.index("Terminal", "ConductingEquipment") if own and self._is_branch(own))
        self._add_buses()

    def terminals(self, equipment: Thing) -> list[Thing]:
        return equipment.owning("Terminal", "ConductingEquipment")

    def bus(self, terminal: Thing | None) -> str | None:
        node = terminal and self._node_of(terminal)
        return self.bus_ids[node] if node and self.bus_ids[node] in self.draft.buses else None

    def placed(self, count: int, *kinds: str) -> Iterator[tuple[Thing, list[str]]]:
        """Each with its buses, if it has at least so many. What is in shunt must be in service too."""
        for own in self.graph.all(*kinds):
            terminals = self.terminals(own)
            buses = [bus for bus in map(self.bus, terminals) if bus]
            power_kw = abs(own.number("p", "activePower") * self.kw)
            if len(buses) < max(count, len(terminals)):
                heading = "left out, since the files do not say where they are connected, as if a profile were missing"
                self.draft.list(heading, f"{own.kind} {own.name or own.id}", power_kw)
            elif count == 1 and any(self.open_ends(own)):
                heading = "left out, being disconnected or out of service, so no plan can use or restore them"
                self.draft.list(heading, f"{own.kind} {own.name or own.id}", power_kw)
            else:
                yield own, buses

    def open_ends(self, equipment: Thing) -> list[bool]:
        is_out = not equipment.says("inService", "normallyInService", default=True)
        return [is_out or not own.says("connected", default=True) for own in self.terminals(equipment)]

    def switching(self, equipment: Thing, open_ends: list[bool]) -> Row:
        """Of a line or a transformer. In a model with no switches at all, each can be opened."""
        values: Row = {"is_open": any(open_ends), "name": self.label(equipment)}
        if any(open_ends) and not all(open_ends):
            values["switch_at"] = "from" if open_ends[0] else "to"
        return values | ({"switch": "none"} if self.has_switches and not any(open_ends) else {})

    def label(self, equipment: Thing) -> str | None:
        return equipment.name if equipment.name not in ("", self.ids.get(equipment)) else None

    @cached_property
    def has_switches(self) -> bool:
        return any(self.graph.all(*SWITCHES))

    def ratings_a(self, equipment: Thing) -> tuple[float, float]:
        """The lowest normal limit, and the highest of the others that is not for under ten minutes. 0 if none."""
        sets = [*equipment.owning("OperationalLimitSet", "Equipment")]
        for own in self.terminals(equipment):
            sets += [*own.owning("OperationalLimitSet", "Terminal"), *filter(None, [own.link("OperationalLimitSet")])]
        normal_a, brief_a = [], []
        for limit in (limit for own in sets for limit in own.owning("CurrentLimit", "OperationalLimitSet")):
            kind, amps = limit.link("OperationalLimitType") or limit, limit.number("value", "normalValue")
            word, lasts_s = kind.text("kind", "limitType"), kind.number("acceptableDuration", default=math.inf)
            if word == "patl" or (not word and lasts_s >= LASTING_S):
                normal_a += [amps] * (amps > 0)
            elif word in ("", "tatl") and lasts_s >= 600:
                brief_a.append(amps)
        return min(normal_a, default=0), max(brief_a, default=0)

    def solved_pu(self, terminal: Thing) -> tuple[float, float] | None:
        """The size and the angle that a solution in the files has there."""
        for node in filter(None, [self.topological_node(terminal)]):
            for own in node.owning("SvVoltage", "TopologicalNode"):
                base_kv = self.draft.buses[self.bus(terminal) or ""]["base_kv"]
                return own.number("v") * self.kv / base_kv, own.number("angle")
        return None

    def topological_node(self, terminal: Thing) -> Thing | None:
        return terminal.link("TopologicalNode") or (terminal.link("ConnectivityNode") or terminal).link(
            "TopologicalNode"
        )

    @staticmethod
    def _node_of(terminal: Thing) -> Thing | None:
        return terminal.link("ConnectivityNode") or terminal.link("TopologicalNode")

    @staticmethod
    def _is_branch(equipment: Thing) -> bool:
        return equipment.kind in (*LINES, *SWITCHES, "PowerTransformer")

    def _add_buses(self) -> None:
        """All that lines and switches join has one base voltage: that which most of it gives."""
        joined, votes = nx.utils.UnionFind(), defaultdict[Thing, Counter[float]](Counter)
        for own in self.graph.all(*LINES, *SWITCHES):
            joined.union(*filter(None, map(self._node_of, self.terminals(own))))
        values: dict[Thing, Row] = defaultdict(dict)
        for node, kv, weight in self._claims():
            votes[joined[node]][round(kv * self.kv, 9)] += weight * (kv > 0)
        for node, more in self._places_and_feeders():
            values[node] = more | values[node]
        for node, bus_id in self.bus_ids.items():
            if claims := +votes[joined[node]]:
                name = node.name if node.name not in ("", bus_id) else None
                self.draft.add_bus(bus_id, claims.most_common(1)[0][0], name=name, **values[node])
        if not self.draft.buses:
            raise Place(self.draft.file).error("no node has a base voltage", "Give its boundary files too.")

    def _claims(self) -> Iterator[tuple[Thing, float, int]]:
        for terminal in self.graph.all("Terminal"):
            if node := self._node_of(terminal):
                equipment, container = terminal.link("ConductingEquipment"), node.link("ConnectivityNodeContainer")
                level = container and (container.link("VoltageLevel") or container)
                givers = (
                    self.topological_node(terminal),
                    level,
                    equipment and equipment.kind != "PowerTransformer" and equipment,
                )
                for base in filter(None, (own.link("BaseVoltage") for own in givers if own)):
                    yield node, base.number("nominalVoltage"), FIRM
                if equipment and equipment.kind == "EnergySource":
                    yield node, equipment.number("nominalVoltage"), 1
        for end in self.graph.all("PowerTransformerEnd", "TransformerTankEnd"):
            if (its := end.link("Terminal")) and (node := self._node_of(its)):
                given = end.link("BaseVoltage")
                yield (node, given.number("nominalVoltage"), FIRM) if given else (node, end.number("ratedU"), 1)

    def _places_and_feeders(self) -> Iterator[tuple[Thing, Row]]:
        """A line's first and last points are its ends. A node with no place has that of its substation."""
        for equipment, terminals in self.graph.index("Terminal", "ConductingEquipment").items():
            if equipment:
                points, container = self._points(equipment), equipment.link("EquipmentContainer")
                feeder = {"feeder": container.name or None} if container and container.kind == "Feeder" else {}
                for k, end in enumerate(map(self._node_of, terminals)):
                    yield from [(end, feeder | (points[-1 if k else 0] if points else {}))] if end else ()
        for node in self.bus_ids:
            own: Thing | None = node
            for name in ("ConnectivityNodeContainer", "VoltageLevel", "Substation"):
                own = own and (own.link(name) or own)
            yield from ((node, point) for point in self._points(own or node)[:1])

    def _points(self, thing: Thing) -> list[Row]:
        location = thing.link("Location") or next(iter(thing.owning("Location", "PowerSystemResources")), None)
        points = location.owning("PositionPoint", "Location") if location else []
        found = ({"x": own.number("xPosition"), "y": own.number("yPosition")} for own in points[:1] + points[-1:])
        return [own for own in found if own["x"] or own["y"]]


def _ids(things: Iterable[Thing]) -> dict[Thing, str]:
    """Its name or, where an earlier one has taken that, its id."""
    ids = {own: own.id for own in things}
    taken = {"", *ids.values()}
    for own in (own for own in ids if own.name not in taken):
        ids[own] = own.name
        taken.add(own.name)
    return ids
