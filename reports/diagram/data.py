"""The data behind the one-line diagram: what `templates/diagram/diagram.js` draws."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from backfeed.grid.elements import Bus, Generator, Line
from backfeed.grid.feeders import Feeders
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology
from backfeed.reports.diagram.blocks import drawn_blocks
from backfeed.reports.diagram.layout import Layout, feeder_colours, lay_out, reaching_all
from backfeed.reports.palette import FEEDER_COLOURS
from backfeed.reports.run import wording
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.record.history import ACTIONS, Frame, frame_times, frames
from backfeed.simulator.record.record import Record

MOST_FRAMES, MOST_VALUES = 1500, 20_000_000
WHOLE_UP_TO_BUSES = 700  # a larger network opens on its affected feeders
DARK, STATION, FAULTED = -1, -2, -3
MOST_CAPTIONS = 4


def affected_buses(record: Record, feeders: Feeders) -> Array:
    """The feeders on which something failed or was switched."""
    network, normal, buses = record.scenario.network, feeders.of_buses(feeders.normal), []
    for event in record.events[record.events["event"].isin(["fault", "derate", "trip", "open", "close"])].itertuples():
        if event.element != "generator":
            ends = network.line(event.id).attached_buses(is_open=False) if event.element == "line" else (event.id,)
            buses += [network.bus_index[bus] for bus in ends]
    buses += [network.bus_index[bus] for bus in record.loads["bus"][record.loads["interruptions"] > 0]]
    affected = np.isin(normal, list(set(normal[buses].tolist()) - {len(network.lines)}))
    affected[buses] = True
    return affected


def bus_colours(topology: Topology, faulted: Array, feeders: Feeders, palette: Array) -> Array:
    head = feeders.of_buses(topology)
    colour = np.where(head < 0, DARK, np.where(head == len(feeders.network.lines), STATION, palette[head]))
    return np.where(faulted, FAULTED, colour)


def diagram_data(record: Record, is_schematic: bool | None = None) -> dict[str, Any]:
    """With `is_schematic` given, the layout is that of `still_data`, whatever failed."""
    network, feeders = record.scenario.network, Feeders(record.scenario.network)
    affected = affected_buses(record, feeders)
    is_large = len(network.buses) > WHOLE_UP_TO_BUSES and affected.any()
    first = affected if is_large and is_schematic is None else np.ones(len(affected), dtype=bool)
    width = 3 * len(network.buses) + 2 * len(network.lines) + len(network.control_ids)
    width += 3 * (len(network.buses) + len(network.lines)) * bool(network.phasing)
    played = frames(record, frame_times(record, min(MOST_FRAMES, MOST_VALUES // width)))
    events = record.events[record.events["event"].isin([*ACTIONS, "fault"])]
    of_lines, buses = events[events["element"] == "line"], events["id"][events["element"].isin(["bus", "load"])]
    return {
        "network": network_data(network, lay_out(network, first, bool(is_schematic)), record.scenario.generators),
        "focus": np.flatnonzero(affected).tolist() if is_large else [],
        "operated": [network.line_index[name] for name in of_lines["id"][of_lines["event"] != "fault"].unique()],
        "blocks": _blocks(record.scenario, of_lines["id"], buses),
        **_packed(feeders, ((frame, _moment(frame) | _caption(record, frame)) for frame in played)),
    }


def still_data(scenario: Scenario, is_schematic: bool) -> dict[str, Any]:
    """The normal network at the start, with the scenario's faults marked but not struck."""
    network, conditions = (
        scenario.network,
        Conditions(replace(scenario, horizon_min=scenario.interval_min, weather=None)),
    )
    level, sites = conditions.level_at(0), [own.site for own in scenario.faults] + [own.site for own in scenario.work]
    outputs_kva = conditions.normal_output_kva(level)
    units = {unit.name: ("running", outputs_kva.get(unit.name, 0j)) for unit in scenario.generators}
    frame = Frame(0.0, conditions.normal_flow(level), conditions.demand_kva(level), (), units)
    layout = lay_out(network, np.ones(len(network.buses), dtype=bool), is_schematic)
    lines, buses = ([own.id for own in sites if (own.element == "line") == is_line] for is_line in (True, False))
    moment = _moment(replace(frame, faults=tuple(own.site for own in scenario.faults)))
    return {
        "network": network_data(network, layout, scenario.generators),
        "focus": [],
        "operated": [],
        "blocks": _blocks(scenario, lines, buses),
        **_packed(Feeders(network), [(frame, moment)]),
    }


def _packed(feeders: Feeders, told: Iterable[tuple[Frame, dict[str, Any]]]) -> dict[str, Any]:
    """As `templates/diagram/frames.js` unpacks it."""
    palette, packer, packed, moments = feeder_colours(feeders, len(FEEDER_COLOURS)), zlib.compressobj(), [], []
    before: Array | int = 0
    for frame, moment in told:
        values = _values(frame, bus_colours(frame.topology, frame.faulted, feeders, palette))
        packed.append(packer.compress((values - before).tobytes()))  # most of it does not change, and packs to nothing
        before = values
        moments.append(moment)
    return {"moments": moments, "values": base64.b64encode(b"".join([*packed, packer.flush()])).decode()}


def _blocks(scenario: Scenario, lines: Iterable[str], buses: Iterable[str]) -> dict[str, list[int]] | None:
    """These lines and buses, and the generators, are drawn even in a crowd."""
    network, buses = scenario.network, [*buses, *(unit.bus for unit in scenario.generators if not unit.is_background)]
    eventful, marked = np.zeros(len(network.lines), dtype=bool), np.zeros(len(network.buses), dtype=bool)
    eventful[[network.line_index[name] for name in lines]] = True
    marked[[network.bus_index[name] for name in buses]] = True
    return drawn_blocks(reaching_all(network), eventful, marked)


