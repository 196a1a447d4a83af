"""Splits a large problem into *districts*: groups of feeders that interact only through crews and operators.

The ties between two districts go unused.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from backfeed.grid.clock import NEVER
from backfeed.grid.graph import Members
from backfeed.grid.quantities import Array
from backfeed.optimizer.plan import Snapshot
from backfeed.optimizer.problem.layout import LINE
from backfeed.optimizer.problem.problem import Problem
from backfeed.scenarios.model.scenario import Scenario

MOST_WHOLE_SIZE, ITS_LIMIT_S = 600_000, 15  # nodes times repairs; a shorter time limit takes up to two thirds off
DISTRICT_NODES = 3000
MOST_SEARCHED_FAULTS = 12


def is_storm(problem: Problem) -> bool:
    """It is too large to build as one."""
    size = len(problem.nodes) * len(problem.snapshot.repair_ticks)
    most = MOST_WHOLE_SIZE * np.clip(problem.settings.time_limit_s / ITS_LIMIT_S, 1 / 3, 1)
    return bool(size > most) and len(problem.nodes) > DISTRICT_NODES


def has_many_faults(snapshot: Snapshot) -> bool:
    return len(snapshot.faults) > MOST_SEARCHED_FAULTS


def has_much_damage(scenario: Scenario, snapshot: Snapshot) -> bool:
    return scenario.has_storm_damage and has_many_faults(snapshot)


def gets_no_search(problem: Problem) -> bool:
    """Its schedule is only built: it is too large, will soon be made again, or has a whole storm's damage."""
    snapshot = problem.snapshot
    is_busy = has_much_damage(problem.scenario, snapshot)
    is_passing = (snapshot.expires_tick < NEVER or is_busy) and not problem.may_shed  # only a search sheds load
    return is_passing or (bool(snapshot.crews) and is_storm(problem))


def _feeders(problem: Problem, used: Collection[int]) -> tuple[Array, Array]:
    """By node, a number for all that must stay together; and the ties that are left between those."""
    edges = problem.edges
    is_joined = edges.was_closed | edges.normally_closed | problem.switches.is_faulted | (edges.kind != LINE)
    is_joined[list(used)] = True
    return problem.graph.parts(is_joined), np.flatnonzero(~is_joined & problem.switches.exists)


def incident_of_nodes(problem: Problem, is_wanted: Array) -> Array:
    """Each feeder with some of this dark load is an *incident*. They take turns to claim a sound feeder beside them.

    The one with the most load for each feeder that it has goes first, and then that with the fewest to choose from.
    It takes the one to which it has the most ties.
    """
    edges, (feeder, ties) = problem.edges, _feeders(problem, ())
    dark_kw = np.bincount(feeder, problem.objective.weight_kw * is_wanted)
    owner, links = np.arange(len(dark_kw)), defaultdict[int, Counter[int]](Counter)
    for near, far in (*zip(edges.a[ties], edges.b[ties], strict=True), *zip(edges.b[ties], edges.a[ties], strict=True)):
        links[int(feeder[near])][int(feeder[far])] += 1 + len(ties) * bool(is_wanted[near])
    is_free, counts = dark_kw == 0, dict.fromkeys(np.flatnonzero(dark_kw).tolist(), 0)

    def choices(own: int) -> list[int]:
        return [other for other, _ in links[own].most_common() if is_free[other]]

    while counts := {own: count for own, count in counts.items() if choices(own)}:
        own = min(counts, key=lambda own: (counts[own] / dark_kw[own], len(choices(own))))
        claimed = choices(own)[0]
        owner[claimed], is_free[claimed], counts[own] = own, False, counts[own] + 1
        links[own].update(links[claimed])
    return np.unique(owner, return_inverse=True)[1][feeder]


def district_of_nodes(problem: Problem, used: Collection[int]) -> Array:
    """Numbered from 0. Feeders are joined by their most promising ties first, and always by the `used` edges."""
    edges, damage, (feeder, ties) = problem.edges, problem.damage, _feeders(problem, used)
    leader, size = list(range(feeder.max(initial=-1) + 1)), np.bincount(feeder)
    size = (size * np.isin(leader, feeder[: problem.layout.root_count])).tolist()  # one with no source needs a tie

    def leader_of(number: int) -> int:
        while leader[number] != number:
            number = leader[number]
        return number

    ends = np.stack([edges.a[ties], edges.b[ties]])
    sound_ticks = damage.on_normal_path(
        np.array([own.repaired_tick for own in problem.snapshot.faults], dtype=np.int64)
    )
    dark_kw = np.bincount(feeder, problem.objective.weight_kw * ~problem.was_served)[feeder[ends]]
    back_ticks = sound_ticks[ends].clip(problem.window.now_tick, problem.window.end_tick)
    promise = (dark_kw * (1 + back_ticks - back_ticks.min(axis=0))).max(axis=0, initial=0)
    for pair in feeder[ends].T[np.argsort(-promise, kind="stable")].tolist():
        first, second = sorted(map(leader_of, pair), key=lambda own: -size[own])
        if first != second and (size[first] + size[second] <= DISTRICT_NODES or not size[second]):
            leader[second], size[first] = first, size[first] + size[second]
    return np.unique(list(map(leader_of, range(len(leader)))), return_inverse=True)[1][feeder]


class District:
    """A problem of its own. `edges`, `repairs` and `generators` give the whole's number for each of its own."""

    def __init__(self, whole: Problem, nodes: Array, repairs: Array) -> None:
        snapshot, buses = whole.snapshot, np.zeros(len(whole.network.buses), dtype=bool)
        buses[whole.nodes.bus[nodes[~whole.nodes.is_root[nodes]]]] = True
        count = len(snapshot.faults)
        snapshot = replace(
            snapshot,
            faults=tuple(snapshot.faults[k] for k in repairs[repairs < count]),
            deratings=tuple(snapshot.deratings[k - count] for k in repairs[repairs >= count]),
        )
        own = self.problem = Problem(whole.conditions, snapshot, whole.may_shed, whole.hold, within=(whole, buses))
        self.repairs, self.edges = repairs, np.full(len(own.edges), -1)
        for edge in np.flatnonzero(own.switches.exists).tolist():
            self.edges[edge] = whole.layout.edge_of(*own.layout.element(edge))
        self.generators = np.array([whole.generators.index(unit) for unit in own.generators], dtype=np.int64)


def district_of_repairs(problem: Problem, of_node: Array) -> Array:
    """One that lies outside the area needs only its crew, and goes to the first."""
    network, node_of_bus = problem.network, problem.layout.node_of_bus
    places = [*(own.site.ends(network) for own in problem.snapshot.faults)]
    places += [(own.source,) for own in problem.snapshot.deratings]
    nodes = [max(node_of_bus[network.bus_index[bus]] for bus in ends) for ends in places]
    return np.append(of_node, 0)[np.array(nodes, dtype=np.int64)]


def make_districts(problem: Problem, of_node: Array, numbers: Iterable[int]) -> list[District]:
    nodes, repairs = Members(of_node), Members(district_of_repairs(problem, of_node))
    return [District(problem, nodes[number], repairs[number]) for number in numbers]
