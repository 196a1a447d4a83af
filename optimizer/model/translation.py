"""Between the model's steps and periods, and the search's sequences in continuous time."""

from __future__ import annotations

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.clock import NEVER, ticks
from backfeed.optimizer.model.algebra import suggest, value_of
from backfeed.optimizer.model.scope import step_ends
from backfeed.optimizer.model.steps import Steps
from backfeed.optimizer.problem.problem import Area
from backfeed.optimizer.search.engine import Gene, Outcome, Search
from backfeed.optimizer.search.kernel.records import CUT, NOTHING, UNLIMITED_STEPS


def _state_at(area: Area, outcome: Outcome, tick: int) -> tuple[Array, Array]:
    """Which edges are closed and which nodes are live."""
    closed = area.edges["was_closed"].copy()
    done = outcome.operations[outcome.operations["tick"] <= tick]
    closed[done["edge"]] = done["closes"]
    live = np.zeros(len(area.nodes), dtype=bool)
    live[: area.root_count] = True
    queue = list(range(area.root_count))
    for node in queue:
        for edge, far in area.neighbours(node):
            if closed[edge] and not live[far]:
                live[far] = True
                queue.append(far)
    return closed, live


def warm_start(steps: Steps, outcome: Outcome) -> None:
    """Give the model's binaries the values of a searched sequence."""
    area, periods = steps.area, steps.scope.periods
    ends = step_ends(area, outcome)[: steps.scope.steps] or [area.window.now_tick]
    for s in range(1, steps.scope.steps + 1):
        end = ends[min(s, len(ends)) - 1]
        closed, live = _state_at(area, outcome, end)
        for edge, position in steps.closed[s].items():
            suggest(position, closed[edge])
        for node, is_live in steps.step_live[s].items():
            suggest(is_live, live[node])
        for period, begun in zip(periods, steps.begun, strict=True):
            suggest(begun[s], end <= period.start_tick)
    for period, served in zip(periods, steps.served, strict=True):
        _, live = _state_at(area, outcome, period.start_tick)
        _, stepped = _state_at(area, outcome, max([area.window.now_tick, *(e for e in ends if e <= period.start_tick)]))
        for edge in filter(steps.scope.movable.item, steps.scope.breakers):
            bus, load = area.edges["a"][edge], int(area.edges["b"][edge])
            suggest(served[load], live[load] and stepped[bus])


def to_genes(search: Search, steps: Steps, kept: list[Gene]) -> list[Gene]:
    """The loaded solution as a sequence, after `kept`, the genes for whatever the model does not cover."""
    scope, area = steps.scope, steps.area
    genes, in_force = [gene for gene in kept if not gene.wait], 0
    served = {int(area.edges["b"][edge]): area.start["root"][area.edges["b"][edge]] >= 0 for edge in scope.breakers}
    was_live = {node: bool(live) for node, live in steps.step_live[0].items()}
    for t in range(len(scope.periods)):
        step = round(sum(map(value_of, steps.begun[t]))) - 1
        live = {node: value_of(term) > 0.5 for node, term in steps.live[t].items()}
        wait = _wait(steps, t) if in_force else 0
        cuts, closings = [], []
        for edge in scope.breakers:
            bus, load = int(area.edges["a"][edge]), int(area.edges["b"][edge])
            wanted, is_closed = (
                value_of(steps.served[t][load]) > 0.5,
                area.edges["was_closed"][edge] and not was_live[bus],
            )
            if live[bus] and is_closed and not wanted:
                cuts.append(Gene(CUT, edge))
            elif wanted and not is_closed and not served[load]:
                closings.append(Gene(edge, -1, wait))
            served[load] = wanted
        genes += cuts
        if step != in_force:
            genes = _add_step(search, steps, genes, in_force, step, wait)
        genes += closings
        in_force, was_live = step, live
    return genes + [gene for gene in kept if gene.wait]


def _wait(steps: Steps, t: int) -> int:
    """The start of a period or, if a start-up ends there in the model, that generator's real one."""
    area, periods = steps.area, steps.scope.periods
    for g in sorted(steps.scope.generators, key=lambda g: -area.generators[g].start_up_min):
        if area.snapshot.generators[area.generators[g].name].ready_tick == NEVER:
            live = (
                p.start_tick
                for p, on in zip(periods, steps.live, strict=True)
                if value_of(on[area.generator_nodes[g]]) > 0.5
            )
            if next(live, NEVER) + ticks(area.generators[g].start_up_min) == periods[t].start_tick:
                return -1 - g
    return periods[t].start_tick


def _add_step(search: Search, steps: Steps, genes: list[Gene], before: int, after: int, wait: int) -> list[Gene]:
    """Find an order in which each closing makes sense: transfers first, since they make room."""
    old, new = ({edge: value_of(c) > 0.5 for edge, c in steps.closed[s].items()} for s in (before, after))
    opening = [edge for edge in old if old[edge] and not new[edge]]
    closing = [edge for edge in old if new[edge] and not old[edge]]
    live_opening = [edge for edge in opening if value_of(steps.step_energised[before][edge]) > 0.5]
    genes = genes + [Gene(CUT, edge) for edge in opening if edge not in live_opening]
    with search.adjusted(max_steps=UNLIMITED_STEPS):
        while closing:
            options = [Gene(edge, other, wait) for other in (*live_opening, -1) for edge in closing]
            gene = next((gene for gene in options if gene in search.evaluate([*genes, gene], NOTHING).used), None)
            if gene is None:
                break
            genes.append(gene)
            closing.remove(gene.close)
            live_opening = [edge for edge in live_opening if edge != gene.open]
    return genes
