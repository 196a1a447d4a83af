"""Hands each step's topology to one of the balanced power-flow models."""

from __future__ import annotations

from collections import defaultdict
from functools import partial

import numpy as np

from backfeed.grid.compiled.structs import Structs
from backfeed.grid.controls.table import Control, tapped
from backfeed.optimizer.model.algebra import Term
from backfeed.optimizer.model.physics.base import Branch, Load, Physics, Terminal
from backfeed.optimizer.model.restoration.demand import Demand
from backfeed.optimizer.model.restoration.generators import Outputs
from backfeed.optimizer.problem.layout import FORMER

LOWEST_PU, HIGHEST_PU = 0.5, 1.5  # a model needs finite voltages even where no limit is given
LEAST_CURRENT_PU = 1e-6
CURRENT_MARGIN = 1.5  # over all that lies behind a line, for losses and low voltage


class BalancedFlows:
    def __init__(self, physics: Physics, demand: Demand, controls: Structs[Control]) -> None:
        """The controls stay at their `position`."""
        self.physics, self.demand, self.switching, self.problem = physics, demand, demand.switching, demand.problem
        self.arcs, edges = self.switching.arcs, self.problem.edges
        self.consumers = demand.consumers(demand.scope.block, self.switching.live)
        self._z_pu, self._ratio = edges.z_pu.copy(), edges.ratio.copy()
        self._shunts_pu = self.problem.layout.steady_shunts_pu()
        for own in controls:
            if own.line < 0:
                self._shunts_pu[own.bus] -= 1j * own.step * (own.position - own.first)
            else:
                self._ratio[own.line], self._z_pu[own.line] = tapped(own, own.position)

    def constraint_power_flow(self, s: int, level: int, outputs: Outputs) -> Term:
        """Gives the losses."""
        nodes = self._terminals(s, level, outputs)
        links = (k for k, link in enumerate(self.arcs.links) if link.a in nodes and link.b in nodes)
        return self.physics.add(nodes, [self._branch(k, s, level, nodes) for k in links]).loss

    def refine(self) -> int:
        return self.physics.refine()

    def _terminals(self, s: int, level: int, outputs: Outputs) -> dict[int, Terminal]:
        problem, arcs, skeleton, live = self.problem, self.arcs, self.arcs.skeleton, self.switching.live
        parts, given, limits = problem.load_parts_pu(level), self.demand.unset_output_pu(level), problem.limits(level)
        v_low, drops = np.zeros(len(problem.nodes)), skeleton.lateral_drops(sum(parts) + self._shunts_pu - given)
        np.maximum.at(v_low, skeleton.nearest, np.sqrt(np.maximum(limits.v_low_pu**2 + drops, LOWEST_PU**2)))
        v_high = limits.v_high_pu.clip(max=HIGHEST_PU)
        v_low, v_high = np.where(problem.nodes.is_root, problem.nodes.v_set_pu, [np.minimum(v_low, v_high), v_high])
        whole, current_part, impedance_part, shunts, given = (
            skeleton.lumped(own).tolist() for own in (np.sum(parts, axis=0), *parts[1:], self._shunts_pu, given)
        )
        bus_of = {arc.head: arc.tail for arc in arcs.all if arcs.is_leaf(arc.link)}
        loads: dict[int, list[Load]] = defaultdict(list)
        for n in arcs.nodes:
            own = loads[bus_of.get(n, n)]
            for served, factor in self.demand.shares(s, n, partial(live, n)) if whole[n] else ():
                own.append(Load(served, factor * whole[n], factor * current_part[n], factor * impedance_part[n]))
            if shunts[n]:
                own.append(Load(live(n, s), shunts[n], 0j, shunts[n]))
            if given[n]:
                own.append(Load(live(n, s if problem.start.live[n] else self.demand.started_step(s)), -given[n]))
        return {
            n: Terminal(live(n, s), float(v_low[n]), float(v_high[n]), own, outputs.get(n, ()), n in arcs.roots)
            for n, own in loads.items()
        }

    def _branch(self, k: int, s: int, level: int, nodes: dict[int, Terminal]) -> Branch:
        """A unit that forms an island gives its power at its bus, so its own edge passes on only the voltage."""
        arcs, (a, b, edges) = self.arcs, self.arcs.links[k]
        by_tail = {arcs.all[own].tail: own for own in arcs.of_link[k]}
        feeds = [self.switching.feeds[s][by_tail[end]] if end in by_tail else 0 for end in (a, b)]
        behind = arcs.behind_pu if k in arcs.in_rings else arcs.behind_pu[arcs.of_link[k]]
        drawn, given = behind.max(axis=0, initial=0) * max(self.demand.growth(level), 1)
        ratio, most = float(self._ratio[edges[0]]), CURRENT_MARGIN * max(drawn, given)
        i_max = min(most, self.demand.ratings_pu(s, level)[list(edges)].min())
        return Branch(
            a=a,
            b=b,
            z=complex(self._z_pu[list(edges)].sum()),
            ratio=ratio,
            i_max=max(float(i_max) * (self.problem.edges.kind[edges[0]] != FORMER), LEAST_CURRENT_PU),
            energised=self.switching.energised(k, s),
            feeds=(feeds[0], feeds[1]),
            closes_ring=self.switching.rings[s].get(k, 0),
            is_rated=bool(i_max < most),
            most_returned=float(most if k in arcs.in_rings else given),
        )
