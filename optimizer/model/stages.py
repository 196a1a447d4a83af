"""Chooses which models to solve, and puts each solution through the exact check before it counts."""

from __future__ import annotations

from collections.abc import Iterator

import networkx as nx
import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.clock import NEVER, ticks
from backfeed.optimizer.model.scope import Scope, step_ends
from backfeed.optimizer.problem.problem import Area
from backfeed.optimizer.search.engine import Outcome
from backfeed.optimizer.search.schedule import CLOCK_SHARE, REPAIRING, Schedule

# Sizes are lines times (periods + steps), for each second of the time limit. They keep a solve well inside it.
SIZE_PER_S = {"milp": 20, "misocp": 12, "piecewise": 6, "lcf": 12, "modified": 15}
TINY_SIZE = 60  # solved in moments, so on all three objectives
COARSE_PERIODS = 2
FREE_SWITCHES = 12  # besides those that the best sequence operates
NODES = 10
LEAST_SOLVE_S = 0.7  # loading Pyomo and building a model cannot be interrupted
REPAIR_EFFORT = 3_000_000
WHOLE_SIZE_PER_S = 1500  # beyond this, building the model would use up the time


def optimise(schedule: Schedule, whole: bool) -> None:
    if whole:
        _solve_whole(schedule)
    else:
        _solve_around_best(schedule)


def _solve_whole(schedule: Schedule) -> None:
    """The paper's method: every interval and every switch of the outage at once, with no searched start."""
    area, budget = schedule.search.area, schedule.budget
    window, durations = area.window, area.edges["ticks"][area.edges["ticks"] > 0]
    first_tick = max(window.now_tick, int(area.edges["locked_until"].max(initial=0)))
    # Intervals alone would round the first step, and each start-up, up to a whole one.
    early = [first_tick + int(durations.min()) * count for count in (4, 16)] if len(durations) else [first_tick]
    breaks = [*early, *_ready_ticks(area, early), *window.starts[1:].tolist()]
    scope = Scope(area, np.ones(len(area.nodes), dtype=bool), _outage_edges(area), breaks, area.max_steps)
    if scope.size > WHOLE_SIZE_PER_S * budget.limit_s:
        budget.cut_in = True
    elif scope.periods and scope.ends:
        _solve(schedule, scope, None, objectives=3, refinements=8, nodes=None)


def _solve_around_best(schedule: Schedule) -> None:
    """Coarse periods choose the topology, then fine ones the pick-up times; on the whole area if it is small."""
    search, budget = schedule.search, schedule.budget
    area = search.area
    allowance = SIZE_PER_S[area.scenario.planner.model] * budget.limit_s
    for members in _neighbourhoods(area, search.evaluate(search.best)):
        for is_fine in (False, True):
            outcome = search.evaluate(search.best)
            movable = _switches_near(area, outcome, members, 0 if is_fine else FREE_SWITCHES)
            scope = Scope(area, members, movable, _breaks(area, outcome, is_fine), area.max_steps)
            has_choice = scope.movable[scope.breakers].any() if is_fine else scope.movable[scope.inside].any()
            if not scope.periods or not scope.ends or scope.size > allowance or not has_choice:
                break
            if budget.left_s(CLOCK_SHARE) < LEAST_SOLVE_S:
                budget.cut_in = True
                return
            allowance -= scope.size
            _solve(schedule, scope, outcome, objectives=3 if scope.size <= TINY_SIZE else 1, refinements=1, nodes=NODES)
        if members.all() and allowance < SIZE_PER_S[area.scenario.planner.model] * budget.limit_s:
            return


def _solve(
    schedule: Schedule, scope: Scope, start: Outcome | None, objectives: int, refinements: int, nodes: int | None
) -> None:
    from backfeed.optimizer.model.restoration import RestorationModel  # Pyomo is slow to import
    from backfeed.optimizer.model.translation import to_genes, warm_start

    search, budget = schedule.search, schedule.budget
    if budget.is_spent(CLOCK_SHARE):
        return
    name = search.area.scenario.planner.model
    budget.report(name, float(search.tally["best_ens"]))
    model = RestorationModel(scope, brief=start is not None)
    if start:
        warm_start(model.steps, start)
    kept = [g for g in (start.used if start else ()) if not scope.inside[g.close if g.close >= 0 else g.open]]
    tried = set()
    for _ in model.solutions(budget, CLOCK_SHARE, objectives, refinements, nodes, warm=start is not None):
        genes = tuple(to_genes(search, model.steps, kept))
        if genes not in tried:
            tried.add(genes)
            # The model neither orders operations nor sees the states between them.
            with search.adjusted(trim_only=start is None):
                schedule.cool(genes, REPAIR_EFFORT, REPAIRING)
        budget.report(name, float(search.tally["best_ens"]))


