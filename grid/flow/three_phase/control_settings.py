"""The settings of regulators and switched capacitors, in the flow's own units."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import get_args, get_type_hints

from backfeed.grid.compiled.structs import Structs
from backfeed.grid.flow.three_phase.primitives import Primitive, Terminals
from backfeed.grid.flow.three_phase.records import (
    DIRECTION,
    LEAST,
    MEAN,
    MOST,
    PHASE_KVA,
    Controller,
    Element,
    Port,
    Probe,
    Settings,
)
from backfeed.grid.network import Network
from backfeed.grid.phases.nodes import Leg, is_phase
from backfeed.grid.phases.parts import Regulator, Shunt

PICKS = {"first": 0, "second": 1, "third": 2, "mean": MEAN, "max": MOST, "min": LEAST}
KINDS, REVERSALS = get_args(get_type_hints(Shunt)["control"]), get_args(get_type_hints(Regulator)["reverse"])


def control_tables(
    network: Network,
    found: Sequence[Primitive],
    nodes_of: Callable[[str, Leg], tuple[int, int]],
    elements: Structs[Element],
    ports: Structs[Port],
) -> tuple[Structs[Controller], Structs[Probe], Structs[Settings]]:
    """It also marks the elements and ports that each control moves."""
    assert network.phasing
    regulators, capacitors = network.phasing.regulators, network.phasing.switched
    controls, probes = Controller.table(len(network.control_ids)), list[tuple[int, int]]()
    settings = Settings.table(2 * len(controls))
    on_lines = {own.name: k for k, own in enumerate(found) if own.line is not None}
    shunts = {own.name: k for k, own in reversed(list(enumerate(found))) if own.line is None}
    owners: list[Regulator | Shunt] = [*regulators, *capacitors]
    for number, own in enumerate(owners):
        control = controls[number]
        if isinstance(own, Regulator):
            control.element = control.watched = on_lines[own.transformer]
            terminals, first_port = found[control.element].ports, elements[control.element].first_port
            for k, port in enumerate(terminals):
                ports[first_port + k].is_tapped = port.winding == (own.tap_winding or own.winding)
            watched = _set_regulator(control, settings[2 * number : 2 * number + 2], own, network)
            control.local_probe = len(probes)
            probes += [nodes_of(port.bus, port.leg) for port in terminals if port.winding == own.winding][:1]
        else:
            control.element = shunts[own.name]
            control.watched = on_lines[own.watches] if own.watches else control.element
            watched = _set_capacitor(control, own, found[control.watched], network)
        elements[control.element].control, control.first_probe = number, len(probes)
        probes += [nodes_of(port.bus, port.leg) for port in watched]
        control.last_probe, control.pick = len(probes), min(PICKS[own.pick], len(watched) - 1)
        control.first = control.position = own.position
    numbers = (k for k, own in enumerate(regulators) if own.reverse != "none")
    for direction, number in enumerate(numbers, len(regulators) + len(capacitors)):
        controls[number].partner = direction
        controls[direction], own = controls[number], regulators[number]
        control = controls[direction]
        control.kind, control.partner, control.least, control.most = DIRECTION, number, 0, 1
        control.first = control.position = own.in_reverse
        control.on_delay = control.off_delay = own.reverse_delay_s
    return controls, Probe.table(len(probes), a=[a for a, _ in probes], b=[b for _, b in probes]), settings


def _base_v(network: Network, bus: str) -> float:
    return network.bus(bus).base_kv * 1e3 / math.sqrt(3)


def _set_regulator(
    control: Controller, settings: Structs[Settings], own: Regulator, network: Network
) -> list[Terminals]:
    """Gives what it watches."""
    assert network.phasing
    windings = network.phasing.transformers[own.transformer]
    winding, tapped = windings[own.winding - 1], windings[(own.tap_winding or own.winding) - 1]
    base_v = _base_v(network, winding.bus)
    control.least, control.most, control.most_steps = own.tap_min, own.tap_max, own.most_steps
    control.first_tap, control.step, control.volts = tapped.tap, own.step_pct / 100, base_v / own.pt_ratio
    control.steps_per_volt = own.pt_ratio / (1e3 * winding.leg_kv) / control.step * (1 if tapped is winding else -1)
    control.limit_pu = (own.limit_v or math.inf) / control.volts
    control.on_delay = control.off_delay = own.delay_s
    if own.remote_bus is not None:
        control.volts = _base_v(network, own.remote_bus) / (own.remote_pt_ratio or own.pt_ratio)
        settings["set_v"], settings["band_v"] = own.set_v, own.band_v
        legs = own.remote(winding).legs
        return [Terminals(own.remote_bus, leg) for leg in legs]
    control.reverse, control.reverse_pu = REVERSALS.index(own.reverse), own.reverse_kw / PHASE_KVA
    control.watches_from = winding.bus == network.line(winding.line).from_bus
    ct_share = PHASE_KVA * 1e3 / base_v / own.ct_primary_a
    settings["set_v"], settings["band_v"] = [own.set_v, own.reverse_set_v], [own.band_v, own.reverse_band_v]
    settings["drop_size"] = [own.z_v * ct_share, own.reverse_z_v * ct_share]
    if not own.z_v:
        settings["drop"] = [complex(own.r_v, own.x_v) * ct_share, complex(own.reverse_r_v, own.reverse_x_v) * ct_share]
    return [Terminals(winding.bus, leg) for leg in winding.legs]


def _set_capacitor(control: Controller, own: Shunt, watched: Primitive, network: Network) -> list[Terminals]:
    bus = own.bus
    if watched.line is not None:
        line, control.watches_from = network.line(watched.line), own.watched_end == "from"
        bus = line.from_bus if control.watches_from else line.to_bus
    base_v = _base_v(network, bus)
    unit = {"voltage": base_v, "current": PHASE_KVA * 1e3 / base_v, "kvar": PHASE_KVA}[own.control]
    control.kind, control.most = KINDS.index(own.control), own.steps
    control.on_at, control.off_at = own.on_at / unit, own.off_at / unit
    control.on_below, control.off_above = (own.on_below_v or 0) / base_v, (own.off_above_v or math.inf) / base_v
    control.on_delay, control.off_delay = own.on_delay_s, own.off_delay_s
    nodes = list(dict.fromkeys(n for port in watched.ports if port.bus == bus for n in port.leg if is_phase(n))) or [0]
    is_delta = own.connection != "wye" and PICKS[own.pick] >= 0 and len(nodes) > 1
    return [Terminals(bus, (n, nodes[(k + 1) % len(nodes)] if is_delta else 0)) for k, n in enumerate(nodes)]
