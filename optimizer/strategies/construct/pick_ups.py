"""Picks up dark load: again and again, the closing that brings back most for its time, with all that is safe."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable

import numpy as np

from backfeed.grid.clock import NEVER, TICKS_PER_HOUR
from backfeed.grid.quantities import Array
from backfeed.optimizer.dispatch.records import LOST_PHASE, LOW_VOLTAGE
from backfeed.optimizer.play.jobs import Job, Jobs, Outcome
from backfeed.optimizer.play.kernel.work import CUT
from backfeed.optimizer.play.paths import LightestPaths
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.layout import HOLD
from backfeed.optimizer.strategies.construct.stage import Move, Stage

MOST_WITHDRAWN_CUTS = 12
MOST_LONE_LOADS = 400
MOST_DURATIONS = 4  # of emergency ratings


class PickUps:
    """It remembers what did not fit, so that a storm's stages need not try each full tie again."""

    def __init__(self) -> None:
        self._refused: set[object] = set()

    def take_all(self, stage: Stage, may_use_ties: bool) -> None:
        edges, heap, seen = stage.problem.edges, list[tuple[tuple[float, bool], int]](), set[int]()
        while True:
            frontier = stage.frontier
            for edge in set(np.flatnonzero(frontier & (edges.normally_closed | may_use_ties)).tolist()) - seen:
                heap.append(((-math.inf, False), edge))
                seen.add(edge)
            heapq.heapify(heap)
            if not (found := self._best(stage, heap, frontier)):
                return
            stage.take(found.used)

    def _best(self, stage: Stage, heap: list[tuple[tuple[float, bool], int]], frontier: Array) -> Outcome | None:
        """A closing's rank can only fall, so it is worked out afresh only when that closing heads the heap."""
        checked: dict[int, Outcome] = {}
        while heap:
            _, edge = heapq.heappop(heap)
            if edge in checked:
                return checked[edge]
            if not frontier[edge]:
                continue
            plain = stage.player.play(closing_move(stage, edge))
            if not (rank := _rank(stage, edge, plain)) and (remote := _without_a_crew(stage, edge, plain)):
                plain, rank = remote, _rank(stage, edge, remote)
            if rank and heap and rank > heap[0][0]:
                heapq.heappush(heap, (rank, edge))
            elif rank and (found := self._fitting(stage, edge, plain)) and (rank := _rank(stage, edge, found)):
                checked[edge] = found
                heapq.heappush(heap, (rank, edge))
        return None

    def _fitting(self, stage: Stage, edge: int, plain: Outcome) -> Outcome | None:
        problem, root = stage.problem, plain.feeding.root
        on_feeder = root == root[problem.edges.a[edge]]
        key = edge, problem.nodes.load_pu[on_feeder].real.sum(), np.count_nonzero(on_feeder & stage.now.live)
        if key in self._refused:
            return None
        found = most_behind(stage, plain.jobs)
        if not (
            found
            or problem.edges.normally_closed[edge]
            or problem.window.is_varying
            or problem.generators
            or problem.scenario.cold_load
        ):
            self._refused.add(key)
        return found


def closing_move(stage: Stage, edge: int, wait: int = 0) -> Move:
    """On the way home, it opens the dead ties beyond, unless load hangs on them."""
    edges, now, plain = stage.problem.edges, stage.now, (Job(edge, wait=wait),)
    dead_ties = np.flatnonzero(now.closed & ~edges.normally_closed & ~now.live[edges.a]).tolist()
    if not (dead_ties and edges.normally_closed[edge]):
        return plain
    tidy = (*plain, *(Job(CUT, tie) for tie in dead_ties))
    return tidy if (stage.player.play(tidy).served >= stage.player.play(plain).served).all() else plain


def _without_a_crew(stage: Stage, edge: int, plain: Outcome) -> Outcome | None:
    """As far as the last remote switch before each manual one that it would have to open."""
    edges, switches, now, cuts = stage.problem.edges, stage.problem.switches, stage.now, []
    if switches.site[edge] >= 0 or not len(now.free_ticks):
        return None
    for manual in np.flatnonzero(now.closed & ~plain.closed & (switches.site >= 0)).tolist():
        node = edges.a[manual] if plain.live[edges.a[manual]] else edges.b[manual]
        if (above := _switch_above(stage, plain, node, is_remote=True)) is None or above == edge:
            return None
        cuts.append(Job(CUT, above))
    return stage.player.play((*plain.jobs, *dict.fromkeys(cuts))) if cuts else None


