"""Keeps shed load dark for less long: it goes off as late as is safe, and comes back between two peaks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

from backfeed.grid.clock import ticks
from backfeed.optimizer.play.jobs import Job, Jobs
from backfeed.optimizer.play.kernel.work import OPEN_NOW
from backfeed.optimizer.problem.answers import EdgeOperation
from backfeed.optimizer.schedule import Schedule

GRID_TICKS = ticks(0.25)


def shorter_sheddings(best: Schedule, is_spent: Callable[[], bool]) -> Iterator[Jobs]:
    """The load that was shed last is the first to come back."""
    if not best.problem.may_shed:
        return
    jobs, was_live = best.jobs, best.outcome.packed["root"] >= 0
    sheddings = [own for own in best.outcome.operations if jobs[own.job].close == OPEN_NOW and was_live[own.job]]
    for own in () if best.player.is_overloaded_now else sheddings:
        yield _at_the_latest(best, partial(_put_off, jobs, own.job), own.tick, best.outcome.until_tick) or jobs
    for own in reversed(sheddings) if best.problem.window.is_varying else ():
        yield from () if jobs[own.job].breaks else _first_respite(best, own, is_spent)


def _first_respite(best: Schedule, shedding: EdgeOperation, is_spent: Callable[[], bool]) -> list[Jobs]:
    """From the first interval that can carry the load again, if there is one."""
    window, outcome = best.problem.window, best.outcome
    later = (own.tick for own in outcome.operations if own.edge == shedding.edge and own.tick > shedding.tick)
    back_tick = next(later, outcome.until_tick)
    is_within = (window.starts > shedding.tick) & (window.ends < back_tick)
    for tick, end_tick in zip(window.starts[is_within].tolist(), window.ends[is_within].tolist(), strict=True):
        if is_spent():
            break
        until = partial(_with_a_respite, best, shedding.edge, tick)
        if _holds(best, until(end_tick)):
            return [_at_the_latest(best, until, end_tick, back_tick - 1) or until(end_tick)]
    return []


def _put_off(jobs: Jobs, position: int, tick: int) -> Jobs:
    return *jobs[:position], jobs[position]._replace(wait=tick), *jobs[position + 1 :]


def _with_a_respite(best: Schedule, edge: int, tick: int, end_tick: int) -> Jobs:
    """The second shedding has no price, since the first has been priced until the repair."""
    jobs, operations = best.jobs, best.outcome.operations
    first, last = (1 + max(own.job for own in operations if own.tick <= moment) for moment in (tick, end_tick))
    shedding = Job(OPEN_NOW, edge, end_tick, sheds=True)
    return *jobs[:first], Job(edge, wait=tick), *jobs[first:last], shedding, *jobs[last:]


def _at_the_latest(best: Schedule, shed_at: Callable[[int], Jobs], tick: int, last_tick: int) -> Jobs:
    """By halving. Empty if no later moment keeps the limits."""
    early, late, found = tick // GRID_TICKS, last_tick // GRID_TICKS + 1, Jobs()
    while late - early > 1:
        middle = (early + late) // 2
        if _holds(best, trial := shed_at(middle * GRID_TICKS)):
            early, found = middle, trial
        else:
            late = middle
    return found


def _holds(best: Schedule, jobs: Jobs) -> bool:
    outcome = best.player.evaluate(jobs, best.until_tick)
    return outcome.is_safe and outcome.strain <= best.outcome.strain
