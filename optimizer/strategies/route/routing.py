"""Lays a problem out for the compiled routing: its tasks, its zones, and how far each tie could reach."""

from __future__ import annotations

import itertools
import math
import operator
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from backfeed.grid.clock import NEVER, TICKS_PER_HOUR
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.plan import ActiveFault
from backfeed.optimizer.play.kernel.timing.spells import CLEARING, PATROLLING, REPAIRING, SWITCHING
from backfeed.optimizer.problem.districts import gets_no_search, is_storm
from backfeed.optimizer.problem.layout import FORMER
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.problem.staff import skill_for
from backfeed.optimizer.problem.zones import Zones
from backfeed.optimizer.strategies.route.openings import Openings, switches_to_work
from backfeed.optimizer.strategies.route.pricing import LATE, Crew, Reach, Routing, Task, Terms, Zone
from backfeed.scenarios.model.crews import Travel

NEAREST_COUNT = 12
TIDINESS = 1e-4  # of the mean load that waits for a task
FOR_EVER_HOURS = 1e9
STORM_DOUBT = 0.15  # no search checks the routes against the exact flow, and the ties compete for room
# The rows that follow those of the damage.
SOUND, NEVER_MENDED, UNREAD, STRETCHES = range(4)


class Outset(NamedTuple):
    """How things stand when the crews set out on their routes."""

    root: Array  # by node: what feeds it, or -1
    served: Array
    closed: Array  # by edge
    free_ticks: Array  # by crew
    sites: Array
    district: Array | None = None  # by node, in a storm: no tie between two is used

    @staticmethod
    def of(problem: Problem) -> Outset:
        sites = np.array([problem.switches.site_of_bus[crew.bus] for crew in problem.snapshot.crews])
        free_ticks = np.maximum(problem.staff.free_ticks, [crew.switch_tick for crew in problem.snapshot.crews])
        return Outset(problem.start.root, problem.was_served, problem.edges.was_closed, free_ticks, sites)

    def settled(self, problem: Problem) -> Array:
        """A mask of the nodes that wait for no repair.

        In a storm, one on a tie may have taken the room of its host's own dark load. So it counts as dark.
        """
        live, home = self.root >= 0, problem.damage.normal.root
        hosts = home[~self.served & (problem.objective.weight_kw > 0)] if gets_no_search(problem) else []
        return live & ((self.root == home) | ~np.isin(self.root, hosts))


def lead_of(fault: ActiveFault) -> tuple[int, int]:
    """The skill and the ticks of what must come before its repair. Both are 0 if nothing must."""
    if fault.is_survey:
        return PATROLLING, fault.work_ticks or 0
    return CLEARING * bool(fault.clear_ticks), fault.clear_ticks


def make_routing(
    zones: Zones, outset: Outset, faults: Sequence[int], led: Sequence[int], openings: Openings, kept: Sequence[int]
) -> Routing:
    """The tasks are the `faults` that wait for a crew, then a lead for each that is `led`, then the openings.

    `kept` gives the task that each crew is driving to, or -1.
    """
    problem = zones.problem
    snapshot, window, switches, spare = problem.snapshot, problem.window, problem.switches, problem.damage.row_count

    def hours_from_now(tick: Any) -> Any:
        return (tick - snapshot.tick) / TICKS_PER_HOUR

    rows = np.where(problem.damage.rows < 0, spare + UNREAD, problem.damage.rows)
    node_rows = openings.row_of_nodes(problem.damage.node_row, spare + STRETCHES, spare + SOUND)
    given = np.zeros(max(spare + STRETCHES, node_rows.max(initial=0) + 1))
    given[spare + NEVER_MENDED] = FOR_EVER_HOURS
    for own, fault in zip(rows, snapshot.faults, strict=False):
        if fault.work_ticks is None:
            given[own] = np.maximum(given[own], min(hours_from_now(fault.repaired_tick), FOR_EVER_HOURS))
    buses = (snapshot.faults[k].work_bus(problem.scenario) for k in (*faults, *led))
    sites = [*map(switches.site_of_bus.__getitem__, buses), *switches.site[openings.edges], *outset.sites]
    tasks = _tasks(problem, outset.closed, faults, led, openings.edges)
    horizon, lead_rows = hours_from_now(problem.conditions.horizon_ticks), np.full((len(led), 2), spare + UNREAD)
    count, opened_rows = len(tasks), node_rows[np.stack([problem.edges.a, problem.edges.b], axis=1)[openings.edges]]
    tasks["block"], tasks["edge"] = np.concatenate([rows[faults], lead_rows, opened_rows]).T
    tasks["calendar"], free = switches.site_calendars[sites[:count]], hours_from_now(outset.free_ticks)
    table, places = switches.travel
    weight_kw = zones.total(
        problem.objective.weight_kw
        * window.factors.clip(0).mean(axis=0)[problem.nodes.profile]
        * ~(outset.served & zones.is_live[zones.of_node])
    )
    edge = np.where(zones.is_cut_off, spare + NEVER_MENDED, np.where(zones.edge_row < 0, spare + SOUND, zones.edge_row))
    return Routing(
        tasks=tasks,
        crews=Crew.table(
            len(kept),
            free=np.where(
                [own.is_patrolling for own in snapshot.crews],
                FOR_EVER_HOURS,
                np.where(outset.free_ticks < NEVER, free, LATE * horizon),
            ),
            skills=problem.staff.skills,
            calendar=problem.staff.calendars,
            site_calendar=switches.site_calendars[outset.sites],
            kept=kept,
        ),
        zones=Zone.table(
            len(zones),
            weight_kw=weight_kw,
            parent=np.where(zones.is_live, 0, zones.parent),
            block=np.append(spare + SOUND, node_rows[zones.head[1:]]),
            edge=np.where(zones.is_live, spare + SOUND, edge),
        ),
        reaches=Reaches(zones, edge).table(outset.district),
        travel=table[np.ix_(sites, sites)] / TICKS_PER_HOUR if len(table) else np.zeros((0, 0)),
        places=np.zeros(len(sites), dtype=complex) if len(table) else places[sites],
        nearest=np.zeros((0, 0), dtype=np.int64),
        given=given,
        mended=given.copy(),
        terms=Terms.new(
            horizon=horizon,
            doubt=STORM_DOUBT * is_storm(problem),
            tidiness_kw=TIDINESS * (weight_kw.sum() or 1) / count,
            now_tick=snapshot.tick,
            is_plain=problem.staff.is_plain,
        ),
        first_rest=problem.conditions.duty.first_rest,
        rests=problem.conditions.duty.rests,
    )


