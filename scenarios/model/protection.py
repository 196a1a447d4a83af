"""A scenario's protection data: what they allow to be checked, and the scenario without them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from backfeed.grid.elements import INVERTER_FAULT_PU, MACHINE_FAULT_PU, Generator
from backfeed.grid.network import Network
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.phrases import some

BUS_PROTECTION_COLUMNS = (
    "source_sc_mva",
    "source_sc_min_mva",
    "source_r_over_x",
    "source_r0_ohm",
    "source_x0_ohm",
    "gen_fault_kva",
)
LINE_PROTECTION_COLUMNS = (
    "r0_ohm",
    "x0_ohm",
    "earthing",
    "pickup_a",
    "earth_pickup_a",
    "time_multiplier",
    "break_ka",
    "load_break",
)
UNIT_PROTECTION_KEYS = ("inverter", "fault_pu", "pickup_a")


class Coverage(NamedTuple):
    checked: list[str]
    lacking: list[str]  # each says what was not checked, and what that needs
    needs: str  # for anything to be checked

    def without(self, check: str) -> Coverage:
        return self._replace(checked=[own for own in self.checked if own != check])

    def __str__(self) -> str:
        if not self.checked:
            return f"not checked: it needs {self.needs}"
        return "; ".join([f"{_joined(self.checked)} checked", *self.lacking])


def coverage(network: Network, generators: Sequence[Generator]) -> Coverage:
    devices = network.devices
    unrated = [bus.id for bus in network.buses if bus.source and not bus.has_strength]
    has_currents = devices.need_fault_currents(generators)
    has_phase, has_earth, has_duty = (
        bool(np.isfinite(own).any()) for own in (devices.pickup_a, devices.earth_pickup_a, devices.break_a)
    )
    has_pickup = has_phase or has_earth or any(own.pickup_a for own in generators)
    is_done = {"reach": has_pickup and has_currents, "duty": has_duty and has_currents, "load": has_phase or has_earth}
    is_done["disconnectors"] = any(not line.load_break for line in network.lines)
    needs = ["source_sc_mva at each source"] * bool(unrated)
    needs += ["pickup_a and break_ka on each device"] * (not (has_pickup or has_duty))
    lacking = [f"reach and duty are not, wherever {some(unrated, 4)} feeds, for want of source_sc_mva"] * bool(unrated)
    lacking += ["reach is not, for want of pickup_a"] * (not has_pickup)
    lacking += ["duty is not, for want of break_ka"] * (not has_duty)
    if is_done["reach"]:
        lacking += _gaps_in_reach(network, has_earth)
        if unset := [own.name for own in generators if own.grid_forming and not own.pickup_a]:
            lacking.append(f"{some(unset, 4)} has no pickup_a, so its island is checked only beyond a line's device")
    return Coverage([name for name, done in is_done.items() if done], lacking, ", and ".join(needs))


def _gaps_in_reach(network: Network, has_earth: bool) -> list[str]:
    devices, arrays, gaps = network.devices, network.arrays, []
    is_open = ~devices.has_pickup & ~arrays.normally_open
    unguarded = arrays.graph.joined(np.flatnonzero(arrays.is_source), is_open) & (arrays.load_kva.real > 0)
    if buses := [network.buses[i].id for i in np.flatnonzero(unguarded & ~arrays.is_source)]:
        gaps.append(f"no device with a pickup_a feeds bus {some(buses, 4)}")
    if not has_earth:
        return [*gaps, "earth faults are not, for want of earth_pickup_a"]
    described = network.phasing.described if network.phasing else set()
    unknown = [k.id for k in network.lines if k.x0_ohm is None and k.id not in described and (k.r_ohm or k.x_ohm)]
    if not network.phasing and not any(bus.source_z0_ohm is not None for bus in network.buses if bus.source):
        is_earthed = any(line.x0_ohm is not None and line.earthed_side in ("from", "to") for line in network.lines)
        gaps += ["earth faults are not, for want of source_x0_ohm"] * (not is_earthed)
    return gaps + [f"earth faults beyond line {some(unknown, 4)} need its r0_ohm and x0_ohm"] * bool(unknown)


def assumptions(network: Network, generators: Sequence[Generator]) -> list[str]:
    """What the fault currents rest on, where the data are silent."""
    notes = {
        "sources with no source_sc_mva are taken as infinitely strong, so the currents are too high": [
            bus.id for bus in network.buses if bus.source and not bus.has_strength
        ],
        f"units with no fault_pu give {MACHINE_FAULT_PU:g} times their rated current as machines, and"
        f" {INVERTER_FAULT_PU:g} times as inverters": [own.name for own in generators if own.fault_pu is None],
    }
    return [f"{text}: {some(names)}" for text, names in notes.items() if names]


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def without_protection(scenario: Scenario) -> Scenario:
    """As a release that knew no protection would have read it."""
    network = scenario.network
    bus_columns = [name for name in BUS_PROTECTION_COLUMNS if not (network.phasing and name.endswith("0_ohm"))]
    lines = (_reset(own, (*LINE_PROTECTION_COLUMNS, *["tap_side"] * (not own.tap_step_pct))) for own in network.lines)
    return replace(
        scenario,
        network=replace(
            network,
            buses=tuple(_reset(bus, bus_columns) for bus in network.buses),
            lines=tuple(lines),
            generators=tuple(_reset(unit, UNIT_PROTECTION_KEYS) for unit in network.generators),
        ),
        generators=tuple(_reset(unit, UNIT_PROTECTION_KEYS) for unit in scenario.generators),
    )


def _reset(record: Any, names: Sequence[str]) -> Any:
    return replace(record, **{field.name: field.default for field in fields(record) if field.name in names})