def _rank(stage: Stage, edge: int, after: Outcome) -> tuple[float, bool] | None:
    """The most load for the time first, and a normal path before a tie. None if it is not worth doing."""
    problem, prospects, now = stage.problem, stage.prospects, stage.now
    if after.excess == math.inf or not len(after.bookings):
        return None
    forestalled = prospects.routed_ticks[now.closed[prospects.routed] & ~after.closed[prospects.routed]]
    gained, tick = np.flatnonzero(after.served & ~now.served), int(after.bookings["tick"].max())
    weight_kw, sound_ticks = problem.objective.weight_kw[gained], prospects.sound_ticks[gained]
    is_normal, gain_kw = bool(problem.edges.normally_closed[edge]), float(weight_kw.sum())
    busy_ticks = after.free_ticks - now.free_ticks
    if gain_kw <= 0 or (busy_ticks * prospects.patrol_kw > gain_kw * prospects.patrol_ticks).any():
        return None
    is_at_hand = len(after.bookings) == 1 and 0 < busy_ticks.sum() <= 2 * problem.switches.work_ticks[edge]
    is_due_anyway = is_normal and prospects.is_after_repair and (is_at_hand or not sound_ticks.all())
    if len(forestalled) or not is_due_anyway:  # ahead of its route, an opening gains only the time until its turn
        back_ticks = np.where(sound_ticks > 0, sound_ticks, NEVER).clip(max=problem.window.end_tick)
        back_ticks = back_ticks.clip(max=forestalled.max() if len(forestalled) else NEVER)
        crew_ticks = busy_ticks @ prospects.has_work_left
        saved_kwh = (
            weight_kw @ (back_ticks - tick).clip(0) - (crew_ticks and crew_ticks * stage.waiting_kw)
        ) / TICKS_PER_HOUR
        if saved_kwh - stage.held_up_kwh(after) <= problem.settings.kwh_per_operation * len(after.bookings):
            return None
    if stage.puts_off(after) or stage.can_wait(after, gain_kw):
        return None
    since_tick = prospects.tick if len(now.free_ticks) else max(prospects.tick, now.last_tick)
    return -gain_kw / (max(tick - since_tick, 0) + 1), not is_normal


def most_behind(stage: Stage, move: Move) -> Outcome | None:
    """As much of what it would pick up as is safe. Remote cuts come first, since they keep no crew from its work."""
    whole, move = _cut_at_breaches(stage, move, LOST_PHASE)
    if stage.allows(whole):
        return whole
    if whole.snag and whole.snag.kind == LOST_PHASE:
        return None
    switches = _switches_outwards(stage, whole)
    remote = [edge for edge in switches if stage.problem.switches.site[edge] < 0]
    found = [(_halved(stage, move, remote) if remote != switches else None) or _halved(stage, move, switches)]
    if stage.problem.network.phasing:  # where too little load can be as bad as too much, halving may go astray
        trimmed, _ = _cut_at_breaches(stage, move, LOST_PHASE, LOW_VOLTAGE)
        found.append(trimmed if stage.allows(trimmed) else None)
    return min(filter(None, found), key=lambda own: own.cost, default=None)


def _cut_at_breaches(stage: Stage, move: Move, *kinds: int) -> tuple[Outcome, Move]:
    """Just above each bus at which a limit of these kinds breaks, for as long as there is one."""
    while True:
        after = with_neutrals(stage.player, stage.now, move, stage.now.excess)
        above = _switch_above(stage, after, after.snag.at) if after.snag and after.snag.kind in kinds else None
        if above is None or above == move[0].close or Job(CUT, above) in move or stage.budget.is_spent():
            return after, move
        move = *move, Job(CUT, above)