def network_data(network: Network, layout: Layout, generators: Sequence[Generator]) -> dict[str, Any]:
    arrays, lines = network.arrays, network.lines
    return {
        "colours": FEEDER_COLOURS,
        "isSchematic": layout.is_schematic,
        "bus": [bus.id for bus in network.buses],
        "names": {
            "bus": {k: text for k, bus in enumerate(network.buses) if (text := _bus_name(bus))},
            "line": {k: text for k, line in enumerate(lines) if (text := _line_name(line))},
        },
        "x": layout.x.tolist(),
        "y": layout.y.tolist(),
        "loadKw": arrays.load_kva.real.round(1).tolist(),
        "sources": np.flatnonzero(arrays.is_source).tolist(),
        "critical": np.flatnonzero(
            (arrays.priority > np.median(arrays.priority)) & (arrays.load_kva.real > 0)
        ).tolist(),
        "generators": [
            {"name": g.name, "bus": network.bus_index[g.bus], "isMinor": g.is_background} for g in generators
        ],
        "line": [line.id for line in lines],
        "from": arrays.from_bus.tolist(),
        "to": arrays.to_bus.tolist(),
        "isTie": arrays.normally_open.astype(int).tolist(),
        "rank": layout.bow.tolist(),
        "maxA": [round(line.max_a or 0, 1) for line in lines],
        "switch": [("none", "remote", "manual").index(line.switch) for line in lines],
        "devices": {k: text for k, line in enumerate(lines) if (text := _device_text(line))},
        "controls": _controls(network),
        **_phases(network),
    }


def _bus_name(bus: Bus) -> str:
    return ", ".join(filter(None, [bus.name, bus.feeder and f"feeder {bus.feeder}"]))


def _line_name(line: Line) -> str:
    switches = " and ".join(filter(None, [line.from_switch, line.to_switch]))
    return ", ".join(filter(None, [line.name, switches and f"with {switches}"]))


def _device_text(line: Line) -> str:
    settings = {
        "pick-up {:g} A": line.pickup_a,
        "earth pick-up {:g} A": line.earth_pickup_a,
        "breaks {:g} kA": line.break_ka,
    }
    texts = [pattern.format(value) for pattern, value in settings.items() if value]
    return ", ".join(["disconnector: it may not switch load"] * (not line.load_break) + texts)


def _controls(network: Network) -> list[dict[str, Any]]:
    """A regulator is shown at its line, a capacitor at its bus, and a direction with its regulator."""
    found = []
    for (kind, name), own in zip(network.control_ids, network.arrays.controls, strict=True):
        places: dict[str, dict[str, Any]] = {
            "regulator": {"bank": network.banks.get(name, [None])[0], "line": int(own.line)},
            "capacitor": {"bus": int(own.bus)},
            "direction": {"isDirection": True},
        }
        found.append({"name": name, **places[kind]})
    return found


def _phases(network: Network) -> dict[str, list[int]]:
    """As masks, in which a is 1, b is 2 and c is 4."""
    if not (paths := network.paths):
        return {}
    return {"busPhases": paths.own.tolist(), "needs": paths.needs.tolist(), "linePhases": paths.of_lines.tolist()}


def opened_codes(topology: Topology) -> Array:
    """By bus: 1 for an open load, plus 2 for an open source."""
    network, switching = topology.network, topology.switching
    return ~switching.connected_loads(network) + 2 * (network.arrays.is_source & ~switching.feeding_sources(network))


def _values(frame: Frame, colours: Array) -> Array:
    """By bus: colour, voltage in 1e-4 pu, and what is opened. By line: open, and 0.1 A.

    Then the controls' positions and, with phases, the voltage and current of each.
    """
    flow, topology = frame.flow, frame.topology
    positions = flow.positions or flow.network.arrays.controls["first"]  # there are none without a solution
    parts: list[Any] = [
        colours,
        flow.v_pu * 1e4,
        opened_codes(topology),
        ~topology.closed,
        flow.current_a * 10,
        positions,
    ]
    parts += [flow.phase_v_pu.ravel() * 1e4, flow.phase_a.ravel() * 10] if flow.phases else []
    return np.nan_to_num(np.concatenate(parts)).round().clip(-9, 1e9).astype("<i4")


def _caption(record: Record, frame: Frame) -> dict[str, str]:
    events = record.events
    now = events[(events["time_min"] == frame.time_min) & ~events["event"].isin(["plan", "warning"])]
    captions = [wording.event_text(event) for event in now.head(MOST_CAPTIONS).itertuples()]
    return {
        "clock": wording.clock(record, frame.time_min),
        "caption": "; ".join(captions) + (f"; and {len(now) - len(captions)} more" if len(now) > len(captions) else ""),
    }


def _moment(frame: Frame) -> dict[str, Any]:
    network = frame.flow.network
    return {
        "minute": frame.time_min,
        "customersOut": int(network.arrays.customers[frame.topology.unserved].sum()),
        "held": sorted(frame.topology.switching.held),
        "faultedLines": [network.line_index[fault.id] for fault in frame.faults if fault.element == "line"],
        "faultedBuses": [network.bus_index[fault.id] for fault in frame.faults if fault.element != "line"],
        "generators": [
            {"state": state, "kw": round(kva.real), "kvar": round(kva.imag)} for state, kva in frame.generators.values()
        ],
    }
