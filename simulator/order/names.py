"""What an order calls things: by their names and kinds, and at real places, never at a line's inner points."""

from __future__ import annotations

from backfeed.grid.elements import Line
from backfeed.grid.network import Network

DEVICES = {"breaker": "breaker", "recloser": "recloser", "fuse": "fuse"}


class Names:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._wound = {own.line for own in network.phasing.windings} if network.phasing else set()

    def real_bus(self, bus_id: str) -> str:
        """An inner point stands where the bus does to which its end switch leads, or else its nearest one."""
        network, seen, queue = self.network, {bus_id}, [bus_id]
        for own in queue:
            if not network.bus(own).part_of:
                return own
            lines = [network.lines[k] for k, _ in network.arrays.graph.neighbours(network.bus_index[own])]
            for line in sorted(lines, key=lambda line: not self._is_end_switch(line)):
                queue += [end for end in (line.from_bus, line.to_bus) if end not in seen]
                seen.update(queue)
        return bus_id

    def ends(self, line_id: str) -> tuple[str, str]:
        """Those of an end switch are its own bus, and the far end of its line."""
        line = self.network.line(line_id)
        ends = self.real_bus(line.from_bus), self.real_bus(line.to_bus)
        if line.part_of and ends[0] == ends[1] and not self.network.line(line.part_of).part_of:
            return ends[0], next((end for end in self.ends(line.part_of) if end != ends[0]), ends[0])
        return ends

    def bus(self, bus_id: str) -> str:
        bus = self.network.bus(self.real_bus(bus_id))
        return _labelled(bus.name, bus.id)

    def thing(self, element: str, element_id: str) -> str:
        """Such as `cable Mill Road (31)`. An end switch or a winding stands for its whole."""
        if element == "line":
            line = self._whole(element_id)
            return _with_kind(self.kind_of(line), _labelled(line.name, line.id))
        is_at_a_bus = element in ("bus", "load", "source") and element_id in self.network.bus_index
        if is_at_a_bus and (whole := self.network.bus(element_id).part_of):
            return self.thing("line", whole)
        return _with_kind(element, self.bus(element_id)) if is_at_a_bus else f"{element} {element_id}"

    def bank(self, regulator: str) -> tuple[tuple[str, ...], str]:
        """Those that are operated with it, and their line."""
        phasing = self.network.phasing
        return (phasing.banks[regulator], phasing.line_of(regulator)) if phasing else ((regulator,), regulator)

    def kind_of(self, line: Line) -> str:
        if line.tap_ratio is not None or line.id in self._wound:
            return "transformer"
        if not (line.r_ohm or line.x_ohm or line.length_km) and line.switch != "none":
            return self._device(line)
        return "cable" if line.construction == "cable" else "line"

    def switch(self, element: str, element_id: str) -> str:
        """What is operated. A line that says nothing of its switch stands for it."""
        if element != "line":
            return self.thing(element, element_id)
        line, thing = self.network.line(element_id), self.thing(element, element_id)
        if self._is_end_switch(line):
            return f"{_with_kind(self._device(line), line.name or line.from_switch or line.id)} of {thing}"
        names = [getattr(line, f"{end}_switch") for end in ("from", "to") if line.switch_at in (end, "both")]
        if len(names) == 2 and all(names):
            return f"{_with_kind('switch', names[0])} and {_with_kind('switch', names[1])} of {thing}"
        if name := next(filter(None, names), None):
            return f"{_with_kind(self._device(line), name)} of {thing}"
        return thing if line.switch_at == "both" and not line.part_of else f"the {self._device(line)} of {thing}"

    def point(self, element: str, element_id: str) -> str:
        """A switch in few words."""
        if element != "line":
            return self.thing(element, element_id)
        line = self.network.line(element_id)
        named = [getattr(line, f"{end}_switch") for end in ("from", "to") if line.switch_at in (end, "both")]
        named += [line.name] * self._is_end_switch(line)
        return " and ".join(filter(None, named)) or _labelled(line.name, line.id)

    def place(self, element: str, element_id: str, is_switch: bool) -> str:
        """Of a switch, or else of the thing itself."""
        if element != "line":
            return self._at(element_id)
        line, ends = self.network.line(element_id), self.ends(element_id)
        is_named = bool(line.from_switch and line.to_switch)
        if is_switch and (
            self._is_end_switch(line) or line.switch_at != "both" or (line.switch == "manual" and not is_named)
        ):
            return self._at(ends[line.switch_at == "to" and not self._is_end_switch(line)])
        if is_switch and is_named:
            return f"at {self.bus(ends[0])} and at {self.bus(ends[1])}"
        return f"{self.bus(ends[0])} to {self.bus(ends[1])}"

    def earthing_places(self, element: str, element_id: str) -> list[str]:
        """A cable or a transformer is earthed at each end, and so is a line with a switch of its own at each."""
        if element == "line":
            line = self._whole(element_id)
            parts = [own for own in self._lines_at(line) if own.part_of == line.id]
            if parts or (line.from_switch and line.to_switch) or self.kind_of(line) in ("cable", "transformer"):
                ends = (end for own in (line, *parts) for end in self.ends(own.id))
                return list(map(self._at, dict.fromkeys(ends)))
        return [self.place(element, element_id, is_switch=False)]

    def _at(self, bus_id: str) -> str:
        feeder = self.network.bus(self.real_bus(bus_id)).feeder
        return f"at {self.bus(bus_id)}" + (f", {_with_kind('feeder', feeder)}" if feeder else "")

    def _lines_at(self, line: Line) -> list[Line]:
        network = self.network
        buses = [network.bus_index[bus] for bus in (line.from_bus, line.to_bus)]
        return [network.lines[k] for bus in buses for k, _ in network.arrays.graph.neighbours(bus)]

    def _whole(self, line_id: str) -> Line:
        line = self.network.line(line_id)
        return self.network.line(line.part_of) if line.part_of else line

    @staticmethod
    def _is_end_switch(line: Line) -> bool:
        return bool(line.part_of) and not (line.r_ohm or line.x_ohm)

    @staticmethod
    def _device(line: Line) -> str:
        return DEVICES.get(line.protection or "", "switch" if line.load_break else "disconnector")


def _labelled(name: str | None, element_id: str) -> str:
    return f"{name} ({element_id})" if name and name != element_id else element_id


def _with_kind(kind: str, label: str) -> str:
    """A name that begins with its kind needs it only once."""
    return label if label.lower().startswith(f"{kind} ") else f"{kind} {label}"
