"""The switching between one repair and the next, as it is built up move by move."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfeed.grid.clock import NEVER, TICKS_PER_HOUR, ticks
from backfeed.grid.quantities import Array
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.play.jobs import Job, Jobs, Outcome
from backfeed.optimizer.play.kernel.work import NEXT
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.districts import has_many_faults

MOST_WAITS = 96
MOST_IDLE_TICKS, SOON_TICKS = ticks(30), ticks(60)
Move = Jobs


@dataclass(frozen=True, kw_only=True, eq=False)
class Prospects:
    """What a stage can expect of the repairs that are still to come."""

    tick: int  # at which it begins
    next_tick: int  # of the next repair, or NEVER
    sound_ticks: Array  # by node: when its normal path will be sound, or 0 if it is now
    has_work_left: Array  # by crew
    patrol_kw: Array  # by crew: the weighted load that waits for its next job, if that is a patrol
    patrol_ticks: Array  # and the time that it is likely to take
    routed: Array  # the manual switches that a crew is to open in its turn
    routed_ticks: Array  # and when
    is_after_repair: bool
    due_tick: int = NEVER  # of the next permit for planned work
    is_revisited: bool = False  # it is that of a district in which another repair will end
    elsewhere_kw: float = 0.0  # the weighted load that waits for repairs in other districts
    operation_kw: float = 0.0  # that each remote operation must bring back, while the operators are behind
    may_put_off: bool = False  # no search will look at it, and a later stage can take up what it leaves


class Stage:
    def __init__(self, player: Player, prospects: Prospects, budget: Budget) -> None:
        self.player, self.problem, self.prospects, self.budget = player, player.problem, prospects, budget
        self.jobs: Jobs = ()
        self.now, self.has_put_off = player.evaluate(()), False

    @cached_property
    def waiting_kw(self) -> float:
        """The weighted load that each crew with work left keeps dark."""
        prospects = self.prospects
        all_kw = self.awaiting_repairs_kw + prospects.elsewhere_kw + float(prospects.patrol_kw.sum())
        return all_kw / max(int(prospects.has_work_left.sum()), 1)

    @property
    def awaiting_repairs_kw(self) -> float:
        is_waiting = ~self.now.served & (self.prospects.sound_ticks > 0) & (self.prospects.sound_ticks < NEVER)
        return float(self.problem.objective.weight_kw[is_waiting].sum())

    @cached_property
    def is_sound_and_dark(self) -> Array:
        """By node: it awaits no repair, since its normal path is sound."""
        problem, edges, (nodes, faulted) = self.problem, self.problem.edges, self.player.is_damaged
        usable = edges.normally_closed & (self.now.closed | self.player.is_closable) & ~faulted & ~edges.touching(nodes)
        usable &= problem.switches.locked_until_tick < problem.window.end_tick
        has_path = problem.graph.joined(range(problem.layout.root_count), usable)
        return has_path & ~self.now.served

    @property
    def frontier(self) -> Array:
        """A mask of the open switches that could close from a live end to a dark one."""
        return self.player.is_closable & ~self.now.closed & self.problem.edges.leaving(self.now.live)

    @property
    def stranded(self) -> Array:
        """A mask of the loads among those."""
        return self.is_sound_and_dark & (self.problem.objective.weight_kw > 0)

    @cached_property
    def beside_stranded(self) -> Array:
        """A mask of the feeders' nodes that could reach a stranded load, if they had room."""
        edges, root = self.problem.edges, self.now.feeding.root
        dark = self.problem.graph.joined(np.flatnonzero(self.stranded), self.now.closed & edges.within(~self.now.live))
        beside = edges.touching(dark) & edges.normally_closed
        return np.isin(root, root[np.append(edges.a[beside], edges.b[beside])]) & self.now.live

    @property
    def is_pressed(self) -> bool:
        """A limit is broken, or will be if nothing is done."""
        return self.now.is_overloaded or not self.now.is_safe

    @property
    def is_booked_ahead(self) -> bool:
        """A transfer waits for all that is booked, and what the next repairs bring back would then wait for it."""
        return self.prospects.is_revisited and self.now.last_tick > self.prospects.next_tick

    def held_up_kwh(self, after: Outcome) -> float:
        """What the later repairs on a move's feeders would bring back before its last operation, and must now wait."""
        if not self.prospects.is_revisited:
            return 0.0
        problem, tick, normal = self.problem, after.bookings["tick"].max(), self.problem.damage.normal.root
        ends = np.append(problem.edges.a[after.bookings["edge"]], problem.edges.b[after.bookings["edge"]])
        sound_ticks = self.prospects.sound_ticks
        is_held = np.isin(normal, normal[ends]) & ~after.served & (sound_ticks > 0) & (sound_ticks < tick)
        return float(problem.objective.weight_kw[is_held] @ (tick - sound_ticks[is_held])) / TICKS_PER_HOUR

    @property
    def abnormal_count(self) -> int:
        return int(np.count_nonzero(self.now.closed != self.problem.edges.normally_closed))

    def fork(self) -> Stage:
        return copy.copy(self)

    def check(self, move: Move) -> Outcome:
        return self.player.screen(move, self.now.excess)

    def allows(self, after: Outcome) -> bool:
        """A breach may last through a move, but may not grow, and one that has been ended may not return."""
        if after.excess > self.now.excess * (1 + 1e-9) or after.excess == math.inf:
            return False
        if not len(after.bookings) or after.last_tick >= self.problem.window.end_tick:
            return False
        if not (after.is_overloaded and self.now.is_overloaded):
            return not after.is_overloaded
        return self.player.ends_overloaded(()) or not self.player.ends_overloaded(after.used)

    def puts_off(self, after: Outcome) -> bool:
        """A move is left to a later stage if a crew with repairs left would stand idle at it, or is not free soon."""
        prospects, booked = self.prospects, after.bookings[after.bookings["crew"] >= 0]
        if not (prospects.may_put_off and len(booked)) or self.is_pressed:
            return False
        idle_ticks = booked["tick"] - booked["begin_tick"] - self.problem.switches.work_ticks[booked["edge"]]
        is_far_off = booked["begin_tick"] > max(prospects.next_tick, prospects.tick + SOON_TICKS)
        is_put_off = bool(
            (prospects.has_work_left[booked["crew"]] & ((idle_ticks > MOST_IDLE_TICKS) | is_far_off)).any()
        )
        self.has_put_off |= is_put_off
        return is_put_off

    def has_hands_for(self, transfer: Job) -> bool:
        """On the way home, repairs and patrols come first. Among many faults, a crew with none may yet be needed."""
        prospects, site = self.prospects, self.problem.switches.site
        if max(site[transfer.close], site[transfer.open]) < 0:
            return True
        if prospects.patrol_kw.any() or prospects.next_tick == NEVER:
            return not prospects.patrol_kw.any()
        if prospects.may_put_off or has_many_faults(self.problem.snapshot):
            return False
        crews = self.player.play([transfer]).bookings["crew"]
        return not prospects.has_work_left[crews[crews >= 0]].any()

    def can_wait(self, after: Outcome, gain_kw: float) -> bool:
        """A pick-up is left to a later stage if the operators have more urgent ones to make.

        A small one is as urgent as the stranded load that it leads to.
        """
        count, price_kw = int(np.count_nonzero(after.bookings["crew"] < 0)), self.prospects.operation_kw
        if gain_kw >= price_kw * count:
            return False
        problem, edges, is_gained = self.problem, self.problem.edges, after.live & ~self.now.live
        beyond = problem.graph.joined(
            np.flatnonzero(is_gained), edges.normally_closed & edges.within(self.is_sound_and_dark)
        )
        count += int(np.count_nonzero(edges.normally_closed & edges.within(beyond) & ~after.closed))
        is_put_off = bool(problem.objective.weight_kw[beyond].sum() < price_kw * count)
        self.has_put_off |= is_put_off
        return is_put_off

    def take(self, move: Move) -> None:
        """A move's cuts must not reach into the next."""
        self.jobs += (*move, Job(NEXT))
        self.player = self.player.after(move)
        self.now = self.player.evaluate(())
        for name in ("is_sound_and_dark", "beside_stranded", "waiting_kw"):
            self.__dict__.pop(name, None)

    def take_first(self, moves: Iterable[Move]) -> bool:
        """That is safe, and leaves nobody dark who has supply."""
        has_load = self.problem.objective.weight_kw > 0
        for after in map(self.check, moves):
            if (
                self.allows(after)
                and not (self.now.served & ~after.served & has_load).any()
                and not self.puts_off(after)
            ):
                self.take(after.used)
                return True
        return False

    def lighter_moments(self) -> list[int]:
        """Before the next repair: when each other level of load first comes, and each step by which cold load fades."""
        window, cold, since_tick = (
            self.problem.window,
            self.problem.scenario.cold_load,
            max(self.now.last_tick, self.prospects.tick),
        )
        later = window.starts > since_tick
        _, first = np.unique(window.levels[later], return_index=True)
        moments = set(window.starts[later][first].tolist())
        if cold:
            step = ticks(cold.step_min)
            moments |= set(range((since_tick // step + 1) * step, self.now.warm_tick + step, step))
        if not (cold or len(set(window.levels.tolist())) > 1):
            return []
        return [
            tick
            for tick in sorted(moments)[:MOST_WAITS]
            if tick < min(self.prospects.next_tick, self.prospects.due_tick)
        ]
