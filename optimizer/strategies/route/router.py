"""Chooses the routes: it deals the tasks out, and anneals the tour."""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from backfeed.grid.clock import NEVER, TICKS_PER_HOUR
from backfeed.grid.compiled.shared import share
from backfeed.grid.compiled.structs import copied
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.plan import Snapshot
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.problem.zones import Zones, single_crew_order
from backfeed.optimizer.strategies.dice import Dice, new_dice
from backfeed.optimizer.strategies.route.annealing import anneal_tour, new_walk
from backfeed.optimizer.strategies.route.groups import Group, Groups
from backfeed.optimizer.strategies.route.openings import Openings
from backfeed.optimizer.strategies.route.pricing import Routing
from backfeed.optimizer.strategies.route.routes import Errand, Routes, kept_order
from backfeed.optimizer.strategies.route.routing import (
    FOR_EVER_HOURS,
    Outset,
    lead_of,
    make_routing,
    tabled,
    trip_hours,
)
from backfeed.scenarios.model.conditions import Conditions

WORK_SHARE = 0.45  # of the time limit
FIRST_SHARE = 0.3  # of that, where the routes will be chosen again once the first manual switching is known
VISITS_PER_S = 250_000_000  # to tasks and zones, on each of two threads
VISITS_PER_PAIR = 20_000  # of a tour's entries, in one cooling
CLOCK_SHARE = 0.6  # of the time that is left
GROUP_TASKS, LEAST_GROUPED_CREWS, GROUP_VISITS, GROUP_HOTTEST = 80, 6, 20e6, 0.02
TRIP_WEIGHTS = 1, 4, 16
MOST_COOLINGS, STEPS = 8, 40
HOTTEST, COLDEST = 0.2, 5e-3  # as shares of the loss for each task


def choose_routes(conditions: Conditions, snapshot: Snapshot, budget: Budget) -> Routes:
    if all(fault.work_ticks is None for fault in snapshot.faults):
        return Routes(((),) * len(snapshot.crews))
    problem = Problem(conditions, snapshot)
    router = Router(problem, Outset.of(problem), budget)
    faults = snapshot.faults
    queue = sorted(router.faults, key=lambda k: (not faults[k].patrol_from, faults[k].located_tick))
    in_turn = router.dealt([], queue)
    if conditions.scenario.crew_work.repair_order == "first_come":
        return replace(router.routes_of(in_turn), queue=tuple(queue))
    urgent = router.by_urgency()
    start = min(
        router.kept(urgent), *(router.dealt([], urgent, own) for own in TRIP_WEIGHTS), in_turn, key=router.price
    )
    best = router.annealed(start, FIRST_SHARE if problem.switches.work_ticks.any() else 1)
    saved_kwh = router.price(in_turn) - router.price(best)
    return replace(router.routes_of(best), saved_kwh=saved_kwh, work_share=router.work_share)


def chosen_again(routes: Routes, problem: Problem, outset: Outset, budget: Budget) -> Routes:
    """From where the first switching leaves the crews and the network."""
    router = Router(problem, outset, budget)
    best = router.annealed(router.dealt(routes.errands, ()), 1 - FIRST_SHARE)
    return replace(router.routes_of(best), saved_kwh=routes.saved_kwh, work_share=routes.work_share)


