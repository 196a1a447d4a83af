"""The Python face of the three-phase flow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from backfeed.grid.compiled.addresses import directory
from backfeed.grid.compiled.structs import copied
from backfeed.grid.elements import Generator
from backfeed.grid.flow.result import Flow, PhaseFlow
from backfeed.grid.flow.three_phase.records import (
    BUSES,
    FORMER,
    GIVEN_COUNT,
    LINES,
    NO_ROOT,
    NODES,
    POINTS,
    SOURCE,
    Tables,
)
from backfeed.grid.flow.three_phase.scope import rows_in_scope, scope_tables
from backfeed.grid.flow.three_phase.settling import FIXED, SETTLE, solve_tables
from backfeed.grid.flow.three_phase.wiring import wiring_of
from backfeed.grid.network import Network
from backfeed.grid.phases.completion import terminals_of, unit_mask
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.topology import Topology

_NONE = np.zeros(0, dtype=complex)


class PhaseCircuit:
    """A network's tables, with its own copy of those that are worked on. It serves any switching."""

    def __init__(self, network: Network, generators: Sequence[Generator]) -> None:
        assert network.phasing and network.points
        wiring, count = wiring_of(network), len(network.buses)
        self.supply_of = {generator.name: 2 * count + g for g, generator in enumerate(generators)}
        is_earthed = network.points.is_earthed[[network.bus_index[g.bus] for g in generators]]
        terminals = (
            terminals_of(network.phasing, g.name, network.bus(g.bus), own)
            for g, own in zip(generators, is_earthed, strict=True)
        )
        units = wiring.legs(
            (load, -(1 + 1j) / len(own), self.supply_of[load.name]) for own in terminals for load in own
        )
        masks = np.array([unit_mask(network.phasing, g.name, network.bus(g.bus)) for g in generators], dtype=int)
        units["needs"] = masks[units["supply"] - 2 * count]
        powers = np.concatenate([np.zeros(count), network.arrays.fixed_kva / BASE_KVA, np.zeros(len(generators))])
        tables = Tables(*wiring.tables[:GIVEN_COUNT], *map(copied, wiring.tables[GIVEN_COUNT:]))  # type: ignore[arg-type]
        legs = np.concatenate([wiring.load_legs, units], dtype=units.dtype)  # type: ignore[attr-defined]
        tables = tables._replace(legs=legs, powers=powers + 0j)
        self.tables = t = tables._replace(**scope_tables(tables, network.arrays.from_bus))
        self._directory = directory(t)
        self.address = self._directory.ctypes.data
        self._first = tuple(t.controls["first"].tolist())
        # Looking a column up takes as long as solving a small feeder's loads.
        self._bus = {name: t.buses[name] for name in ("root", "is_connected", "v_mean", "supply", "supply_size")}
        self._control = {name: t.controls[name] for name in ("position", "is_held", "hunts")}
        self._current, self._v_least, self._v_most = t.lines["current"], t.points["v_least"], t.points["v_most"]
        self._v, self._short = t.nodes["v"], t.bundles["is_short"]
        self._residual, self._line_loss = t.lines["residual"], t.lines["loss"]
        self._control_bus = t.elements["bus"][t.controls["element"]]
        self._dark_positions = network.arrays.controls["dark_position"]
        self._moving_in_the_dark = np.flatnonzero(self._dark_positions >= 0)
        self._keeps_scope, self._is_whole = t.status["keeps_scope"], False
        self._others: object = None
        self._taken: dict[int, Array] = {}  # by column: as the last flow has it
        self._loads_pu, self._outputs_pu = t.powers[:count], t.powers[2 * count :]
        self._phase_currents = t.phase_currents.reshape(-1, 4)
        self._phase_nodes = np.column_stack([t.buses[phase] for phase in "abc"])

    @cached_property
    def watches(self) -> Array:
        """By control: its own bus, and those by which it goes."""
        t, probes = self.tables, self.tables.probes[self.tables.controls["first_probe"]]
        probed = t.nodes["bus"][np.minimum(probes["a"], probes["b"])]
        return np.column_stack([self._control_bus, t.elements["bus"][t.controls["watched"]], probed])

    def solve(
        self,
        topology: Topology,
        load_kva: Array,
        set_points_kva: Mapping[str, complex],
        positions: tuple[int, ...],
        acts: bool = True,
        patch: tuple[Flow, Array] | None = None,
    ) -> Flow:
        """Without `acts`, the controls stay at `positions`.

        With `patch`, only those buses are solved. The rest is as in that flow, which must be the last that it gave.
        """
        switching = topology.switching
        if (
            others := (switching.open_sources, switching.formers, switching.open_loads, switching.held)
        ) != self._others:
            self._others = others
            self._put_others(topology)
        self.tables.closed[:] = topology.closed
        np.multiply(load_kva, self._load_scale, out=self._loads_pu)
        self._outputs_pu.fill(0)
        for name, power_kva in set_points_kva.items():
            self.tables.powers[self.supply_of[name]] = power_kva / BASE_KVA
        self._put_positions(topology, positions)
        self._keeps_scope[0], self._is_whole = self._is_whole and not patch, not patch
        self.tables.in_scope.fill(not patch)
        if patch:
            self.tables.in_scope[patch[1]] = True
        converged = solve_tables.ctypes(self.address, SETTLE if acts else FIXED) > 0
        return self._flow(topology, converged, positions, patch[0] if patch else None)

    def _put_positions(self, topology: Topology, positions: tuple[int, ...]) -> None:
        """A capacitor with no supply goes where its control then puts it, unless all is dark."""
        at, moving = self._control["position"], self._moving_in_the_dark
        at[:] = positions or self._first
        if len(moving) and topology.is_root.any():
            dark = moving[~topology.live[self._control_bus[moving]]]
            at[dark] = self._dark_positions[dark]

    def _put_others(self, topology: Topology) -> None:
        """All the switches but the lines. They seldom change."""
        network, switching, bus = topology.network, topology.switching, self._bus
        bus["root"][:] = np.where(switching.feeding_sources(network), SOURCE, NO_ROOT)
        bus["root"][[network.bus_index[own] for _, own in switching.formers]] = FORMER
        bus["is_connected"][:] = switching.connected_loads(network)
        self._control["is_held"][:] = switching.held_controls(network)
        self._load_scale = bus["is_connected"] / BASE_KVA + 0j

    def _flow(self, topology: Topology, converged: bool, positions: tuple[int, ...], last: Flow | None) -> Flow:
        bus, hunts, settled = self._bus, self._control["hunts"].copy(), self._control["position"]
        if last and last.phases:
            is_kept = ~self.tables.in_scope[self._control_bus]
            hunts, settled = np.where(is_kept, last.phases.hunts, hunts), np.where(is_kept, last.positions, settled)

        def taken(column: Array, table: int) -> Array:
            """Reading a whole column of a table is slow, so a copy of each is kept."""
            if not converged:
                return np.full_like(column, np.nan)
            if last is None:
                values = column.copy()
            else:
                values, rows = self._taken[id(column)].copy(), rows_in_scope(self.tables, table)
                values[rows] = column[rows]
            self._taken[id(column)] = values
            return values

        phases = PhaseFlow(
            taken(self._v_least, POINTS),
            taken(self._v_most, POINTS),
            taken(bus["supply_size"], BUSES),
            taken(self._phase_currents, LINES),
            taken(self._residual, LINES),
            taken(self._v, NODES),
            self._phase_nodes,
            hunts,
            self._short.nonzero()[0],
        )
        return Flow(
            topology=topology,
            converged=converged,
            v_pu=taken(bus["v_mean"], BUSES),
            current_pu=taken(self._current, LINES),
            supply_kva=taken(bus["supply"], BUSES) * BASE_KVA,
            loss_kw=float(taken(self._line_loss, LINES).sum()) * BASE_KVA,
            slot_v_pu=_NONE,
            slot_sent_pu=_NONE,
            loop_sent_pu=_NONE,
            positions=tuple(settled.tolist()) if converged else positions,
            phases=phases,
        )
