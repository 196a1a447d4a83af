"""Turns the best schedule into a plan: it is verified, given its status, and explained."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator, Sequence

from backfeed.grid.clock import NEVER
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation
from backfeed.optimizer.bounds.work import work_bound_kwh
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.dispatch.holding import with_held_set_points
from backfeed.optimizer.draft import Draft
from backfeed.optimizer.explain.drops import timed_operations
from backfeed.optimizer.explain.refusals import refused_reclosings
from backfeed.optimizer.explain.way_home import abnormal_notes
from backfeed.optimizer.plan import ErrandKey, Plan, PlannerWarning, Status
from backfeed.optimizer.play.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.play.kernel.work import CUT
from backfeed.optimizer.problem.answers import Candidate
from backfeed.optimizer.problem.objective import meets
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.review import review_tick
from backfeed.optimizer.schedule import Schedule
from backfeed.optimizer.verify.verifier import Verdict, Verifier


def make_plan(draft: Draft, budget: Budget, holds_set_points: bool, explains: bool) -> Plan:
    problem, stages, bound_kwh = draft.problem, draft.stages, draft.bound_kwh
    verifier = Verifier(problem, lambda: draft.builder.player.candidate((), draft.best.until_tick))
    schedule, candidate, verdict, faults = _verified(draft, verifier)
    if verdict.is_within_limits and holds_set_points:
        candidate = with_held_set_points(verifier, candidate)
    objective_kwh = verdict.objective_kwh
    if problem.snapshot.is_narrowed or not problem.objective.is_exact:
        bound_kwh = None
    if bound_kwh is not None and problem.snapshot.work:
        bound_kwh = None if schedule.undone_count else bound_kwh + work_bound_kwh(problem, schedule.permit_ticks)
    if bound_kwh is not None and not meets(bound_kwh, objective_kwh):
        cuts_off = any(job.sheds or (job.work >= 0 and problem.snapshot.faults) for job in schedule.jobs)
        if verdict.is_within_limits and not cuts_off:  # a bound allows for neither
            faults.append(f"a bound of {bound_kwh:,.1f} was dropped, since a plan loses {objective_kwh:,.1f}")
        bound_kwh = None
    for fault in faults:
        warnings.warn(fault, PlannerWarning, stacklevel=1)
    is_proved = bound_kwh is not None and meets(objective_kwh, bound_kwh)
    with draft.player.step_limit(UNLIMITED_STEPS):
        first = draft.player.evaluate(schedule.first_switching)
    end_ticks = zip(candidate.repairs, problem.snapshot.repair_ticks, strict=False)
    repair_ticks = tuple(own.end_tick if own.end_tick < NEVER else expected for own, expected in end_ticks)
    return Plan(
        operations=timed_operations(problem, schedule.jobs, candidate),
        crew_jobs=schedule.crew_jobs,
        later_errands=tuple(_later_errands(draft, schedule)),
        repair_ticks=repair_ticks,
        back_ticks=_back_ticks(problem, verdict, repair_ticks, schedule.is_whole),
        permit_ticks=schedule.permit_ticks,
        review_tick=0 if faults or schedule.undone_count else review_tick(schedule),
        is_whole=schedule.is_whole,
        set_points=candidate.set_points,
        until_tick=candidate.until_tick,
        model=stages.model,
        solver=stages.solver,
        status=_status(verdict, budget, is_proved),
        within_limits=verdict.is_within_limits,
        objective=objective_kwh,
        bound=objective_kwh if is_proved else bound_kwh,  # a proof differs from it only by rounding
        steps=min(draft.player.play(draft.search.best).steps, first.steps) or min(first.steps, 1),
        gains=_gains_kwh(draft),
        refusals=refused_reclosings(draft.player, first, budget) if explains and not draft.is_storm else (),
        effort=draft.player.effort,
        unfinished_size=0 if draft.is_storm else stages.unfinished_size,
        notes=(*faults, *stages.notes, *abnormal_notes(problem, first)),
    )


def _verified(draft: Draft, verifier: Verifier) -> tuple[Schedule, Candidate, Verdict, list[str]]:
    """The best schedule or, if the verifier rejects it, the longest start of it that passes. Last come the reasons.

    Crews still go to their faults, unless that is what was rejected.
    """
    schedule, reasons = draft.best, list[str]()
    while True:
        candidate = schedule.candidate()
        verdict = verifier.verdict(candidate)
        made = [own.job for own in candidate.operations if verdict.rejection and own.tick <= verdict.rejection.tick]
        if not made:
            return schedule, candidate, verdict, reasons[:1]
        reasons.append(f"the plan was cut short, since the exact check found that {verdict.rejection}")
        cuts = itertools.takewhile(lambda job: job.is_switching, schedule.jobs[made[-1] :])
        jobs = (*schedule.jobs[: made[-1]], *(job for job in cuts if job.close == CUT))
        jobs = draft.builder.with_crews_sent(jobs) if schedule.jobs[made[-1]].is_switching else jobs
        schedule = Schedule.of(schedule.player, jobs)


def _later_errands(draft: Draft, schedule: Schedule) -> Iterator[tuple[int, ErrandKey]]:
    """What the routes hold beyond the schedule's end, for the next plan to start from."""
    made = {job.task for job in schedule.crew_jobs}
    for crew, route in enumerate(draft.builder.routes.errands):
        for errand in route:
            if isinstance(errand, Operation):
                yield from [(crew, errand)] * (errand not in made)
            elif schedule.outcome.repairs[errand].crew < 0:
                yield crew, draft.problem.snapshot.faults[errand].key


def _back_ticks(problem: Problem, verdict: Verdict, repair_ticks: Sequence[int], is_whole: bool) -> Array:
    """By bus: when the plan brings it back or, beyond its end, when the normal path should be sound. Else NEVER."""
    back_ticks, buses = verdict.back_ticks.copy(), problem.nodes.bus
    if not is_whole:
        sound_ticks = problem.damage.awaited_ticks(repair_ticks[: len(problem.snapshot.faults)])
        is_left = (back_ticks[buses] == NEVER) & (sound_ticks > 0)
        back_ticks[buses[is_left]] = sound_ticks[is_left]
    return back_ticks


def _gains_kwh(draft: Draft) -> dict[str, float]:
    routes, whole_kwh = draft.builder.routes, draft.proposed_kwh - draft.best.outcome.lost_kwh
    further = {"routes": routes.saved_kwh, "schedule": whole_kwh}
    return draft.stages.gains_kwh | {name: kwh for name, kwh in further.items() if kwh > 1e-6}


def _status(verdict: Verdict, budget: Budget, is_proved: bool) -> Status:
    if not verdict.is_within_limits:
        return "infeasible"
    return "time_limit" if budget.cut_in else "optimal" if is_proved else "feasible"
