"""A closed transfer that is unsafe by itself may be safe while other load stands aside on another path."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from backfeed.optimizer.play.jobs import Job, Jobs, Outcome
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.strategies.construct.way_home import on_loop

MOST_SIDESTEPS = 24


def sidesteps(player: Player, now: Outcome, transfers: Iterable[Job]) -> Iterator[Jobs]:
    """Each is three transfers: aside, one of these, and back."""
    moves = (move for transfer in transfers for move in _around(player, now, transfer))
    return itertools.islice(moves, MOST_SIDESTEPS)


def _around(player: Player, now: Outcome, transfer: Job) -> Iterator[Jobs]:
    edges, root = player.problem.edges, now.feeding.root
    on_feeders = np.isin(root, root[[edges.a[transfer.close], edges.b[transfer.close]]])
    is_spare = ~now.closed & player.is_closable & edges.within(now.live) & edges.touching(on_feeders)
    for tie in np.flatnonzero(is_spare).tolist():
        for edge in sorted(on_loop(edges, now.feeding, tie)):
            if player.is_closable[edge] and not {tie, edge} & {transfer.close, transfer.open}:
                yield Job(tie, edge, transfer.wait), transfer, Job(edge, tie)
