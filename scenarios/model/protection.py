"""A scenario's protection data: what they allow to be checked, and the scenario without them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from backfeed.grid.elements import INVERTER_FAULT_PU, MACHINE_FAULT_PU, Generator
from backfeed.grid.network import Network
from backfeed.grid.protection.currents import zero_sequence
from backfeed.grid.quantities import Array
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.phrases import some

# Of format 4
LATER_BUS_COLUMNS = (
    "source_min_r_over_x",
    "source_min_r0_ohm",
    "source_min_x0_ohm",
    "earthing_r0_ohm",
    "earthing_x0_ohm",
    "motor_fault_kva",
    "motor_r_over_x",
    "fault_doubt",
)
LATER_LINE_COLUMNS = (
    "b0_us",
    "end_temp_c",
    "vector_group",
    "neutral_r_ohm",
    "neutral_x_ohm",
    "core_r0_ohm",
    "core_x0_ohm",
    "z0_from_share",
    "rated_kva",
    "rated_from_kv",
    "rated_to_kv",
    "shots",
    "fast_shots",
    "reclose_s",
)
LATER_UNIT_KEYS = ("r_over_x", "iec_factor")
BUS_PROTECTION_COLUMNS = (
    "source_sc_mva",
    "source_sc_min_mva",
    "source_r_over_x",
    "source_r0_ohm",
    "source_x0_ohm",
    "gen_fault_kva",
    *LATER_BUS_COLUMNS,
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
    *LATER_LINE_COLUMNS,
)
UNIT_PROTECTION_KEYS = ("inverter", "fault_pu", "pickup_a", *LATER_UNIT_KEYS)


class Coverage(NamedTuple):
    checked: list[str]
    lacking: list[str]  # each says what was not checked, and what that needs
    needs: str  # for anything to be checked

    def without(self, check: str) -> Coverage:
        return self._replace(checked=[own for own in self.checked if own != check])

    def __str__(self) -> str:
        if not self.checked:
            return f"not checked: it needs {self.needs}" if self.needs else "not checked: " + "; ".join(self.lacking)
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
    if has_currents and (doubted := next((bus for bus in network.buses if bus.fault_doubt), None)):
        is_done |= {"reach": False, "duty": False}
        lacking.insert(
            0, f"reach and duty are not checked for certain, since at bus {doubted.id} {doubted.fault_doubt}"
        )
    return Coverage([name for name, done in is_done.items() if done], lacking, ", and ".join(needs))


def _gaps_in_reach(network: Network, has_earth: bool) -> list[str]:
    devices, arrays, gaps = network.devices, network.arrays, []
    if buses := _named(network, _unguarded(network, devices.has_pickup) & (arrays.load_kva.real > 0)):
        gaps.append(f"no device with a pickup_a feeds bus {buses}")
    is_fuse = np.array([line.protection == "fuse" for line in network.lines], dtype=bool) & devices.has_pickup
    if not has_earth:
        gaps.append(
            f"earth faults are not checked{' except behind fuses' * bool(is_fuse.any())}, for want of earth_pickup_a"
        )
    is_guarded = ~_unguarded(network, is_fuse | np.isfinite(devices.earth_pickup_a)) & ~arrays.is_standby
    if not (is_guarded := is_guarded & ~arrays.is_source).any():
        return gaps
    unknown = [] if network.phasing else [line.id for line in network.lines if not zero_sequence.is_known(line)]
    gaps += [f"earth faults beyond line {some(unknown, 4)} need its r0_ohm and x0_ohm"] * bool(unknown)
    if buses := _named(network, is_guarded & ~zero_sequence.earthed_buses(network)):
        is_untold = not network.phasing and any(bus.source and bus.source_z0_ohm is None for bus in network.buses)
        gaps.append(
            f"earth faults are not checked at bus {buses}, for want of a known path to earth"
            + " (a source needs source_x0_ohm)" * is_untold
        )
    return gaps


def _unguarded(network: Network, has_device: Array) -> Array:
    arrays = network.arrays
    return arrays.graph.joined(arrays.sources, ~has_device & ~arrays.normally_open) & ~arrays.is_source


def _named(network: Network, buses: Array) -> str:
    return some((network.buses[i].id for i in np.flatnonzero(buses)), 4)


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


def without_columns(scenario: Scenario, names: Sequence[str]) -> Scenario:
    network = scenario.network
    buses, lines = (tuple(_reset(own, names) for own in part) for part in (network.buses, network.lines))
    return replace(scenario, network=replace(network, buses=buses, lines=lines))


def _reset(record: Any, names: Sequence[str]) -> Any:
    return replace(record, **{field.name: field.default for field in fields(record) if field.name in names})
