"""Lays each section's devices out in a row between its two nodes, and finds every node's base voltage."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from backfeed.scenarios.importers.cyme.records import Model, Record
from backfeed.scenarios.importers.cyme.text_export import SWITCHES

LINES = ("OverheadLine", "OverheadLineUnbalanced", "OverheadByPhase", "Underground")
TRANSFORMERS = ("Transformer", "AutoTransformer", "TransformerByPhase")
IN_SERIES = (*LINES, *SWITCHES, *TRANSFORMERS, "Regulator", "SeriesReactor", "SeriesCapacitor")
PLACES = {"s": "from", "l": "to", "m": "middle"}


class Link(NamedTuple):
    """One of a section's devices in series. A section that has none is one link, with itself as the device."""

    id: str
    device: Record
    section: Record
    from_bus: str
    to_bus: str
    part_of: str | None  # the section's line, if this is a switch at its end

    @property
    def phases(self) -> list[int]:
        return self.section.phases("Phase") or [1, 2, 3]


def place_of(device: Record) -> str:
    text = device.choice(("middle", "from", "to"), "Location")
    return PLACES.get(text, text)


class Layout:
    def __init__(self, model: Model) -> None:
        self.links: list[Link] = []
        self.inner: dict[str, Link] = {}  # by bus: the main link of its section
        self.main: dict[Record, Link] = {}  # by section: its line, or else its middle device
        self._line_ids = {own.text("SectionID") for own in model.sections}
        self._bus_ids = {own.text(end) for own in model.sections for end in ("FromNodeID", "ToNodeID")}
        seen = set[str]()
        for section in model.sections:
            if (name := section.text("SectionID")) in seen or not (
                name and section.text("FromNodeID") and section.text("ToNodeID")
            ):
                raise section.place.error("this section lacks its id or a node, or is there twice", "Correct it.")
            seen.add(name)
            self._lay_out(section)

    def _lay_out(self, section: Record) -> None:
        name = section.text("SectionID")
        row = sorted((own for own in section.children if own.kind in IN_SERIES), key=_rank) or [section]
        main = min(row, key=lambda own: (own.kind not in LINES, own.kind in SWITCHES))
        inner = [_new_id(self._bus_ids, f"{name}.{k}") for k in range(1, len(row))]
        buses = [section.text("FromNodeID"), *inner, section.text("ToNodeID")]
        for k, device in enumerate(row):
            own = (
                name
                if device is main
                else _new_id(self._line_ids, device.name, f"{device.kind.lower()}.{device.name or name}")
            )
            whole = name if device.kind in SWITCHES and main.kind not in SWITCHES else None
            self.links.append(Link(own, device, section, buses[k], buses[k + 1], whole))
            self.main |= {section: self.links[-1]} if device is main else {}
        self.inner |= dict.fromkeys(inner, self.main[section])

    def shares(self, device: Record, section: Record) -> Iterator[tuple[str, float]]:
        """The buses of a device in shunt. One that is spread over a line, or in its middle, is half at each end."""
        main, place = self.main[section], place_of(device)
        if main.device.kind in LINES and (
            device.kind == "DistributedLoad" or (place, device.kind) == ("middle", "SpotLoad")
        ):
            yield from ((bus, 0.5) for bus in (main.from_bus, main.to_bus))
        else:
            yield main.from_bus if place == "from" and main.device is not section else main.to_bus, 1.0

    def base_kv(self, sources_kv: Mapping[str, float], rated_kv: Mapping[str, tuple[float, float]]) -> dict[str, float]:
        """Nodes have none in the file, so it is carried from the sources. `rated_kv` is by transformer, in its turn."""
        beside: dict[str, list[tuple[Link, str]]] = defaultdict(list)
        for link in self.links:
            beside[link.from_bus].append((link, link.to_bus))
            beside[link.to_bus].append((link, link.from_bus))
        found, queue = dict(sources_kv), deque((bus, kv) for bus, kv in sources_kv.items())
        seen = set[str]()
        while queue:
            bus, kv = queue.popleft()
            if bus not in seen:
                seen.add(bus)
                kv = found.setdefault(bus, kv)
                for link, other in beside[bus]:
                    if pair := rated_kv.get(link.id):  # last, since a line may reach the same node
                        queue.append((other, max(pair[::-1], key=lambda own: abs(math.log(own / kv)))))
                    else:
                        queue.appendleft((other, kv))
        return found


def _rank(device: Record) -> int:
    """From the from node on. A switch stands outside whatever else is at its end."""
    if device.kind in LINES:
        return 0
    return (2 if device.kind in SWITCHES else 1) * (1 if place_of(device) == "to" else -1)


def _new_id(taken: set[str], *wishes: str) -> str:
    name = next((own for own in wishes if own and own not in taken), None) or _new_id(taken, f"{wishes[-1]}'")
    taken.add(name)
    return name
