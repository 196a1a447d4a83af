"""Says what a plan leaves out of its normal position."""

from __future__ import annotations

import numpy as np

from backfeed.optimizer.play.jobs import Outcome
from backfeed.optimizer.problem.problem import Problem


def abnormal_notes(problem: Problem, outcome: Outcome) -> list[str]:
    """Which switches stay out of their normal position for good, and why. Those beside a fault need no telling."""
    snapshot, edges, exists, notes = problem.snapshot, problem.edges, problem.switches.exists, []
    closed = outcome.closed
    has_more_to_come = problem.window.has_repair_in_sight or problem.has_patrols or not snapshot.after_repair
    if snapshot.work or (snapshot.repair_ticks and has_more_to_come):
        return []
    abnormal = (closed != edges.normally_closed) & ~edges.touching((problem.awaited_ticks > 0) & ~problem.nodes.is_root)
    slowest_ticks = (problem.switches.ticks + problem.switches.crew_ticks)[abnormal].max(initial=0)
    is_too_late = outcome.last_tick + slowest_ticks >= problem.window.end_tick
    reason = "the run ends first" if is_too_late else "no safe order of switching leads there, of those tried"
    if not is_too_late and problem.conditions.duty.has_rests and problem.switches.crew_ticks[abnormal].any():
        reason = "no safe order of switching was found within the crews' hours"
    for chosen, text in (
        (abnormal & ~exists & ~closed, "left open, since it has no switch that can be operated"),
        (abnormal & ~exists & closed, "left closed, since its switch cannot be operated"),
        (abnormal & exists, f"not back to normal, since {reason}"),
    ):
        if numbers := np.flatnonzero(chosen).tolist():
            notes.append(f"{text}: {', '.join(' '.join(problem.layout.element(e)) for e in numbers)}")
    return notes
