"""A quick restoration policy: close one switch at a time, and let Qiao's knapsack choose what it picks up.

It transfers no load, waits for nothing and plans on no generator's help.
"""

from __future__ import annotations

import math

import numpy as np

from backfeed.optimizer.budget import Budget
from backfeed.optimizer.pickup.knapsack import Tree, pack_exactly
from backfeed.optimizer.play.jobs import Job, Outcome
from backfeed.optimizer.play.kernel.work import CUT
from backfeed.optimizer.strategies.anneal.search import Search

MARGINS = (0.03, 0.1, 0.25, 0.5)  # of the headroom, given up for the losses that the knapsack does not see
NODES = 200


def restore_by_knapsack(search: Search, budget: Budget) -> None:
    edges, switches = search.problem.edges, search.problem.switches
    given_up: set[int] = set()
    search.forget_best()
    while not budget.is_spent(0.9):
        now = search.player.evaluate(search.best)
        frontier = set(np.flatnonzero(switches.is_closable & edges.leaving(now.live)).tolist())
        # A cut of our own bounds what its feeder could take, so closing it again gains nothing.
        options = {e: _pick_up(search, now, e, budget) for e in sorted(frontier - given_up) if not edges.was_closed[e]}
        given_up |= {edge for edge, option in options.items() if option is None}
        best = min(filter(None, options.values()), key=lambda option: option.lost_kwh, default=None)
        before = search.best_cost
        search.start_from(best.used if best else search.best)
        if search.best_cost >= before:
            return


def _pick_up(search: Search, now: Outcome, edge: int, budget: Budget) -> Outcome | None:
    for margin in (0.0, *MARGINS):
        if margin and budget.is_spent(0.9):
            break
        jobs = [Job(edge)]
        if margin:
            tree, above = _tree(search, now, edge, margin)
            packing = pack_exactly(tree, budget.left_s(0.9), gap=1e-2, nodes=NODES)
            budget.cut_in |= packing.timed_out
            if packing.chosen is None or not packing.value:
                break
            cut = ~packing.chosen & packing.chosen[tree.parent] & (tree.up(np.abs(tree.load)).real > 0)
            jobs += [Job(CUT, above[node]) for node in np.flatnonzero(cut)]
        outcome = search.player.evaluate((*now.used, *jobs))
        if outcome.is_safe:
            return outcome if outcome.lost_kwh < now.lost_kwh else None
    return None


def _tree(search: Search, now: Outcome, closing: int, margin: float) -> tuple[Tree, list[int]]:
    """The feeder with the dark tree behind a switch, at each load's peak. Also gives the edge above each node."""
    problem, edges, switches = search.problem, search.problem.edges, search.problem.switches
    root = int(now.feeding.root[[edges.a[closing], edges.b[closing]]].max())
    nodes, parent, above, v_base, seen = [root], [-1], [closing], [float(problem.nodes.v_set_pu[root])], {root}
    for position, node in enumerate(nodes):
        for edge, far in problem.graph.neighbours(node):
            barred = switches.is_faulted[edge] or problem.is_forbidden[far] or far in seen
            if (now.closed[edge] or edge == closing) and not barred:
                seen.add(far)
                nodes.append(far)
                parent.append(position)
                above.append(edge)
                v_base.append(v_base[position] * edges.ratio[edge] ** (1 if edges.a[edge] == far else -1))
    own, window, is_dark = problem.nodes, problem.window, ~now.live[nodes]
    peaks = window.factors[: window.interval_at(window.hold_tick) + 1].max(axis=0)
    v_low, _, i_max, _ = problem.limits(int(window.levels[0]))
    tree = Tree(
        parent=np.array(parent),
        z=np.concatenate([[0], edges.z_pu[above[1:]]]),
        load=(own.load_pu * peaks[own.profile] + problem.layout.steady_shunts_pu() - own.generation_pu)[nodes],
        value=problem.objective.stake_kwh[nodes] * is_dark,
        optional=is_dark & switches.exists[above],
        v_base=np.array(v_base),
        v_low=v_low[nodes],
        v_high=np.full(len(nodes), math.inf),
        s_max=np.concatenate([[math.inf], i_max[above[1:]]]),
    )
    flow, v = tree.state(~is_dark)
    tree.v_low = np.minimum(tree.v_low + margin * (tree.v_base - tree.v_low), v)
    tree.s_max = np.maximum(tree.s_max * (1 - margin), np.abs(flow))
    return tree, above