class Router:
    def __init__(self, problem: Problem, outset: Outset, budget: Budget) -> None:
        self._openings, self.budget, self.snapshot = Openings.of(problem, outset.closed), budget, problem.snapshot
        self.zones = Zones(problem, outset.settled(problem), self._openings.stretch_of_node)
        self._seed = problem.settings.seed
        self.faults = [k for k, fault in enumerate(self.snapshot.faults) if fault.work_ticks is not None]
        self._is_helper, self._kept = problem.staff.is_helper, kept_order(self.snapshot)
        helped = int(np.bitwise_or.reduce(problem.staff.skills[self._is_helper]))
        self.led = [k for k in self.faults if lead_of(self.snapshot.faults[k])[0] & helped]
        self._errands: list[Errand] = [*self.faults, *self.led]  # by task
        self._errands += (problem.operation(edge, closes=False) for edge in self._openings.edges.tolist())
        self._lead: dict[Errand, int] = {fault: k for k, fault in enumerate(self.led, len(self.faults))}
        leads = set(self._lead.values())
        self._task = {errand: k for k, errand in enumerate(self._errands) if k not in leads}
        opening_of = dict(
            zip(self._openings.edges.tolist(), self._errands[len(self.faults) + len(self.led) :], strict=True)
        )
        self._around: dict[Errand, list[Errand]] = {
            k: [opening_of[edge] for edge in problem.damage.around[k] if edge in opening_of] for k in self.faults
        }
        self._leaves = (
            problem.conditions.duty.leaving_ticks(len(self._is_helper)) - self.snapshot.tick
        ) / TICKS_PER_HOUR
        sent = {job.crew for job in self.snapshot.crew_jobs}
        driving_to = [
            self._task_for(k, own[0]) if crew.is_driving and k in sent and own and own[0] in self._task else -1
            for k, (crew, own) in enumerate(zip(self.snapshot.crews, self._kept, strict=True))
        ]
        self.routing = make_routing(self.zones, outset, self.faults, self.led, self._openings, driving_to)

    @property
    def work_share(self) -> float:
        return min(WORK_SHARE, MOST_COOLINGS * self._cooling_visits / VISITS_PER_S / self.budget.limit_s)

    @property
    def _cooling_visits(self) -> int:
        return VISITS_PER_PAIR * len(self.routing.places) ** 2

    def _task_for(self, crew: int, errand: Errand) -> int:
        return self._lead[errand] if self._is_helper[crew] and errand in self._lead else self._task[errand]

    def price(self, tour: Array) -> float:
        return price_of(self.routing, tour)

    def by_urgency(self) -> list[Errand]:
        """The best order for one crew, if there were no ties and no travel. An opening goes with the zone above it."""
        zones, edges, opened = self.routing.zones, self.zones.problem.edges, self._openings.edges
        of_opening = np.minimum(self.zones.of_node[edges.a[opened]], self.zones.of_node[edges.b[opened]])
        of_task = np.append(of_opening, self.zones.of_repairs()[self.faults])
        tasks = np.roll(list(self._task.values()), len(opened))
        hours = np.bincount(of_task + 1, self.routing.tasks["hours"][tasks], len(zones) + 1)[1:]
        rank = np.append(np.argsort(single_crew_order(zones["parent"], zones["weight_kw"], hours)), len(zones))
        return [self._errands[k] for k in tasks[np.argsort(rank[of_task], kind="stable")]]

    def _with_openings(self, errands: Iterable[Errand], named: Container[Errand]) -> Iterator[Errand]:
        """One that is not named comes just before its fault."""
        for errand in errands:
            yield from (*(own for own in self._around.get(errand, ()) if own not in named), errand)

    def kept(self, urgent: Sequence[Errand]) -> Array:
        return self.dealt(self._kept, urgent)

    def dealt(self, first: Sequence[Sequence[Errand]], queue: Sequence[Errand], trip_weight: float = 1) -> Array:
        """After the routes in `first`, each fault of the queue goes to the crew that can be there soonest.

        With a greater weight on trips, it would rather wait for a crew that is near.
        """
        routing, tasks, count = self.routing, self.routing.tasks, len(self.routing.tasks)
        routes, free = [[count + crew] for crew in range(len(routing.crews))], routing.crews["free"].copy()
        last, given = count + np.arange(len(routes)), dict[int, int]()
        named = {errand for own in first for errand in own}
        for crew, own in enumerate(first):
            for errand in own if self._is_helper[crew] else self._with_openings(own, named):
                if errand in self._task:
                    given.setdefault(self._task_for(crew, errand), crew)
        for errand in (*self._with_openings(queue, set(queue)), *self._task):
            given |= {own[errand]: -1 for own in (self._lead, self._task) if errand in own and own[errand] not in given}
        for task, crew in given.items():
            trips, hours = trip_hours(routing, task, last), tasks["hours"][task]
            if crew < 0:
                is_unfit = (tasks["skills"][task] & ~routing.crews["skills"] > 0) | (
                    tasks["is_lead"][task] & ~self._is_helper
                )
                is_gone = free + trips + hours > self._leaves
                crew = int(np.argmin(free + trip_weight * trips + FOR_EVER_HOURS * (4 * is_unfit + 2 * is_gone)))
            free[crew], last[crew] = free[crew] + trips[crew] + hours, task
            routes[crew].append(task)
        return np.concatenate(routes)

    @property
    def goes_by_groups(self) -> bool:
        return len(self.routing.tasks) > 2 * GROUP_TASKS and len(self.routing.crews) >= LEAST_GROUPED_CREWS

    def annealed(self, start: Array, part: float) -> Array:
        """Two walks cool from it again and again. Their work is counted, so the cores make no difference."""
        visits = part * self.work_share * self.budget.limit_s * VISITS_PER_S
        clock = self.budget.part(1, self.budget.left_s() * (1 - CLOCK_SHARE * part))
        if self.goes_by_groups:
            return self._by_groups(start, int(visits / GROUP_VISITS), clock)
        coolings, scale = max(round(visits / self._cooling_visits), 1), self.price(start) / len(self.faults)
        heats, routing = scale * np.tile(np.geomspace(HOTTEST, COLDEST, STEPS), coolings), tabled(self.routing)

        def cool(number: int) -> Array:
            changing = ("tasks", "zones", "reaches", "mended")
            own = routing._replace(**{name: copied(getattr(routing, name)) for name in changing})
            return _cooled(own, start, new_dice(self._seed, number), heats, int(visits / len(heats)), clock)

        with ThreadPoolExecutor(1) as threads:
            beside = threads.submit(cool, 1)
            return min(cool(0), beside.result(), key=self.price)

    def _by_groups(self, tour: Array, rounds: int, clock: Budget) -> Array:
        """In each round two groups of crews are routed again, side by side. What the whole gains by is kept."""
        groups, price, crew_count = Groups(self.routing), self.price(tour), len(self.routing.crews)
        heats = price / len(self.faults) * np.geomspace(GROUP_HOTTEST, COLDEST, STEPS // 4)
        turns, luck = np.zeros(crew_count), np.random.default_rng(self._seed)

        def cool(group: Group, number: int) -> Array:
            dice = new_dice(self._seed, number)
            return _cooled(group.routing, group.tour, dice, heats, int(GROUP_VISITS // len(heats)), clock)

        with ThreadPoolExecutor(2) as threads:
            for turn in itertools.takewhile(lambda _: not clock.is_spent(), range(rounds)):
                self.price(tour)
                pair, is_taken, done = [], np.zeros(crew_count, dtype=bool), self.routing.tasks["done"]
                crew_of = groups.crew_of_entries(tour)[: len(done)]
                for _ in range(2):  # from an early task of a crew that has had few turns
                    rank = turns[crew_of] + luck.random(len(done)) * done / (done.max() + 1)
                    if not is_taken[crew_of].all():
                        crews = groups.crews_near(
                            int(np.argmin(rank + is_taken[crew_of] * 1e9)), tour, GROUP_TASKS, is_taken
                        )
                        pair.append(groups.of(tour, crews))
                        turns, is_taken = turns + crews, is_taken | crews
                for group, found in zip(pair, threads.map(cool, pair, (2 * turn, 2 * turn + 1)), strict=True):
                    if (tried := self.price(merged := groups.merged(tour, group, found))) < price:
                        tour, price = merged, tried
        return tour

    def routes_of(self, tour: Array) -> Routes:
        self.price(tour)
        count, crew, order = len(self._errands), 0, list[list[Errand]]([] for _ in self.snapshot.crews)
        for entry in tour.tolist():
            if entry >= count:
                crew = entry - count
            elif self._is_its_own(entry):
                order[crew].append(self._errands[entry])
        hours = self.routing.tasks["done"].tolist()
        done = {own: min(self.snapshot.tick + round(hours[k] * TICKS_PER_HOUR), NEVER) for own, k in self._task.items()}
        return Routes(
            tuple(map(tuple, order)),
            {own: tick for own, tick in done.items() if isinstance(own, int)},
            {own: tick for own, tick in done.items() if isinstance(own, Operation)},
        )

    def _is_its_own(self, number: int) -> bool:
        """A folded lead is no job by itself. Nor is an expected repair, if another crew makes the survey."""
        task = self.routing.tasks[number]
        if task.lead >= 0 and self.snapshot.faults[self.faults[number]].is_survey:
            return bool(self.routing.tasks[task.lead].is_folded)
        return not task.is_folded


def price_of(routing: Routing, tour: Array) -> float:
    """It leaves the tasks' times in the routing."""
    return anneal_tour(share(routing), share(new_walk(routing, tour, new_dice(0, 0))), 0.0, 0)


def _cooled(routing: Routing, start: Array, dice: Dice, heats: Array, visits: int, clock: Budget) -> Array:
    """The best tour of a walk that spends this much work at each heat."""
    walk = new_walk(routing, start, dice)
    shared = share(routing), share(walk)
    for heat in heats.tolist():
        if not clock.is_spent():
            anneal_tour(*shared, heat, visits)
    walk.tour[:] = walk.best
    anneal_tour(*shared, 0.0, visits)
    return walk.best
