"""Plays one schedule district by district, so that a job costs by its district and not by the whole area."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from backfeed.grid.compiled.structs import copied
from backfeed.grid.quantities import Array
from backfeed.optimizer.play.jobs import Job, Jobs, split_cuts
from backfeed.optimizer.play.kernel.work import CLEAR, HAND_BACK, NEXT, SEND, TAKE_OUT, awaited_by, wait_for
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.districts import District, district_of_repairs, make_districts

FOREIGN = -2  # a crew is ready at a switch of another district


class Numbering:
    """From one problem's numbers to another's."""

    def __init__(self, edges: Array, repairs: Array, generators: Array) -> None:
        self.edges, self.repairs, self.generators = edges, repairs, generators

    def __call__(self, jobs: Sequence[Job]) -> Jobs:
        return tuple(map(self._job, jobs))

    def _job(self, job: Job) -> Job:
        if job.close in (SEND, CLEAR, HAND_BACK, TAKE_OUT):
            return job._replace(open=int(self.repairs[job.open]))
        close, opening = (int(self.edges[own]) if own >= 0 else own for own in job[:2])
        wait = wait_for(int(self.generators[awaited_by(job.wait)])) if job.wait < 0 else job.wait
        return Job(close, opening, wait, *job[3:])


def numbering_of(district: District) -> Numbering:
    return Numbering(district.edges, district.repairs, district.generators)


class Split:
    """A player for each district, and how their numbers go with the whole's. One district is the whole itself."""

    def __init__(self, whole: Player, of_node: Array) -> None:
        problem, self.whole, self.of_node = whole.problem, whole, of_node
        self.of_edge, self.of_repair = of_node[problem.edges.b], np.zeros(len(whole.start.repairs), dtype=np.int64)
        self.inward = Numbering(*map(np.arange, (len(problem.edges), len(self.of_repair), len(problem.generators))))
        self.players, self.outward = [whole], [self.inward]
        if of_node.any():
            districts, self.of_repair = (
                make_districts(problem, of_node, range(of_node.max() + 1)),
                district_of_repairs(problem, of_node),
            )
            self.players = [Player(own.problem, whole).to_the_end() for own in districts]
            self.outward = list(map(numbering_of, districts))
            for own, name in itertools.product(districts, ("edges", "repairs", "generators")):
                known = np.flatnonzero((numbers := getattr(own, name)) >= 0)
                getattr(self.inward, name)[numbers[known]] = known

    @cached_property
    def by_urgency(self) -> list[int]:
        """The districts, those with the most dark load first."""
        dark_kw = [own.problem.objective.weight_kw[~own.problem.was_served].sum() for own in self.players]
        return np.argsort(np.negative(dark_kw), kind="stable").tolist()

    def runs(self, jobs: Jobs) -> Iterator[tuple[int, Jobs]]:
        """The whole's jobs in turn, as runs of one district's own. Each run has all the cuts that can hold for it."""
        if len(self.players) == 1:
            yield 0, jobs
            return
        for is_switching, stretch in itertools.groupby(jobs, lambda job: job.is_switching):
            ordered, cuts = split_cuts([job for job in stretch if job.close != NEXT])
            for number, run in itertools.groupby(ordered, self._district_of):
                own_cuts = [cut for cut in cuts if is_switching and self._district_of(cut) == number]
                yield number, self.inward([*run, *own_cuts])

    def _district_of(self, job: Job) -> int:
        return int(self.of_edge[job.edge] if job.is_switching else self.of_repair[job.open])


class Progress:
    """A schedule so far. The crews, the operators' calendar and the clock pass from one district to the next."""

    def __init__(self, split: Split) -> None:
        self.split, self.jobs, self._players = split, list[Job](), list(split.players)
        self.scene = split.whole.start  # of the district that moved last
        self.repairs, self.crews = copied(self.scene.repairs), copied(self.scene.crews)

    def player(self, number: int) -> Player:
        """Of a district, as things stand."""
        player, split = self._players[number], self.split
        if player.start is not self.scene:
            crews, ready = copied(self.crews), self.crews["ready_edge"]
            for crew in np.flatnonzero(ready >= 0).tolist():
                crews[crew].ready_edge = (
                    split.inward.edges[ready[crew]] if split.of_edge[ready[crew]] == number else FOREIGN
                )
            player = player.starting_at(
                player.start._replace(crews=crews, calendar=self.scene.calendar, clock=self.scene.clock)
            )
            self._players[number], self.scene = player, player.start
        return player

    def is_closed(self, edge: int) -> bool:
        """An edge of the whole."""
        return bool(self._players[self.split.of_edge[edge]].start.closed[self.split.inward.edges[edge]])

    def extend(self, jobs: Jobs) -> None:
        """By jobs of the whole."""
        for number, run in self.split.runs(jobs) if jobs else ():
            self._note(number, self.player(number).after(run))
        self.jobs += jobs

    def add(self, number: int, jobs: Jobs, after: Player | None = None) -> None:
        """A district's own jobs, and its player after them if that is at hand."""
        if jobs:
            self._note(number, after or self.player(number).after(jobs))
            self.jobs += self.split.outward[number](jobs)

    def _note(self, number: int, player: Player) -> None:
        ready = self.crews["ready_edge"]
        self._players[number], self.scene, self.crews = player, player.start, copied(player.start.crews)
        self.crews["ready_edge"] = np.where(self.crews["ready_edge"] == -1, -1, ready)
        self.repairs[self.split.outward[number].repairs] = player.start.repairs
