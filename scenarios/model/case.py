"""A network at one moment: what `flow`, `reconfigure` and `pickup` work on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.elements import Generator
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.network import Network
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.protection.trips import clear_faults
from backfeed.grid.quantities import Array
from backfeed.grid.state import State, Switching
from backfeed.grid.topology import Topology
from backfeed.scenarios.phrases import some

PAPER_SHARE = 0.5


@dataclass(frozen=True, kw_only=True)
class Case:
    """Loads, source voltages and ratings are already those of the moment."""

    network: Network
    envelope: Envelope
    generators: tuple[Generator, ...] = ()  # each with its ceiling of the moment
    faults: tuple[FaultSite, ...] = ()
    output_kva: dict[str, complex] = field(default_factory=dict)  # of sun and wind
    may_ease: bool = False  # a limit that the normal network breaks need only be broken no further

    @property
    def compensators(self) -> list[Generator]:
        return [generator for generator in self.generators if generator.p_max_kw == 0 and not generator.profile]

    @cached_property
    def solver(self) -> FlowSolver:
        return FlowSolver(self.network, self.generators)

    def topology(self) -> Topology:
        """The normal state, less whatever protection has cut off."""
        return clear_faults(Topology.normal(self.network), self.faults)[0]

    def state(self, switching: Switching, more_kva: Mapping[str, complex] | None = None) -> State:
        """With sun and wind at their output of the moment, unless `more_kva` sets them."""
        idle_kva = {
            generator.name: 0j for generator in self.generators if switching.is_open("generator", generator.name)
        }
        return State(switching, {**idle_kva, **self.output_kva, **(more_kva or {})})

    def output_by_bus(self) -> Array:
        return self.solver.output_by_bus(self.state(Switching.normal(self.network)))

    def without_disconnectors(self) -> Case:
        """Open points are moved with the load on, so a disconnector must stay as it is."""
        if not (names := [line.id for line in self.network.lines if line.is_switchable and not line.load_break]):
            return self
        lines = tuple(line if line.load_break else replace(line, locked_out=True) for line in self.network.lines)
        warnings = (
            *self.network.warnings,
            f"disconnectors stay as they are, since they may not switch load: {some(names)}",
        )
        return replace(self, network=replace(self.network, lines=lines, warnings=warnings))

    def with_zi_loads(self) -> Case:
        """The linear current flow needs loads that depend on voltage. If none does, take its paper's half and half."""
        if self.network.arrays.z_share.any() or self.network.arrays.i_share.any():
            return self
        buses = tuple(replace(bus, z_share=PAPER_SHARE, i_share=PAPER_SHARE) for bus in self.network.buses)
        return replace(self, network=replace(self.network, buses=buses))