def _halved(stage: Stage, move: Move, switches: list[int]) -> Outcome | None:
    def cut_at(edges: Iterable[int]) -> Outcome | None:
        if stage.budget.is_spent():
            return None
        after = with_neutrals(stage.player, stage.now, (*move, *(Job(CUT, edge) for edge in edges)), stage.now.excess)
        return after if stage.allows(after) else None

    # With phases, too little load can be as bad as too much.
    best = cut_at(switches) if switches and not stage.problem.network.phasing else None
    low, high = 0 if best else -1, len(switches) if best or stage.problem.network.phasing else 0
    while high - low > 1:
        middle = (low + high) // 2
        if trial := cut_at(switches[middle:]):
            best, low = trial, middle
        else:
            high = middle
    if best is None:
        return None
    cuts, tried = switches[low:], {switches[low]}
    for _ in range(0 if stage.problem.has_dear_flows else MOST_WITHDRAWN_CUTS):  # a branch beside it may still fit
        made = {job.open for job in best.used if job.close == CUT} - tried
        if (edge := next((own for own in cuts if own in made), None)) is None:
            break
        tried.add(edge)
        if trial := cut_at(fewer := [own for own in cuts if own != edge]):
            best, cuts = trial, fewer
    return best


def with_neutrals(player: Player, before: Outcome, jobs: Jobs, most_excess: float = 0.0) -> Outcome:
    """If they are unsafe as they are, the regulators that they feed backwards go to neutral."""
    plain, edges = player.screen(jobs, most_excess), player.problem.edges
    if plain.is_safe or not player.work.rules.has_holds or (plain.snag and plain.snag.kind == LOST_PHASE):
        return plain
    fed = np.flatnonzero(plain.live & ~before.live)
    holds = player.work.area.edges["hold_edge"][plain.feeding.edge[fed]]
    reversed_holds = holds[(holds >= 0) & (edges.a[holds] == plain.feeding.parent[fed])].tolist()
    return (
        player.screen((*jobs, *(Job(CUT, hold) for hold in reversed_holds)), most_excess) if reversed_holds else plain
    )


def _switch_above(stage: Stage, after: Outcome, node: int, is_remote: bool = False) -> int | None:
    """The nearest, within what has just been picked up."""
    while node >= 0 and not stage.now.live[node]:
        edge, switches = int(after.feeding.edge[node]), stage.problem.switches
        if switches.exists[edge] and not (is_remote and switches.site[edge] >= 0):
            return edge
        node = after.feeding.parent[node]
    return None


def _switches_outwards(stage: Stage, after: Outcome) -> list[int]:
    """Those within what has just been picked up, the nearest first."""
    problem, live = stage.problem, stage.now.live
    forest = problem.graph.walk(live, after.closed)
    edges = forest.edge[forest.edge >= 0]
    is_inner = problem.edges.within(~live) & problem.switches.exists & (problem.edges.kind != HOLD)
    return edges[is_inner[edges]].tolist()


def take_in_emergency(stage: Stage, pick_ups: PickUps) -> None:
    """What only an emergency rating can carry is picked up so late that the rating lasts until it can go home."""
    if not (problem := stage.problem).has_emergency:
        return
    for allowed_ticks in sorted(set(np.unique(problem.emergency_ticks).tolist()) - {0})[::-1][:MOST_DURATIONS]:
        for edge in np.flatnonzero(stage.frontier).tolist():
            whole = stage.player.play(closing_move(stage, edge))
            gained = whole.served & ~stage.now.served & (problem.objective.weight_kw > 0)
            if stage.budget.is_spent() or not gained.any():
                continue
            home_tick = min(int(problem.node_hold_ticks[gained].max()), problem.window.hold_tick)
            tick = home_tick + whole.until_tick - max(problem.window.hold_tick, whole.last_tick) - allowed_ticks
            is_in_stage = stage.now.last_tick < tick < stage.prospects.next_tick
            found = most_behind(stage, closing_move(stage, edge, tick)) if is_in_stage else None
            if found and _rank(stage, edge, found):
                stage.take(found.used)
                pick_ups.take_all(stage, may_use_ties=True)


def take_lone_loads(stage: Stage) -> None:
    """Each load that fits by itself, along the path that carries the least other load."""
    for _ in range(MOST_LONE_LOADS):
        paths, count = LightestPaths(stage.player, stage.now), len(stage.jobs)
        for node in paths.nearest_loads()[:MOST_LONE_LOADS]:
            if stage.budget.is_spent():
                return
            after = stage.check(paths.jobs_for(node))
            if stage.allows(after) and _rank(stage, after.jobs[0].edge, after):
                stage.take(after.used)
        if len(stage.jobs) == count:
            return
