"""A solved state."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from backfeed.grid.elements import Generator
from backfeed.grid.network import Network
from backfeed.grid.protection.readings import Readings
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.topology import Topology

HUNTS = "never comes to rest, so the limits are judged at the worst of its positions"


class Lowest(NamedTuple):
    v_pu: float | None  # None if nothing is live
    bus: str
    phase: str


class PhaseFlow(NamedTuple):
    """What a three-phase flow adds. While controls hunt, all that has a limit is at its worst."""

    v_least_pu: Array  # by point, as in `phases.points`
    v_most_pu: Array
    supply_size_pu: Array  # by bus: as if each phase gave what the most loaded does
    current_pu: Array  # by line: in a, b, c and the neutral
    residual_pu: Array  # by line: the sum of its phases, where its device has an earth element
    node_v_pu: Array  # complex
    phase_nodes: Array  # by bus and phase
    hunts: Array  # by control
    short_bundles: Array  # those in `phases.paths` that are live on only some of their phases


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Flow:
    """Arrays follow the network's order. Voltage is NaN on a dark bus; all is NaN if there is no solution."""

    topology: Topology
    converged: bool
    v_pu: Array
    current_pu: Array  # at the more heavily loaded end, on the scale of the to side
    supply_kva: Array  # complex, by bus: what each source delivers
    loss_kw: float
    slot_v_pu: Array  # complex, in the topology's slots
    slot_sent_pu: Array  # likewise: what enters each slot's line at the end that feeds it
    loop_sent_pu: Array  # what enters each of the topology's loop lines at its from end
    positions: tuple[int, ...] = ()  # at which the controls have settled
    formers_kva: Mapping[Generator, complex] = field(default_factory=dict)  # what each island draws from its former
    phases: PhaseFlow | None = None  # then `v_pu` is the mean of a bus's phases, and there are no slots
    read_faults: Callable[[], Readings] | None = None  # None if the network has no data to check its protection by

    @property
    def network(self) -> Network:
        return self.topology.network

    @property
    def v_least_pu(self) -> Array:
        """What the limits apply to: by bus or, with phases, by point."""
        return self.phases.v_least_pu if self.phases else self.v_pu

    @property
    def v_most_pu(self) -> Array:
        return self.phases.v_most_pu if self.phases else self.v_pu

    @property
    def lowest(self) -> Lowest:
        if np.isnan(self.v_least_pu).all():
            return Lowest(None, "", "")
        at = int(np.nanargmin(self.v_least_pu))
        return Lowest(float(self.v_least_pu[at]), *self.place_of(at))

    def place_of(self, at: int) -> tuple[str, str]:
        """Of an entry in `v_least_pu` or `v_most_pu`: its bus, and its phase if it has any."""
        points = self.network.points
        bus, phase = (points.all[at].bus, points.all[at].phase) if points else (at, "")
        return self.network.buses[bus].id, phase

    @property
    def most_loaded(self) -> tuple[str, str]:
        """The line, and its phase if it has any."""
        k = int(np.nan_to_num(self.current_pu / self.network.arrays.max_current_pu).argmax())
        return self.network.lines[k].id, self.phase_of(k)

    def phase_of(self, line: int) -> str:
        """That carries most; n for the neutral."""
        return "abcn"[self.phases.current_pu[line].argmax()] if self.phases else ""

    @property
    def phase_v_pu(self) -> Array:
        """By bus and phase, to earth. NaN where it is dead, or where there is no such phase."""
        assert self.phases
        is_live = self.topology.phases[:, None] >> np.arange(3) & 1
        return np.where(is_live, np.abs(self.phases.node_v_pu)[self.phases.phase_nodes], np.nan)

    @property
    def between_v_pu(self) -> Array:
        """By bus, for ab, bc and ca, over its base between phases. NaN where either is dead."""
        assert self.phases
        v_pu = np.where(np.isnan(self.phase_v_pu), np.nan, self.phases.node_v_pu[self.phases.phase_nodes])
        return np.abs(v_pu - np.roll(v_pu, -1, axis=1)) / np.sqrt(3)

    @property
    def phase_a(self) -> Array:
        """By line and phase."""
        assert self.phases
        return self.phases.current_pu[:, :3] * self.network.arrays.base_a[:, None]

    @property
    def residual_pu(self) -> Array:
        return self.phases.residual_pu if self.phases else np.zeros(len(self.current_pu))

    @property
    def supply_size_kva(self) -> Array:
        """By bus. Of the sources."""
        if not self.phases:
            return np.abs(self.supply_kva)
        return self.phases.supply_size_pu * BASE_KVA * self.topology.switching.feeding_sources(self.network)

    @property
    def hunting(self) -> list[tuple[str, str]]:
        """The controls that never come to rest."""
        return [self.network.control_ids[k] for k in np.flatnonzero(self.phases.hunts)] if self.phases else []

    @property
    def taps(self) -> dict[str, int]:
        """By regulator or tap changer."""
        settled = zip(self.network.control_ids, self.positions, strict=False)
        return {name: position for (kind, name), position in settled if kind == "regulator"}

    @property
    def current_a(self) -> Array:
        return self.current_pu * self.network.arrays.base_a

    @property
    def max_loading_pct(self) -> float:
        return 100 * float((self.current_pu / self.network.arrays.max_current_pu).max(initial=0))

    @property
    def sent_kva(self) -> Array:
        """By line: what enters it at the end that feeds it."""
        topology, sent_pu = self.topology, np.zeros(len(self.current_pu), dtype=complex)
        sent_pu[topology.slot_line[topology.source_count :]] = self.slot_sent_pu[topology.source_count :]
        sent_pu[topology.loop_lines] = self.loop_sent_pu
        return sent_pu * BASE_KVA
