"""What the faults keep dead, what it takes to end each, and which repair each node waits for."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from backfeed.grid.blocks import blocks_of
from backfeed.grid.graph import Members
from backfeed.grid.quantities import Array
from backfeed.optimizer.plan import ActiveFault, Snapshot
from backfeed.optimizer.problem.layout import Feeding, Layout
from backfeed.scenarios.model.scenario import Scenario


class Damage:
    """Faults, deratings and booked work are numbered as *repairs*. Each block or edge with one has a *row*.

    `node_row` and `edge_row` leave out the work, which bars nothing until a schedule takes its section out.
    """

    def __init__(self, scenario: Scenario, snapshot: Snapshot, layout: Layout) -> None:
        self._layout, self._faults, network = layout, snapshot.faults, layout.network
        self._blocks = blocks_of(network, snapshot.switching)
        blocks, nodes, self.first_work = self._blocks.of_bus, layout.nodes, len(snapshot.repair_ticks)
        self.any_edge_row, row_of_block = np.full(len(layout.edges), -1), np.full(len(blocks), -1)
        self.rows = np.full((self.first_work + len(snapshot.work), 2), -1)  # by repair: of its block, and of its edge
        self.row_count = 0
        sites = [*(fault.site for fault in snapshot.faults), *[None] * len(snapshot.deratings)]
        for own, site in zip(self.rows, (*sites, *(job.site for job in snapshot.work)), strict=True):
            if site and (buses := site.buses_kept_dark(network, snapshot.switching)):
                own[0] = self._row(row_of_block, blocks[network.bus_index[buses[0]]])
            if site and (edge := layout.edge_of("line" if site.element == "line" else "source", site.id)) is not None:
                own[1] = self._row(self.any_edge_row, edge)
        self.any_node_row = np.where(nodes.is_root, -1, row_of_block[blocks[nodes.bus]])
        last_row = self.rows[: self.first_work].max(initial=-1)
        self.node_row, self.edge_row = (
            np.where(own > last_row, -1, own) for own in (self.any_node_row, self.any_edge_row)
        )
        # By fault that waits for a crew: the switches through which it could be fed, whether open now or not.
        self.around = [self._around(scenario, fault) for fault in snapshot.faults]
        # By repair: those that must be open while it is worked on.
        self.isolating = [own if scenario.crew_work.isolate_first else [] for own in self.around]
        self.isolating += [[]] * len(snapshot.deratings)
        for job in snapshot.work:
            edges = (
                layout.edge_of(own.element, own.id) for own in self._blocks.openings_for(job.site, scenario.generators)
            )
            self.isolating.append([edge for edge in edges if edge is not None])

    @property
    def fault_counts(self) -> Array:
        """By row."""
        rows = self.rows[: self.first_work]
        return np.bincount(rows[rows >= 0], minlength=self.row_count)

    def on_normal_path(self, fault_ticks: Array) -> Array:
        """By node: the latest of these among the repairs between it and its normal source, or 0."""
        by_row, normal = np.zeros(self.row_count + 1, dtype=np.int64), self.normal
        for rows in self.rows[: len(fault_ticks)].T:
            np.maximum.at(by_row, rows, fault_ticks)
        by_row[-1] = 0
        above = np.where(normal.edge >= 0, by_row[self.any_edge_row[normal.edge]], 0)
        latest = np.maximum(by_row[self.any_node_row], above)
        for above in self._ancestors:
            latest = np.maximum(latest, latest[above])
        return latest

    def awaited_ticks(self, fault_ticks: Sequence[int]) -> Array:
        """By node: the latest on its normal path or, with none there, of those that darken it or share its feeder."""
        on_path = self.on_normal_path(np.array(fault_ticks, dtype=np.int64))
        if not len(fault_ticks):
            return on_path
        nearby, by_root = np.zeros_like(on_path), np.zeros(self._layout.root_count + 1, dtype=np.int64)
        for latest, lists in ((nearby, self.darkened), (by_root, self._roots)):
            np.maximum.at(latest, np.concatenate(lists), np.repeat(fault_ticks, list(map(len, lists))))
        by_root[-1] = 0
        return np.where(on_path > 0, on_path, np.maximum(nearby, by_root[self.normal.root]))

    @cached_property
    def darkened(self) -> list[Array]:
        """By fault: the nodes that are dark with it."""
        topology = self._layout.topology
        in_part = Members(topology.parts[self._layout.nodes.bus])
        return [in_part.of_all(topology.parts[fault.dark_ends(topology)].tolist()) for fault in self._faults]

    @cached_property
    def nodes_of_row(self) -> Members:
        return Members(self.node_row)

    @cached_property
    def edges_of_row(self) -> Members:
        return Members(self.edge_row)

    def nodes_at(self, number: int) -> Array:
        """Those in a fault's block."""
        return self.nodes_of_row.of_all(row for row in self.rows[number, :1].tolist() if row >= 0)

    def edges_at(self, number: int) -> Array:
        return self.edges_of_row.of_all(row for row in self.rows[number, 1:].tolist() if row >= 0)

    @cached_property
    def _roots(self) -> list[Array]:
        """By fault: of the normal feeders that it lies on."""
        edges, root = self._layout.edges, self.normal.root
        places = ((self.nodes_at(k), self.edges_at(k)) for k in range(len(self._faults)))
        return [root[np.concatenate([nodes, edges.a[own], edges.b[own]])] for nodes, own in places]

    @cached_property
    def normal(self) -> Feeding:
        """How each node is fed in the normal state."""
        return self._layout.feeding(self._layout.edges.normally_closed)

    @cached_property
    def _ancestors(self) -> list[Array]:
        """By node: its parent, its grandparent, the fourth above it, and so on up to the root."""
        parent = self.normal.parent
        found = [np.where(parent >= 0, parent, np.arange(len(parent)))]
        while ((further := found[-1][found[-1]]) != found[-1]).any():
            found.append(further)
        return found

    def _row(self, rows: Array, index: int) -> int:
        if rows[index] < 0:
            rows[index], self.row_count = self.row_count, self.row_count + 1
        return int(rows[index])

    def _around(self, scenario: Scenario, fault: ActiveFault) -> list[int]:
        if fault.work_ticks is None or fault.patrol_from:
            return []
        lines = self._blocks.lines_around(fault.site, scenario.former_buses)
        return [edge for line in lines if (edge := self._layout.edge_of("line", line)) is not None]