def trip_hours(routing: Routing, starts: Any, ends: Any) -> Array:
    if len(routing.travel):
        return routing.travel[starts, ends]
    return Travel(routing.travel, routing.places).ticks(starts, ends) / TICKS_PER_HOUR


def tabled(routing: Routing) -> Routing:
    """Ready for annealing. This costs by the square of the tasks, so a large storm does it only for its groups."""
    entries = np.arange(len(routing.places))
    travel = trip_hours(routing, entries[:, None], entries)
    return routing._replace(travel=travel, nearest=_nearest_entries(travel, len(routing.tasks)))


def _nearest_entries(travel: Array, task_count: int) -> Array:
    """By task, the nearest first."""
    apart, count = travel[:task_count].copy(), min(NEAREST_COUNT, len(travel) - 1)
    np.fill_diagonal(apart, math.inf)
    farthest = np.partition(apart, count - 1, axis=1)[:, count - 1]
    near = (np.flatnonzero(row <= most) for row, most in zip(apart, farthest, strict=True))
    return np.array([own[np.argsort(row[own], kind="stable")[:count]] for row, own in zip(apart, near, strict=True)])


def _tasks(
    problem: Problem, closed: Array, faults: Sequence[int], led: Sequence[int], openings: Array
) -> Structs[Task]:
    """A lead that no helper could do is part of its repair. After a survey, the repair is the one to be expected."""
    snapshot, tasks = problem.snapshot, Task.table(len(faults) + len(led) + len(openings), lead=-1)
    closed, last = closed.copy(), tasks[len(faults) + len(led) :]
    closed[openings], last["hours"], last["skills"] = (
        False,
        problem.switches.work_ticks[openings] / TICKS_PER_HOUR,
        SWITCHING,
    )
    lead_tasks = {number: k for k, number in enumerate(led, len(faults))}
    for task, number, hours in zip(tasks, faults, _task_hours(problem, closed, faults), strict=False):
        fault, lead = snapshot.faults[number], tasks[lead_tasks[number]] if number in lead_tasks else task
        task.hours = fault.expected_ticks / TICKS_PER_HOUR if fault.is_survey else hours
        task.skills, task.lead = REPAIRING if fault.is_survey else skill_for(fault), lead_tasks.get(number, -1)
        task.ready = lead.ready = max(fault.ready_tick - snapshot.tick, 0) / TICKS_PER_HOUR
        skill, lead_ticks = lead_of(fault)
        lead.skills, lead.hours, lead.is_lead = (
            lead.skills | skill,
            lead.hours + lead_ticks / TICKS_PER_HOUR,
            task.lead >= 0,
        )
    return tasks


def _task_hours(problem: Problem, closed: Array, faults: Sequence[int]) -> list[float]:
    """A manual switch is opened before the work and closed after it, once for all the faults beside it."""
    switches, isolating, hours = problem.switches, switches_to_work(problem), []
    sharing = Counter(edge for number in faults for edge in isolating[number])
    for number in faults:
        fault = problem.snapshot.faults[number]
        site = switches.site_of_bus[fault.work_bus(problem.scenario)]
        switching_ticks = sum(
            (switches.work_ticks[e] + switches.travel.ticks(site, switches.site[e])) * (1 + closed[e]) / sharing[e]
            for e in isolating[number]
            if switches.site[e] >= 0
        )
        hours.append(((fault.work_ticks or 0) + switching_ticks) / TICKS_PER_HOUR)
    return hours


