"""The one player of schedules. It times, checks and prices any list of jobs, whichever strategy proposed it."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.shared import share
from backfeed.grid.compiled.structs import Structs, copied
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.plan import SetPoint, Snapshot
from backfeed.optimizer.play.flow_space import bridge_to_faults, bridge_to_phases
from backfeed.optimizer.play.jobs import Job, Outcome, Snag, pack
from backfeed.optimizer.play.kernel.checking import checked_until
from backfeed.optimizer.play.kernel.decode import decode
from backfeed.optimizer.play.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.play.kernel.work import (
    BASELINE,
    EVERYTHING,
    LAST_STATE,
    NO_CHECK,
    RECORD,
    PackedJob,
    Scene,
    cost_of,
)
from backfeed.optimizer.play.workspace import make_work
from backfeed.optimizer.problem.answers import Candidate, TimedRepair
from backfeed.optimizer.problem.layout import Feeding
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.problem.window import Hold
from backfeed.scenarios.model.conditions import Conditions

if TYPE_CHECKING:
    from backfeed.optimizer.dispatch.fault_bridge import FaultBridge
    from backfeed.optimizer.dispatch.phase_bridge import PhaseBridge


class Player:
    """Plays from one point of a schedule. Those made from it share its memory, so keep them on one thread.

    As it is first made, it plays one *stage*: a load's loss counts only until its repair could bring it back, and the
    last state must hold until then. That is quick, and guides a search. `to_the_end` gives the objective itself.
    """

    def __init__(self, problem: Problem, whole: Player | None = None) -> None:
        """That of a district may share some memory with the whole's."""
        self.problem = problem
        work, self.start = make_work(problem)
        if problem.network.phasing:
            self._bridge: PhaseBridge = bridge_to_phases(
                problem, work.space, work.now.closed, whole._bridge if whole else None
            )
            work = work._replace(space=work.space._replace(bridge=self._bridge.record))
        if problem.checks_faults:
            self._guard: FaultBridge = bridge_to_faults(problem, work.space, whole._guard if whole else None)
            work = work._replace(space=work.space._replace(guard=self._guard.record))
        self.work, self.shared_work, self.shared_start = work, share(work), share(self.start)
        self.is_overloaded_now = self._breaks_a_limit_now()
        self._take_allowance()
        if not self.is_overloaded_now:  # there is time to act, so no breach is worth waiting out
            work.rules.sheds_ahead, work.weights.passing_strain = True, 1.0
        self.is_overloaded = bool(work.area.roots["is_overloaded"].any())  # doing nothing would break a limit later

    @property
    def effort(self) -> int:
        """Visits to nodes so far."""
        return int(self.work.effort.visits)

    @cached_property
    def is_damaged(self) -> tuple[Array, Array]:
        """Masks of the nodes and of the edges that faults keep dead, at the point from which it plays."""
        is_left = np.append(self.start.damage["fault_count"] > 0, False)
        return is_left[self.problem.damage.any_node_row], is_left[self.problem.damage.any_edge_row]

    @cached_property
    def is_closable(self) -> Array:
        """By edge, at that point."""
        problem, (nodes, edges) = self.problem, self.is_damaged
        is_known = problem.switches.locked_until_tick < problem.window.end_tick
        return problem.switches.exists & is_known & ~edges & ~problem.edges.touching(nodes)

    def twin(self) -> Player:
        """One with its own memory, for another thread."""
        other = Player(self.problem)
        other.price_crews_at(self.work.weights.crew_kw, self.start.crews["has_repairs"])
        return other

    def to_the_end(self, end_tick: int = NEVER) -> Player:
        """One that counts every load's loss until it is back, or until that tick, and sets no limit on steps."""
        problem, other, work = self.problem, self._like(), self.work
        nodes, rules, weights, times = map(copied, (work.area.nodes, work.rules, work.weights, work.times))
        nodes["hours"] = problem.window.hours_until(min(end_tick, problem.window.end_tick))[problem.nodes.profile]
        rules.max_steps, times.outlasts_cold_load = UNLIMITED_STEPS, True
        weights.crew_kw = weights.undo_kwh = 0.0
        weights.dark_kwh = (problem.objective.weight_kw * nodes["hours"])[~problem.was_served].sum()
        other.work = work._replace(area=work.area._replace(nodes=nodes), rules=rules, weights=weights, times=times)
        other.shared_work = share(other.work)
        return other

    def after(self, jobs: Iterable[Job], checks: bool = True) -> Player:
        """One that plays on from the end of these jobs. Its losses compare only with each other."""
        self.work.checking.stops_short = True
        self._run(pack(jobs), EVERYTHING if checks else NO_CHECK, math.inf)
        self.work.checking.stops_short = False
        return self.starting_at(Scene(*map(copied, self.work.now)))

    def starting_at(self, scene: Scene) -> Player:
        other = self._like()
        other.start, other.shared_start = scene, share(scene)
        return other

    def play(self, jobs: Iterable[Job]) -> Outcome:
        """With no power flow, so the outcome says nothing of limits."""
        return self._decode(jobs, NO_CHECK)

    def lost_kwh(self, jobs: Iterable[Job]) -> float:
        """As `play` would give it, but quicker. Infinite if the jobs break a rule of switching."""
        self._run(pack(jobs), NO_CHECK, math.inf)
        return math.inf if self.work.score.excess else float(self.work.score.lost_kwh)

    def evaluate(self, jobs: Iterable[Job], until_tick: int = 0) -> Outcome:
        """The last state must hold until its loads can go home, and at least until that tick."""
        with self._checking_until(until_tick):
            return self._decode(jobs, EVERYTHING)

    def screen(self, jobs: Iterable[Job], most_excess: float = 0.0) -> Outcome:
        """Like `evaluate`, but the checks stop at the first breach, unless some are to be put up with."""
        return self._decode(jobs, EVERYTHING, math.inf if most_excess else 0.0)

    def in_passing(self, jobs: Iterable[Job]) -> Outcome:
        """Like `evaluate`, but the last state need hold only for a moment, since more switching follows."""
        self.work.checking.is_in_passing = True
        outcome = self._decode(jobs, EVERYTHING)
        self.work.checking.is_in_passing = False
        return outcome

    def ends_overloaded(self, jobs: Iterable[Job]) -> bool:
        return self._decode(jobs, LAST_STATE).is_overloaded

    def candidate(self, jobs: Iterable[Job], until_tick: int = 0) -> Candidate:
        work, end_tick = self.work, self.problem.window.end_tick
        with self.step_limit(UNLIMITED_STEPS), self._checking_until(until_tick):
            outcome = self._decode(jobs, RECORD if self.problem.generators else EVERYTHING)
            feeder_until_ticks = checked_until(work.now.feeders["hold_tick"], work.now.clock[0], work.times)
        points = work.set_points[: work.timetable.set_point_count]
        points = points[np.argsort(points["tick"], kind="stable")]
        noted = zip(*(points[name].tolist() for name in ("tick", "generator", "output")), strict=True)
        names = [generator.name for generator in self.problem.generators]
        return Candidate(
            operations=tuple(own for own in outcome.operations if own.tick < end_tick),
            set_points=tuple(SetPoint(tick, names[g], output * BASE_KVA) for tick, g, output in noted),
            until_tick=outcome.until_tick,
            feeder_until_ticks=feeder_until_ticks,
            feeding=outcome.feeding,
            ready_ticks=outcome.ready_ticks,
            wait_ticks=tuple(sorted({job.wait for job in outcome.used if job.wait > 0})),
            repairs=tuple(
                TimedRepair(int(own.start_tick), int(own.end_tick) if own.is_over else NEVER, int(own.crew))
                for own in outcome.repairs
            ),
            stints=outcome.stints,
        )

    def allow_steps(self, max_steps: int) -> None:
        self.problem.max_steps = self.work.rules.max_steps = max_steps

    def slow_down(self, factor: float) -> None:
        """Every operation takes this many times as long, for it and for those made from it."""
        ticks = self.work.area.edges["ticks"]
        ticks[ticks > 0] = ticks[ticks > 0] * factor

    def price_crews_at(self, waiting_kw: float, has_repairs: Array) -> None:
        """Each hour that one of these crews spends on switching keeps this much weighted load waiting."""
        self.work.weights.crew_kw, self.start.crews["has_repairs"] = waiting_kw, has_repairs

    @contextmanager
    def step_limit(self, max_steps: int) -> Iterator[None]:
        """In place of the problem's own, for a while."""
        rules, before = self.work.rules, self.work.rules.max_steps
        rules.max_steps = max_steps
        try:
            yield
        finally:
            rules.max_steps = before

    @contextmanager
    def _checking_until(self, tick: int) -> Iterator[None]:
        self.work.times.last_check = tick
        try:
            yield
        finally:
            self.work.times.last_check = 0

    def _like(self) -> Player:
        other = copy.copy(self)
        for name in ("is_damaged", "is_closable"):
            other.__dict__.pop(name, None)
        return other

    def _breaks_a_limit_now(self) -> bool:
        times = self.work.times
        times.end = times.now + 1
        self._run(pack(()), BASELINE, math.inf)
        times.end = self.problem.window.end_tick
        return bool(self.work.forecast.allowance.any())

    def _take_allowance(self) -> None:
        """Find what would break if nothing were switched. A plan must ease that, and may not add to it."""
        problem, work, allowance = self.problem, self.work, self.work.forecast.allowance
        self._run(pack(()), BASELINE, math.inf)
        work.tanks["overdraft"] = np.maximum(work.now.running["burnt"] - work.tanks["fuel"], 0) * (1 + 1e-9)
        work.area.roots["is_overloaded"] = allowance.any(axis=1)
        for g, generator in enumerate(problem.generators):
            if work.now.running[g].burnt * BASE_KVA > problem.fuel_limit_kwh(generator):
                work.area.roots[problem.start.root[problem.generator_nodes[g]]].is_overloaded = True
        if allowance.any():
            work.forecast.intervals["next_peak"] = np.arange(allowance.shape[1]) + 1

    def _run(self, packed: Structs[PackedJob], depth: int, ceiling: float) -> None:
        self.work.effort.calls += 1
        decode(self.shared_work, self.shared_start, packed, depth, ceiling)

    def _decode(self, jobs: Iterable[Job], depth: int, ceiling: float = math.inf) -> Outcome:
        work, packed = self.work, pack(jobs)
        self._run(packed, depth, ceiling)
        clock, positions, worst, score = work.now.clock[0], copied(work.now.positions), work.worst, work.score
        return Outcome(
            packed=packed,
            bookings=copied(work.operations[: work.timetable.operation_count]),
            steps=int(clock.steps),
            has_waited=bool(clock.has_waited),
            switching_ticks=int(clock.switching_ticks),
            last_tick=int(clock.tick),
            until_tick=int(checked_until(work.times.hold, clock, work.times)),
            warm_tick=int(clock.warm_tick),
            closed=work.now.closed.copy(),
            feeding=Feeding(positions["root"], positions["parent"], positions["up"]),
            served=work.now.served.copy() if len(work.now.served) else positions["root"] >= 0,
            fed_by=positions["job"],
            ready_ticks=work.now.running["ready_tick"].copy(),
            free_ticks=work.now.crews["free_tick"].copy(),
            repairs=copied(work.now.repairs),
            lost_kwh=max(float(score.lost_kwh), 0.0),
            cost=float(cost_of(score, work.weights)),
            excess=float(score.excess),
            strain=float(score.strain),
            snag=Snag(int(worst.kind), int(worst.at), int(worst.tick), float(worst.excess)) if worst.excess else None,
        )


def player_for(conditions: Conditions, snapshot: Snapshot, hold: Hold = "own_repair") -> Player:
    """It may shed load only where doing nothing would break a limit."""
    player = Player(Problem(conditions, snapshot, hold=hold))
    if player.is_overloaded or player.is_overloaded_now:
        return Player(Problem(conditions, snapshot, may_shed=True, hold=hold))
    return player
