"""The one way from a state to its power flow."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from backfeed.grid.elements import Generator
from backfeed.grid.flow.balanced import Circuit, Solution
from backfeed.grid.flow.patching import Patcher, PhasePatcher
from backfeed.grid.flow.result import Flow
from backfeed.grid.network import Network
from backfeed.grid.protection.readings import Readings
from backfeed.grid.quantities import Array
from backfeed.grid.state import State, Switching
from backfeed.grid.topology import Topology

if TYPE_CHECKING:
    from backfeed.grid.flow.three_phase.circuit import PhaseCircuit

REMEMBERED_STATES = 16


class FlowSolver:
    """Keep one for a network: it holds on to the layout of the last switching, so new loads alone cost less."""

    def __init__(self, network: Network, generators: Iterable[Generator] = (), is_local: bool = False) -> None:
        """A local one solves again only the parts of a large network that have changed. Its flows have no slots."""
        self.network = network
        self.generators = {generator.name: generator for generator in generators}
        self._circuit: Circuit | None = None
        self._topology: Topology | None = None
        self._is_local, self._patcher = is_local and network.arrays.is_large, Patcher()
        self._lock = threading.Lock()  # a circuit is solved in place
        self._checks_faults = network.devices.need_fault_currents(self.generators.values())

    def solve(self, state: State, load_kva: Array | None = None, topology: Topology | None = None) -> Flow:
        """`load_kva` is what each bus draws at 1 pu if it is served; by default, its nominal load.

        Give the state's topology if it is at hand.
        """
        load_kva = self.network.arrays.load_kva if load_kva is None else load_kva
        if self.network.phasing and not self._is_local:
            return self.solve_phases(state, load_kva)
        with self._lock:
            topology = self._topology = topology or self._topology_of(state.switching)
            if self.network.phasing:
                flow = self._phase_patcher.solve(topology, load_kva, state)
            elif self._is_local:
                flow = self._patcher.solve(topology, load_kva, self._outputs_kva(state), state.positions)
            else:
                if self._circuit is None or self._circuit.topology is not topology:
                    self._circuit = Circuit(topology, with_incomers=self.network.arrays.has_source_impedance)
                drawn_kva, into = load_kva * topology.served, Solution.all_dark(topology)
                flow = self._circuit.solve(drawn_kva, self.output_by_bus(state), state.positions, into)
        return self._completed(flow, state)

    def _topology_of(self, switching: Switching) -> Topology:
        if not (last := self._topology):
            return Topology(self.network, switching)
        return last if last.switching == switching else last.changed_to(switching)

    def solve_phases(self, state: State, load_kva: Array, acts: bool = True) -> Flow:
        """Without `acts`, the controls stay where the state has them."""
        assert not self._is_local  # whose next flow is patched from the circuit's last
        topology = Topology(self.network, state.switching)
        with self._lock:
            flow = self._phase_circuit.solve(topology, load_kva, state.set_points_kva, state.positions, acts)
        return self._completed(flow, state)

    def _completed(self, flow: Flow, state: State) -> Flow:
        """A generator is connected if it has a set point, even of nothing."""
        switching = flow.topology.switching
        if self._checks_faults:
            flow = replace(flow, read_faults=partial(self._read_faults, switching, frozenset(state.set_points_kva)))
        return self._with_formers(flow) if switching.formers and flow.converged else flow

    @cached_property
    def _read_faults(self) -> Callable[[Switching, frozenset[str]], Readings]:
        reader = _fault_reader if self.network.arrays.is_large else _fault_reader.__wrapped__
        return reader(self.network, tuple(self.generators.values()))

    @cached_property
    def _phase_circuit(self) -> PhaseCircuit:
        from backfeed.grid.flow.three_phase.circuit import PhaseCircuit  # which compiles it

        return PhaseCircuit(self.network, list(self.generators.values()))

    @cached_property
    def _phase_patcher(self) -> PhasePatcher:
        buses = {name: self.network.bus_index[unit.bus] for name, unit in self.generators.items()}
        return PhasePatcher(self._phase_circuit, buses)

    def output_by_bus(self, state: State) -> Array:
        """Of the generators that follow their set points."""
        by_bus_kva = np.zeros(len(self.network.buses), dtype=complex)
        for bus, power_kva in self._outputs_kva(state).items():
            by_bus_kva[bus] = power_kva
        return by_bus_kva

    def _outputs_kva(self, state: State) -> dict[int, complex]:
        found: dict[int, complex] = {}
        for name, power_kva in state.set_points_kva.items():
            bus = self.network.bus_index[self.generators[name].bus]
            found[bus] = found.get(bus, 0j) + power_kva
        return found

    def _with_formers(self, flow: Flow) -> Flow:
        """A former stands in for a source while the state is solved, but what it gives is its own."""
        supply_kva, formers_kva = flow.supply_kva.copy(), {}
        for name, bus_id in flow.topology.switching.formers:
            bus = self.network.bus_index[bus_id]
            formers_kva[self.generators[name]], supply_kva[bus] = complex(supply_kva[bus]), 0
        return replace(flow, supply_kva=supply_kva, formers_kva=formers_kva)


@lru_cache(maxsize=1)
def _fault_reader(
    network: Network, generators: tuple[Generator, ...]
) -> Callable[[Switching, frozenset[str]], Readings]:
    """The solvers of a large network share one, since it takes a kilobyte for each bus."""
    from backfeed.grid.protection.currents.solver import FaultSolver  # which compiles it

    return lru_cache(REMEMBERED_STATES)(FaultSolver(network, generators).readings)
