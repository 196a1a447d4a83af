"""Finds a safe order of operations from one state to another, with closed transfers wherever they will do."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.play.jobs import Job, Jobs, Outcome
from backfeed.optimizer.play.kernel.work import CUT, NEXT, OPEN_NOW, TAKE_OUT
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.layout import FORMER
from backfeed.optimizer.strategies.construct.sidesteps import sidesteps
from backfeed.optimizer.strategies.construct.way_home import on_loop, path_to_root
from backfeed.optimizer.work.targets import Target

MOST_TRIALS, MOST_DEAR_TRIALS = 300, 30  # of states, with breaks and without


class Ordering:
    """A depth-first search that tries the gentlest move first. All its operations wait for one tick."""

    def __init__(self, player: Player, number: int, target: Target, tick: int) -> None:
        self.player, self.problem, self.number, self.target, self.tick = player, player.problem, number, target, tick
        problem, self._isolating = self.problem, player.problem.damage.isolating[number]
        feeding = problem.layout.feeding(target.closed)
        self.served = problem.layout.served(target.closed) if problem.network.phasing else feeding.live
        self._matters = problem.edges.touching(feeding.live)
        self._matters[self._isolating] = True
        self._most_excess = player.evaluate(()).excess * (1 + 1e-9)
        self._seen: set[bytes] = set()
        self._trials_left, self._may_break = 0, False

    def jobs(self, may_break: bool) -> Jobs | None:
        """With the permit among them. A *break* interrupts load that the target supplies."""
        self._seen, self._may_break = set(), may_break
        self._trials_left = MOST_DEAR_TRIALS if self.problem.has_dear_flows else MOST_TRIALS
        first = self._timed(tuple(map(Job, self.target.connections)))
        return self._from(first, self.player.play(first))

    def _from(self, jobs: Jobs, now: Outcome) -> Jobs | None:
        if not now.closed[self._isolating].any() and self._permit not in jobs:
            jobs = *jobs, self._permit
        if not (is_wrong := (now.closed != self.target.closed) & self._matters).any():
            return jobs if self.player.evaluate(jobs).excess <= self._most_excess else None
        for move in map(self._timed, self._moves(jobs, now, is_wrong)):
            if self._trials_left <= 0:
                break
            after = self.player.in_passing((*jobs, *move))
            if (key := after.closed.tobytes()) in self._seen or (after.closed == now.closed).all():
                continue
            self._trials_left -= 1
            if after.excess <= self._most_excess and after.last_tick < self.problem.window.end_tick:
                self._seen.add(key)
                if found := self._from((*jobs, *move), after):
                    return found
        return None

    @property
    def _permit(self) -> Job:
        return Job(TAKE_OUT, self.number, work=self.number)

    def _timed(self, move: Jobs) -> Jobs:
        own = (job._replace(wait=self.tick * (job.close != CUT), work=self.number) for job in move)
        return (*own, Job(NEXT)) if move else ()

    def _moves(self, jobs: Jobs, now: Outcome, is_wrong: Array) -> Iterator[Jobs]:
        edges, switches, live = self.problem.edges, self.problem.switches, now.live
        openings, closings = (np.flatnonzero(is_wrong & own).tolist() for own in (now.closed, ~now.closed))
        closings = [edge for edge in closings if edges.kind[edge] != FORMER or not live[edges.b[edge]]]
        between_live = [edge for edge in closings if edges.within(live)[edge]]
        loops = {edge: on_loop(edges, now.feeding, edge) for edge in between_live}
        transfers = [Job(edge, other) for edge in between_live for other in openings if other in loops[edge]]
        dropped = {edge: self._dropped_kw(jobs, now, edge) for edge in openings if live[edges.a[edge]]}
        by_size = sorted(dropped, key=dropped.__getitem__)

        yield from ((Job(edge, joins=True),) for edge in closings if self._is_dead_disconnector(edge, live))
        dead = [edge for edge in openings if edge not in dropped]
        yield from ((Job(OPEN_NOW, e),) for e in dead if switches.is_disconnector[e] or e in self._isolating)
        cuts = [Job(CUT, edge) for edge in openings]
        yield from ((Job(edge), *cuts) for edge in closings if edges.leaving(live)[edge])
        yield from ((job,) for job in transfers)
        yield from ((Job(edge),) for edge in between_live if self.problem.layout.ring_count)
        yield from ((Job(OPEN_NOW, edge, breaks=True),) for edge in by_size if not dropped[edge][0])
        yield from ((Job(OPEN_NOW, edge),) for edge in dead)
        if not self._may_break:
            yield from (move[:2] for move in sidesteps(self.player, now, transfers))  # the permit may come next
        else:
            transfers.sort(key=lambda job: dropped[job.open])
            yield from ((job._replace(breaks=True),) for job in transfers)
            yield from ((Job(OPEN_NOW, edge, breaks=True),) for edge in by_size if dropped[edge][0])
            yield from ((Job(OPEN_NOW, edge, breaks=True),) for edge in self._above_disconnectors(now, is_wrong))

    def _is_dead_disconnector(self, edge: int, live: Array) -> bool:
        return bool(self.problem.switches.is_disconnector[edge] and not self.problem.edges.touching(live)[edge])

    def _dropped_kw(self, jobs: Jobs, now: Outcome, edge: int) -> tuple[float, float]:
        """The weighted load that an opening would interrupt: of that which the target supplies, and of all."""
        lost = now.served & ~self.player.play((*jobs, Job(OPEN_NOW, edge, breaks=True))).served
        weight_kw = self.problem.objective.weight_kw
        return float(weight_kw[lost & self.served].sum()), float(weight_kw[lost].sum())

    def _above_disconnectors(self, now: Outcome, is_wrong: Array) -> list[int]:
        """The nearest switch that can make each live end of one dead."""
        edges, switches = self.problem.edges, self.problem.switches
        ends = np.stack([edges.a, edges.b])[:, is_wrong & switches.is_disconnector].ravel().tolist()
        is_able = switches.exists & ~switches.is_disconnector
        return [edge for end in ends for edge in [own for own in path_to_root(now.feeding, end) if is_able[own]][:1]]