def _outage_edges(area: Area) -> Array:
    dark = area.start["root"] < 0
    return dark[area.edges["a"]] | dark[area.edges["b"]]


def _switches_near(area: Area, outcome: Outcome, members: Array, count: int) -> Array:
    """A mask of the edges that the sequence operates, and of the switches in the outage nearest to them."""
    edges, movable = area.edges, np.zeros(len(area.edges), dtype=bool)
    movable[outcome.operations["edge"]] = True
    candidates = _outage_edges(area) & (edges["ticks"] >= 0) & members[edges["a"]] & members[edges["b"]]
    left_dark = np.flatnonzero(members & (outcome.place["root"] < 0) & ~area.nodes["forbidden"])
    queue = list(dict.fromkeys([*edges["a"][movable].tolist(), *edges["b"][movable].tolist(), *left_dark.tolist()]))
    seen = set(queue)
    for node in queue:
        for edge, far in area.neighbours(node):
            if count and candidates[edge] and not movable[edge]:
                movable[edge], count = True, count - 1
            if members[far] and far not in seen:
                seen.add(far)
                queue.append(far)
    return movable


def _ready_ticks(area: Area, live_ticks: list[int]) -> list[int]:
    ready = []
    for generator in area.generators:
        tick = area.snapshot.generators[generator.name].ready_tick
        if generator.is_dispatchable and tick > area.window.now_tick:
            ready += [live + ticks(generator.start_up_min) for live in live_ticks] if tick == NEVER else [tick]
    return ready


def _breaks(area: Area, outcome: Outcome, is_fine: bool) -> list[int]:
    """Period starts that fit a searched sequence, so that it is a solution of the model too."""
    window = area.window
    first, *later = step_ends(area, outcome) or [window.now_tick + 4 * int(area.edges["ticks"].max(initial=0))]
    breaks = [first, *_ready_ticks(area, [first]), *later]
    starts = window.starts[(window.starts > max(breaks)) & (window.starts < window.repaired_tick)]
    if is_fine:
        return breaks + starts.tolist()
    waits = sorted({gene.wait for gene in outcome.used if gene.wait > max(breaks)})
    return breaks + waits[: COARSE_PERIODS - 1]


def _neighbourhoods(area: Area, outcome: Outcome) -> Iterator[Array]:
    """Masks of nodes: the whole area, then feeders with the dark load beside them, most valuable first."""
    yield np.ones(len(area.nodes), dtype=bool)
    was, now, edges = area.start["root"], outcome.place["root"], area.edges
    # A feeder goes together with any that it swaps load with, and a dark node with its dark neighbours.
    group = np.where(now >= 0, now, area.root_count + np.arange(len(now)))
    joined = nx.utils.UnionFind(group.tolist())
    for before, after in {(a, b) for a, b in zip(was.tolist(), now.tolist(), strict=True) if a >= 0 and b >= 0}:
        joined.union(before, after)
    for edge in edges[(now[edges["a"]] < 0) & (now[edges["b"]] < 0)]:
        joined.union(int(group[edge["a"]]), int(group[edge["b"]]))
    group = np.array([joined[key] for key in group.tolist()])
    value = np.bincount(group, area.nodes["weight"] * area.nodes["hours"] * (now < 0))
    frontier = edges[edges["closable"] & ((now[edges["a"]] < 0) != (now[edges["b"]] < 0))]
    beside: dict[int, set[int]] = {}
    for a, b in zip(frontier["a"].tolist(), frontier["b"].tolist(), strict=True):
        live, dark = (a, b) if now[a] >= 0 else (b, a)
        beside.setdefault(int(group[live]), set()).add(int(group[dark]))
    for feeder, dark_groups in sorted(beside.items(), key=lambda item: -value[list(item[1])].sum()):
        yield np.isin(group, [feeder, *dark_groups])