class Reaches:
    """What each tie and each grid-forming unit has room for, by a lossless flow of the normal network at its peak."""

    def __init__(self, zones: Zones, edge_rows: Array) -> None:
        self.zones, self.problem, self._edge_rows, self._rows = zones, zones.problem, edge_rows, list[dict[str, Any]]()
        problem, nodes, up = self.problem, self.problem.nodes, self.problem.damage.normal.edge
        load = np.abs(nodes.load_pu) * (nodes.load_pu.real > 0) * problem.window.factors.max(axis=0)[nodes.profile]
        total = nodes.load_pu.sum() or 1
        self._z = (problem.edges.z_pu * np.conj(total) / abs(total)).real  # the drop for a unit of such load
        self._rating, flow = problem.limits(int(problem.window.levels[0])).current_pu, zones.below(load)
        z_up, v_set = np.where(up < 0, 0, self._z[up]), nodes.v_set_pu[problem.damage.normal.root]
        self._z_path = zones.along(z_up, operator.add)
        self._headroom = v_set - zones.along(z_up * flow, operator.add) - problem.scenario.limits.v_min_pu
        self._spare = zones.along(np.where(up < 0, math.inf, self._rating[up] - flow), min)
        self._load, self._output, self._start_up = zones.total(load), np.zeros(len(zones)), np.zeros(len(zones))
        for unit, zone in zip(problem.generators, zones.of_node[problem.generator_nodes].tolist(), strict=True):
            if unit.is_dispatchable and zone > 0:
                self._output[zone] += unit.p_max_kw / BASE_KVA
                self._start_up[zone] = max(self._start_up[zone], unit.start_up_min / 60)
        self._beside: list[list[int]] = [[] for _ in range(len(zones))]
        for zone, parent in enumerate(zones.parent.tolist()):
            if parent:
                self._beside[zone].append(parent)
                self._beside[parent].append(zone)

    def table(self, district: Array | None) -> Structs[Reach]:
        edges, ties = self.problem.edges, self.zones.ties
        for tie in (ties if district is None else ties[district[edges.a[ties]] == district[edges.b[ties]]]).tolist():
            for near, far in itertools.permutations((int(edges.a[tie]), int(edges.b[tie]))):
                if min(self.zones.of_node[[near, far]]) >= 0 and not self.zones.is_live[self.zones.of_node[far]]:
                    self._add_tie(tie, near, far)
        columns = {name: [row[name] for row in self._rows] for name in (self._rows[0] if self._rows else ())}
        return Reach.table(len(self._rows), **columns)

    def _add_tie(self, tie: int, near: int, far: int) -> None:
        problem, zones, switches = self.problem, self.zones, self.problem.switches
        lag_ticks, forms = int(switches.ticks[tie] + 2 * switches.work_ticks[tie]), problem.edges.kind[tie] == FORMER
        if forms:
            lag_ticks += max(
                problem.state_of(problem.generators[problem.edges.index[tie]]).started_tick - problem.snapshot.tick, 0
            )
        row = problem.damage.edge_row[tie]
        first_row = row if row >= 0 else problem.damage.row_count + SOUND
        stack = [
            (
                int(zones.of_node[far]),
                -1,
                first_row,
                far,
                self._z_path[near] + self._z[tie],
                min(self._spare[near], self._rating[tie]),
            )
        ]
        seen, first = {stack[0][0]}, len(self._rows)
        while stack:
            zone, before, edge_row, node, z, rating = stack.pop()
            room, lag = min(rating, self._headroom[near] / max(z, 1e-12)), lag_ticks / TICKS_PER_HOUR
            if before >= 0:
                lag = self._rows[before]["lag"]
            load = self._load[zone]
            if self._output[zone] and not (forms and before < 0):
                load, lag = load - self._output[zone], lag + self._start_up[zone] * (load > room)
            if load > room:
                continue
            reach = {"load": load, "room": room, "lag": lag, "zone": zone, "before": before, "edge": edge_row}
            self._rows.append(reach | {"source": zones.of_node[near], "beyond": len(self._rows) + 1})
            for other in (own for own in self._beside[zone] if own not in seen and not zones.is_live[own]):
                seen.add(other)
                lower = max(zone, other)
                head, edge = zones.head[lower], zones.edge[lower]
                further = z + abs(self._z_path[head] - self._z_path[node])
                stack.append(
                    (other, len(self._rows) - 1, self._edge_rows[lower], head, further, min(rating, self._rating[edge]))
                )
        for own in reversed(self._rows[first + 1 :]):
            self._rows[own["before"]]["beyond"] = max(self._rows[own["before"]]["beyond"], own["beyond"])
