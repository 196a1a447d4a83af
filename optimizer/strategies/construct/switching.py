"""Builds one stage's switching: it picks load up, and goes home as far as is safe."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable

from backfeed.grid.clock import NEVER
from backfeed.optimizer.problem.districts import has_much_damage
from backfeed.optimizer.strategies.construct.detours import regroupings, room_makings
from backfeed.optimizer.strategies.construct.pick_ups import PickUps, closing_move, most_behind, take_in_emergency
from backfeed.optimizer.strategies.construct.sidesteps import sidesteps
from backfeed.optimizer.strategies.construct.stage import Move, Stage
from backfeed.optimizer.strategies.construct.way_home import (
    breaking_moves,
    connections,
    dead_pick_ups,
    idle_ties,
    island_handovers,
    plain_moves,
    ring_pick_ups,
    to_close,
)


def switch_greedily(stage: Stage, pick_ups: PickUps, may_use_ties: bool = True) -> Stage:
    """Gives the stage as it ends, which after a detour is another."""
    if not stage.prospects.is_after_repair:
        pick_ups.take_all(stage, may_use_ties)
        if may_use_ties:
            take_in_emergency(stage, pick_ups)
        return stage
    first = stage.fork()
    _go_home(stage, pick_ups, may_use_ties)
    is_last = stage.prospects.next_tick == NEVER
    # Amid a storm's damage, the search for a detour is long, and the next repair changes the answer.
    is_passing = not is_last and has_much_damage(stage.problem.scenario, stage.problem.snapshot)
    if (
        not (stage.prospects.is_revisited or is_passing)
        and to_close(stage)
        and (stage.stranded.any() or (is_last and stage.problem.layout.ring_count))
    ):
        stage = _best_detour(first, stage, pick_ups)
    if may_use_ties and not is_last:
        take_in_emergency(stage, pick_ups)
    while stage.take_first(idle_ties(stage)) or stage.take_first(connections(stage, is_last=True) if is_last else ()):
        pass
    return stage


def _go_home(stage: Stage, pick_ups: PickUps, may_use_ties: bool) -> None:
    while True:
        pick_ups.take_all(stage, may_use_ties)
        if not (stage.take_first(plain_moves(stage)) or _take_a_harder_move(stage)):
            return


def _take_a_harder_move(stage: Stage) -> bool:
    """Waiting for lighter load comes before a break, unless someone is dark or a limit is broken meanwhile."""
    if stage.is_pressed and stage.take_first(island_handovers(stage)):
        return True
    if not to_close(stage):
        return False
    at_once = itertools.chain(dead_pick_ups(stage), ring_pick_ups(stage), connections(stage, is_last=False))
    return (
        stage.take_first(at_once)
        or ((stage.is_pressed or bool(stage.stranded.any())) and stage.take_first(breaking_moves(stage)))
        or _take_later(stage, plain_moves)
        or stage.take_first(_sidesteps_after_work(stage))
        or stage.take_first(breaking_moves(stage))
        or _take_later(stage, breaking_moves)
    )


def _sidesteps_after_work(stage: Stage) -> Iterable[Move]:
    """Four more operations are worth it only where nobody has been told to expect a break."""
    if not stage.problem.scenario.work or not all(own.job for own in stage.problem.snapshot.faults):
        return ()
    return sidesteps(stage.player, stage.now, (job for job, *_ in plain_moves(stage) if job.open >= 0))


def _take_later(stage: Stage, moves: Callable[[Stage, int], Iterable[Move]]) -> bool:
    """At the first lighter moment at which one of those moves, or any part of a stranded load, is safe."""
    edges, moments = stage.problem.edges, stage.lighter_moments()
    if not moments:
        return False
    waiting = [edge for edge in to_close(stage) if edges.leaving(stage.now.live)[edge]] if stage.stranded.any() else []
    if not (waiting or any(True for _ in moves(stage, 0))):
        return False
    for tick in moments:
        if stage.budget.is_spent():
            return False
        for found in filter(None, (most_behind(stage, closing_move(stage, edge, tick)) for edge in waiting)):
            if stage.problem.objective.weight_kw[found.served & ~stage.now.served].any():
                stage.take(found.used)
                return True
        if stage.take_first(moves(stage, tick)):
            return True
    return False


def _best_detour(first: Stage, stuck: Stage, pick_ups: PickUps) -> Stage:
    """From the stage's start, or from where it got stuck. Each must bring back all that has a normal path."""
    stranded, ways = stuck.stranded, []
    must_serve = (stranded | stuck.now.served) & (stuck.problem.objective.weight_kw > 0)
    beginnings = [(start, regroupings(start)) for start in (first, stuck)]
    if stuck.problem.scenario.cold_load and stranded.any():
        beginnings += [(start, room_makings(start, stranded)) for start in (first, stuck)]
    for start, moves in beginnings:
        for move in moves:
            if stuck.budget.is_spent():
                break
            if start.allows(after := start.check(move)):
                way = start.fork()
                way.take(after.used)
                _go_home(way, pick_ups, may_use_ties=False)
                if way.now.served[must_serve].all() and (stranded.any() or way.abnormal_count < stuck.abnormal_count):
                    ways.append(way)
                    if any(job.sheds for job in move):  # a later moment would only lose more
                        break
        if ways:
            return min(ways, key=lambda way: (way.abnormal_count, first.player.lost_kwh(way.jobs)))
    return stuck
