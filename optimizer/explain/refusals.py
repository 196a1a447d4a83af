"""Says which limit keeps dark load from its own normal supply, and by how much."""

from __future__ import annotations

import numpy as np

from backfeed.grid.checks.breach import Breach
from backfeed.grid.clock import NEVER
from backfeed.grid.loads import consumption_kw
from backfeed.grid.quantities import BASE_KVA
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.play.jobs import Job, Outcome
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.verify.verifier import Verifier

MOST_TOLD = 5


def refused_reclosings(player: Player, outcome: Outcome, budget: Budget) -> tuple[str, ...]:
    """For each switch on a sound normal path to load that the plan leaves dark: what closing it plainly would break."""
    problem, edges, switches = player.problem, player.problem.edges, player.problem.switches
    is_known = switches.locked_until_tick < problem.window.end_tick
    is_sound = edges.normally_closed & (outcome.closed | (switches.is_closable & is_known))
    is_sound &= ~switches.is_faulted & ~edges.touching(problem.is_forbidden)
    normal = problem.layout.feeding(is_sound)
    waiting = normal.live & ~outcome.live & ~problem.start.live
    has_load = problem.objective.weight_kw > 0
    told, tried = list[str](), 0
    at_home = problem.layout.feeding(outcome.closed & edges.normally_closed).live
    for edge in np.flatnonzero(is_sound & ~outcome.closed & edges.touching(waiting) & edges.touching(at_home)).tolist():
        if len(told) == MOST_TOLD or (tried >= MOST_TOLD and budget.left_s() <= 0):  # each trial is a whole rehearsal
            break
        behind = problem.graph.joined([edges.a[edge], edges.b[edge]], is_sound & edges.within(waiting)) & waiting
        if not (behind & has_load).any():
            continue
        tried += 1
        if finding := _finding(player, outcome, edge):
            load_kw = consumption_kw(problem.nodes.load_pu[behind]).sum() * BASE_KVA
            what = " ".join(problem.layout.element(edge))
            told.append(f"{what} stays open, with {load_kw:,.0f} kW behind it: if it closed, {finding}")
    return tuple(told)


def _finding(player: Player, outcome: Outcome, edge: int) -> str | None:
    verifier = Verifier(player.problem, lambda: player.candidate(()))
    candidate = player.candidate((*outcome.used, Job(edge)))
    closing_tick = max((own.tick for own in candidate.operations if own.edge == edge and own.closes), default=NEVER)
    findings = verifier.verdict(candidate).findings
    breaches = [own for own in findings if isinstance(own.cause, Breach) and own.tick >= closing_tick]
    return str(max(breaches, key=lambda own: getattr(own.cause, "excess", 0))) if breaches else None
