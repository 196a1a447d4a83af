"""Hands the tree of routes to one of the balanced power-flow models."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.model.algebra import Term
from backfeed.optimizer.model.physics.base import Branch, Load, Physics, Terminal
from backfeed.optimizer.model.restoration.demand import Demand, steady_draw_pu
from backfeed.optimizer.model.restoration.generators import Outputs
from backfeed.optimizer.model.restoration.routes import Routes
from backfeed.optimizer.problem.layout import FORMER

LOWEST_PU = 0.5  # for sizing currents where there is no limit


class BalancedFlows:
    def __init__(self, physics: Physics, demand: Demand) -> None:
        self.physics, self.demand, self.routes = physics, demand, demand.switching.routes
        self.problem, self.skeleton = self.routes.problem, self.routes.skeleton

    def constraint_power_flow(self, t: int, level: int, outputs: Outputs) -> Term:
        """Gives the losses."""
        problem, routes, skeleton, fed = self.problem, self.routes, self.skeleton, self.demand.switching.fed[t]
        parts, others, limits = problem.load_parts_pu(level), steady_draw_pu(problem, level), problem.limits(level)
        whole, current_part, impedance_part = (
            skeleton.lumped(part).tolist() for part in (np.sum(parts, axis=0), *parts[1:])
        )
        v_low = np.zeros(len(problem.nodes))
        np.maximum.at(
            v_low, skeleton.nearest, np.sqrt(limits.v_low_pu**2 + skeleton.lateral_drops(sum(parts) + others))
        )
        shunts, others = skeleton.lumped(problem.layout.steady_shunts_pu()).tolist(), skeleton.lumped(others).tolist()
        loads: dict[int, list[Load]] = defaultdict(list)
        for s, spot in enumerate(routes.spots):
            at, n = spot.parent if routes.is_breaker(spot) else s, spot.node
            for served, factor in self.demand.shares(t, spot.route) if whole[n] else ():
                loads[at].append(Load(served, factor * whole[n], factor * current_part[n], factor * impedance_part[n]))
            if others[n]:
                loads[at].append(Load(fed[spot.route], others[n], 0j, shunts[n]))
        v_low, v_high = np.where(problem.nodes.is_root, problem.nodes.v_set_pu, [v_low, limits.v_high_pu]).tolist()
        formers = set(problem.edges.a[problem.edges.kind == FORMER].tolist())
        terminals = {
            s: Terminal(
                live=fed[spot.route],
                v_low=min(v_low[spot.node], v_high[spot.node]),
                v_high=v_high[spot.node],
                loads=loads[s],
                outputs=outputs.get(s, ()),
                is_root=spot.parent < 0 and spot.node not in formers,
            )
            for s, spot in enumerate(routes.spots)
            if not routes.is_breaker(spot)
        }
        return self.physics.add(terminals, branches_of(routes, terminals, limits.current_pu)).loss

    def served(self, by_node: Array) -> list[float]:
        """By route: the sum over the nodes that it serves."""
        by_block = np.bincount(self.routes.scope.block, by_node).tolist()
        return [by_block[route.block] for route in self.routes.routes]

    def refine(self) -> int:
        return self.physics.refine()


def branches_of(routes: Routes, terminals: dict[int, Terminal], current_pu: Array) -> list[Branch]:
    """Each from its spot's parent. A transformer that is fed from behind has its impedance referred to the front."""
    edges, branches, most = routes.problem.edges, [], defaultdict[int, float](float)
    for s in sorted(terminals, reverse=True):
        spot, own = routes.spots[s], terminals[s]
        if spot.parent < 0:
            continue
        chain = list(spot.edges)
        z, ratio, rating = (
            complex(edges.z_pu[chain].sum()),
            float(edges.ratio[chain[0]]),
            float(current_pu[chain].min()),
        )
        if ratio != 1 and edges.a[chain[0]] == spot.node:
            z, rating, ratio = z * ratio**2, rating / ratio, 1 / ratio
        size = sum(abs(load.power) for load in own.loads) + sum(abs(complex(p.ub, q.ub - q.lb)) for p, q in own.outputs)
        most[s] += size * own.v_high**2 / max(own.v_low, LOWEST_PU)
        most[spot.parent] += min(most[s], rating) / ratio
        branches.append(Branch(a=spot.parent, b=s, z=z, ratio=ratio, i_max=min(most[s], rating), energised=own.live))
    return branches[::-1]
