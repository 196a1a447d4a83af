"""Says why each load stays dark, by trying to feed it alone and seeing which limit gives first."""

from __future__ import annotations

import heapq

import numpy as np

from backfeed.optimizer.plan import Obstacle
from backfeed.optimizer.problem.problem import Area
from backfeed.optimizer.search.engine import Gene, Outcome, Search
from backfeed.optimizer.search.kernel import records

MOST_TRIALS = 400


def find_obstacles(search: Search, outcome: Outcome) -> dict[str, Obstacle]:
    """By bus: what keeps it dark at the plan's end or, if it is only picked up late, what it has to wait for."""
    timed = [k for k, gene in enumerate(outcome.used) if gene.wait > 0]
    if not timed:
        return _dark_at_end(search, outcome)
    cuts = [gene for gene in outcome.used[timed[0] :] if gene.close == records.CUT]
    with search.adjusted(max_steps=records.UNLIMITED_STEPS):
        before_waiting = search.evaluate((*outcome.used[: timed[0]], *cuts))
    late = _dark_at_end(search, before_waiting) if before_waiting.safe else {}
    return {bus: obstacle for bus, obstacle in late.items() if obstacle.id} | _dark_at_end(search, outcome)


def _dark_at_end(search: Search, outcome: Outcome) -> dict[str, Obstacle]:
    area, nodes = search.area, search.area.nodes
    paths = _lightest_paths(area, outcome)
    found: dict[int, Obstacle] = _waiting_for_start_up(area, outcome)
    blocking: dict[int, Obstacle | None] = {}
    trials = 0
    for node, (_, parent) in paths.items():
        # What stops a load stops all that lies behind it.
        blocking[node] = blocking.get(parent)
        if nodes["weight"][node] > 0:
            if blocking[node] is None and trials < MOST_TRIALS:
                blocking[node], trials = _try_feeding(search, outcome, paths, node), trials + 1
            found[node] = blocking[node] or Obstacle("not_examined")
    for node in np.flatnonzero((outcome.place["root"] < 0) & (nodes["weight"] > 0)).tolist():
        found.setdefault(node, Obstacle("no_path"))
    return {area.network.buses[nodes["bus"][node]].id: obstacle for node, obstacle in found.items()}


def lone_pick_ups(search: Search, outcome: Outcome) -> list[tuple[Gene, ...]]:
    """For the dark loads nearest to a live node, the genes that would feed each one alone."""
    paths, weight = _lightest_paths(search.area, outcome), search.area.nodes["weight"]
    behind_load: set[int] = set()
    nearest = []
    for node, (_, parent) in paths.items():
        if parent not in behind_load and weight[node] > 0:
            nearest.append(node)
        if parent in behind_load or weight[node] > 0:
            behind_load.add(node)
    nearest.sort(key=lambda node: -weight[node])
    return [_feeding_genes(search.area, outcome, paths, node) for node in nearest[:MOST_TRIALS]]


def _lightest_paths(area: Area, outcome: Outcome) -> dict[int, tuple[int, int]]:
    """For each dark node that has a path: the edge and node before it on the one with least load. Nearest first."""
    edges, nodes, live = area.edges, area.nodes, outcome.place["root"] >= 0
    passable = edges["closable"] | (outcome.closed & ~edges["faulted"])
    heap = []
    for edge in np.flatnonzero(passable & (live[edges["a"]] != live[edges["b"]])).tolist():
        near, far = sorted((int(edges["a"][edge]), int(edges["b"][edge])), key=lambda node: not live[node])
        heap.append((0.0, far, edge, near))
    heapq.heapify(heap)
    paths: dict[int, tuple[int, int]] = {}
    while heap:
        load, node, edge, parent = heapq.heappop(heap)
        if node not in paths and not live[node] and not nodes["forbidden"][node]:
            paths[node] = edge, parent
            load += max(float(nodes["load"][node].real), 0.0) + 1e-9
            for onward, far in area.neighbours(node):
                if passable[onward]:
                    heapq.heappush(heap, (load, far, onward, node))
    return paths


def _feeding_genes(area: Area, outcome: Outcome, paths: dict[int, tuple[int, int]], node: int) -> tuple[Gene, ...]:
    route, zone = [], []
    while node in paths:
        zone.append(node)
        edge, node = paths[node]
        route.append(edge)
    genes = [Gene(edge) for edge in reversed(route) if not outcome.closed[edge]]
    seen = set(route)
    for member in zone:
        for edge, far in area.neighbours(member):
            if outcome.closed[edge] and edge not in seen:
                seen.add(edge)
                if area.edges["ticks"][edge] < 0:
                    zone.append(far)
                else:
                    genes.append(Gene(records.CUT, edge))
    return tuple(genes)


def _try_feeding(search: Search, outcome: Outcome, paths: dict[int, tuple[int, int]], node: int) -> Obstacle:
    area, genes = search.area, _feeding_genes(search.area, outcome, paths, node)
    with search.adjusted(max_steps=records.UNLIMITED_STEPS):
        trial = search.evaluate((*outcome.used, *genes))
        on_feeder = trial.place["root"][area.generator_nodes] == trial.place["root"][node]
        starting = np.flatnonzero(
            on_feeder & (trial.ready > trial.tally["worst_tick"]) & (search.work.generators["start_up"] > 0)
        )
        if not trial.safe and len(starting):
            g = int(starting[np.argmax(trial.ready[starting])])
            late = search.evaluate((*outcome.used, *(gene._replace(wait=-1 - g) for gene in genes)))
            if late.safe:
                return Obstacle("start_up", area.generators[g].name)
            trial = late
    kind, at = trial.tally["worst_kind"], int(trial.tally["worst_at"])
    if trial.safe or trial.tally["worst"] == 0:
        if area.edges["locked_until"][trial.operations["edge"]].max(initial=0) >= area.window.end_tick:
            return Obstacle("not_located")
        if trial.tally["clock"] >= area.back_tick[node]:
            return Obstacle("switching_time")
        return Obstacle("max_steps" if trial.tally["steps"] > area.max_steps else "not_found")
    if kind == records.OUT_OF_FUEL:
        return Obstacle("fuel", area.generators[at].name)
    if kind >= records.STEP_LOAD:
        return Obstacle("step_load" if kind == records.STEP_LOAD else "generator_rating", area.generators[at].name)
    if kind in (records.RATING, records.LOOP_RATING):
        operation = area.operation(at, closes=True)
        return Obstacle(f"{operation.element}_rating", operation.id)
    bus = node if kind == records.COLLAPSE else at
    return Obstacle("voltage", area.network.buses[area.nodes["bus"][bus]].id)


def _waiting_for_start_up(area: Area, outcome: Outcome) -> dict[int, Obstacle]:
    closing_tick = {int(op["gene"]): int(op["tick"]) for op in outcome.operations if op["closes"]}
    found = {}
    for node in np.flatnonzero((area.start["root"] < 0) & (outcome.place["root"] >= 0) & (area.nodes["weight"] > 0)):
        gene = int(outcome.place["gene"][node])
        wait = outcome.genes[gene].wait
        edge = area.edges[outcome.genes[gene].close]
        if edge["kind"] == records.FORMER:
            former = area.generators[edge["index"]].name
            if closing_tick[gene] == area.snapshot.generators[former].started_tick:
                found[int(node)] = Obstacle("start_up", former)
        elif wait < 0:
            awaited = area.generators[-1 - wait]
            if awaited.start_up_min and closing_tick[gene] >= outcome.ready[-1 - wait] > area.window.now_tick:
                found[int(node)] = Obstacle("start_up", awaited.name)
    return found
