"""Which crew patrols for or repairs each fault, and in what order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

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
from backfeed.optimizer.strategies.dice import new_dice
from backfeed.optimizer.strategies.route.annealing import anneal_tour, new_walk
from backfeed.optimizer.strategies.route.routing import Outset, make_routing
from backfeed.scenarios.model.conditions import Conditions

WORK_SHARE = 0.45  # of the time limit
FIRST_SHARE = 0.3  # of that, where the routes will be chosen again once the first manual switching is known
VISITS_PER_S = 250_000_000  # to tasks and zones, on each of two threads
VISITS_PER_PAIR = 20_000  # of a tour's entries, in one cooling
MOST_COOLINGS, STEPS = 8, 40
HOTTEST, COLDEST = 0.2, 5e-3  # as shares of the loss for each task
Order = tuple[tuple[int, ...], ...]  # by crew: faults, as the snapshot numbers them


@dataclass(frozen=True, slots=True)
class Routes:
    order: Order = ()
    end_ticks: Mapping[int, int] = field(default_factory=dict)  # by fault, as the zones have it
    queue: tuple[int, ...] = ()  # if there is one, each fault in turn goes to the first crew that is free
    saved_kwh: float = 0.0  # against that rule
    work_share: float = 0.0  # of the time limit, that routing takes in all

    def expected_by(self, snapshot: Snapshot) -> Snapshot:
        """With the repairs' ends filled in. What follows a patrol cannot be known."""
        faults = (
            replace(fault, repaired_tick=self.end_ticks[k]) if k in self.end_ticks and not fault.patrol_from else fault
            for k, fault in enumerate(snapshot.faults)
        )
        return replace(snapshot, faults=tuple(faults))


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
    start = min(router.kept(), router.dealt([], router.by_urgency()), in_turn, key=router.price)
    best = router.annealed(start, FIRST_SHARE if problem.switches.work_ticks.any() else 1)
    saved_kwh = router.price(in_turn) - router.price(best)
    return replace(router.routes_of(best), saved_kwh=saved_kwh, work_share=router.work_share)


def chosen_again(routes: Routes, problem: Problem, outset: Outset, budget: Budget) -> Routes:
    """From where the first switching leaves the crews and the network."""
    router = Router(problem, outset, budget)
    best = router.annealed(router.dealt(routes.order, ()), 1 - FIRST_SHARE)
    return replace(router.routes_of(best), saved_kwh=routes.saved_kwh, work_share=routes.work_share)


def kept_order(snapshot: Snapshot) -> Order:
    """What the last plan still has each crew do."""
    numbers: dict[object, int] = {
        fault.patrol or fault.site: k for k, fault in enumerate(snapshot.faults) if fault.work_ticks is not None
    }
    order: list[list[int]] = [[] for _ in snapshot.crews]
    for job in snapshot.crew_jobs:
        if (number := numbers.pop(job.task or job.patrol, None)) is not None:
            order[job.crew].append(number)
    return tuple(map(tuple, order))


class Router:
    def __init__(self, problem: Problem, outset: Outset, budget: Budget) -> None:
        self.zones, self.budget, self.snapshot = Zones(problem, outset.live), budget, problem.snapshot
        self.faults = [k for k, fault in enumerate(self.snapshot.faults) if fault.work_ticks is not None]
        self._task, self._kept = {fault: k for k, fault in enumerate(self.faults)}, kept_order(self.snapshot)
        next_jobs = {job.crew: job for job in reversed(self.snapshot.crew_jobs)}
        driving_to = [
            self._task[own[0]] if own and crew.is_driving and not isinstance(next_jobs[k].task, Operation) else -1
            for k, (crew, own) in enumerate(zip(self.snapshot.crews, self._kept, strict=True))
        ]
        self.routing = make_routing(self.zones, outset, self.faults, driving_to)

    @property
    def work_share(self) -> float:
        return min(WORK_SHARE, MOST_COOLINGS * self._cooling_visits / VISITS_PER_S / self.budget.limit_s)

    @property
    def _cooling_visits(self) -> int:
        return VISITS_PER_PAIR * len(self.routing.travel) ** 2

    def price(self, tour: Array) -> float:
        return anneal_tour(share(self.routing), share(new_walk(self.routing, tour, new_dice(0, 0))), 0.0, 0)

    def by_urgency(self) -> list[int]:
        """The best order for one crew, if there were no ties and no travel."""
        zones, of_fault = self.routing.zones, self.zones.of_repairs()[self.faults]
        hours = np.bincount(of_fault + 1, self.routing.tasks["hours"], len(zones) + 1)[1:]
        rank = np.append(np.argsort(single_crew_order(zones["parent"], zones["weight_kw"], hours)), len(zones))
        return [self.faults[k] for k in np.argsort(rank[of_fault], kind="stable")]

    def kept(self) -> Array:
        given = {fault for own in self._kept for fault in own}
        return self.dealt(self._kept, [fault for fault in self.by_urgency() if fault not in given])

    def dealt(self, first: Sequence[Sequence[int]], queue: Sequence[int]) -> Array:
        """After the routes in `first`, each fault of the queue goes to the crew that can be there soonest."""
        routing, count = self.routing, len(self.faults)
        routes, free = [[count + crew] for crew in range(len(routing.crews))], routing.crews["free"].copy()
        given = [(crew, fault) for crew, own in enumerate(first) for fault in own]
        for crew, fault in (*given, *((-1, own) for own in queue)):
            task = self._task[fault]
            arrivals = free + routing.travel[[own[-1] for own in routes], task]
            chosen = crew if crew >= 0 else int(np.argmin(arrivals))
            free[chosen] = arrivals[chosen] + routing.tasks["hours"][task]
            routes[chosen].append(task)
        return np.concatenate(routes)

    def annealed(self, start: Array, part: float) -> Array:
        """Two walks cool from it again and again. Their work is counted, so the cores make no difference."""
        visits = part * self.work_share * self.budget.limit_s * VISITS_PER_S
        coolings, scale = max(round(visits / self._cooling_visits), 1), self.price(start) / len(self.faults)

        def cool(number: int) -> Array:
            changing = ("tasks", "zones", "reaches", "mended")
            own = self.routing._replace(**{name: copied(getattr(self.routing, name)) for name in changing})
            walk = new_walk(own, start, new_dice(self.zones.problem.settings.seed, number))
            for heat in np.tile(np.geomspace(HOTTEST, COLDEST, STEPS), coolings).tolist():
                if not self.budget.is_spent(0.8):
                    anneal_tour(share(own), share(walk), scale * heat, int(visits / coolings / STEPS))
            walk.tour[:] = walk.best
            anneal_tour(share(own), share(walk), 0.0, int(visits / coolings / STEPS))
            return walk.best

        with ThreadPoolExecutor(1) as threads:
            beside = threads.submit(cool, 1)
            return min(cool(0), beside.result(), key=self.price)

    def routes_of(self, tour: Array) -> Routes:
        self.price(tour)
        count, order = len(self.faults), list[list[int]]([] for _ in self.snapshot.crews)
        crew = 0
        for entry in tour.tolist():
            if entry >= count:
                crew = entry - count
            else:
                order[crew].append(self.faults[entry])
        done = (
            min(self.snapshot.tick + round(own * TICKS_PER_HOUR), NEVER) for own in self.routing.tasks["done"].tolist()
        )
        return Routes(tuple(map(tuple, order)), dict(zip(self.faults, done, strict=True)))
