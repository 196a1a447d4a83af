"""The ways to choose open points. Whatever the way, the exact power flow judges the answer."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt, Le

from backfeed.grid.checks.safety import find_breaches
from backfeed.grid.quantities import Count
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.physics.current_flow import CurrentFlow, FittedCurrentFlow
from backfeed.optimizer.model.physics.lossless import Lossless, PerspectiveLosses
from backfeed.optimizer.model.physics.modified import ModifiedDistFlow
from backfeed.optimizer.model.physics.piecewise import RENEWALS, SEGMENTS, Piecewise
from backfeed.optimizer.reconfiguration.exchange import Exchange
from backfeed.optimizer.reconfiguration.judge import Goal, Judge, Verdict
from backfeed.optimizer.reconfiguration.model import ReconfigurationModel
from backfeed.optimizer.reconfiguration.solving import Findings, Solving, spanning_tree_start
from backfeed.scenarios.model.case import Case

# By name: the power-flow model, and whether its squares stay quadratic.
MODELS: dict[str, tuple[Any, bool]] = {
    "perspective": (PerspectiveLosses, False),
    "linear": (Lossless, False),
    "piecewise": (Piecewise, False),
    "lcf": (CurrentFlow, False),
    "lcf-fitted": (FittedCurrentFlow, False),
    "lcf-miqcp": (CurrentFlow, True),
    "modified": (ModifiedDistFlow, False),
    "modified-miqp": (ModifiedDistFlow, True),
}
AFTER_EXCHANGE = {"loss": "perspective", "cost": "perspective", "voltage": "modified", "switching": "linear"}
NEIGHBOURS = 30  # trees at which tangents are gathered
LINES_PER_S = 120  # of the time limit: with more, the model would give no bound in time


@dataclass(frozen=True, slots=True, kw_only=True)
class Method:
    model: Literal["exchange", "linear", "piecewise", "lcf", "lcf-fitted", "lcf-miqcp", "modified", "modified-miqp"] = (
        "exchange"
    )
    time_limit_s: Annotated[float, Gt(0), Le(1e6)] = 15.0
    segments: Annotated[int, Ge(1), Le(2000)] = SEGMENTS
    renewals: Annotated[int, Ge(0), Le(100)] = RENEWALS
    seed: Count = 0


@dataclass(frozen=True, slots=True)
class Choice:
    judge: Judge
    verdict: Verdict
    model: str | None  # the one that the findings refer to
    findings: Findings
    is_eased: bool


def choose_open_points(case: Case, goal: Goal, method: Method, budget: Budget) -> Choice:
    present = Judge(case, goal)(case.network.ties)
    is_eased = case.may_ease and goal.objective != "switching" and bool(find_breaches(present.flow, case.envelope))
    if is_eased:
        case = replace(case, envelope=case.envelope.eased_to(present.flow))
    judge = Judge(case, goal)
    present = judge.tuned(judge(case.network.ties))
    if method.model == "exchange":
        return Choice(judge, *_exchange_then_solve(judge, present, method, budget), is_eased)
    is_lcf = method.model.startswith("lcf")
    modelled = case.with_zi_loads() if is_lcf else case
    # Open solvers are slow to find good trees by themselves, so each model starts from a searched one.
    exchange = Exchange(Judge(modelled, goal), Budget(budget.limit_s / 3, 0), method.seed)
    first = spanning_tree_start(modelled) if is_lcf and goal.per_kw else present.open_lines
    start = first if goal.objective == "switching" else exchange.run(exchange.judge(first)).open_lines
    solving = _solving(modelled, goal, method.model, method, budget)
    if method.model == "piecewise":
        findings = solving.multi_step(start, method.renewals)
    else:
        findings = solving.branch_and_cut(start, exchange.runners_up(NEIGHBOURS))
    verdict = present if findings.best is None else judge.tuned(judge(findings.best))
    return Choice(judge, verdict, method.model, findings, is_eased)


def _exchange_then_solve(
    judge: Judge, present: Verdict, method: Method, budget: Budget
) -> tuple[Verdict, str | None, Findings]:
    exchange, name = Exchange(judge, budget, method.seed), AFTER_EXCHANGE[judge.goal.objective]
    best = exchange.run(present)
    if len(judge.network.lines) > LINES_PER_S * budget.limit_s or budget.is_spent(0.7):
        return best, None, Findings()
    solving = _solving(judge.case, judge.goal, name, method, budget)
    # For fewest operations the model's answers are of use only if they hold exactly, so those that fail are excluded.
    accept = (lambda lines: not judge.tuned(judge(lines)).breaches) if judge.goal.objective == "switching" else None
    findings = solving.branch_and_cut(best.open_lines, exchange.runners_up(NEIGHBOURS), accept)
    best = min([best, *(judge.tuned(judge(lines, best.var_kva)) for lines in findings.values)], key=lambda v: v.rank)
    return best, name, findings


def _solving(case: Case, goal: Goal, name: str, method: Method, budget: Budget) -> Solving:
    physics, exact = MODELS[name]
    physics = partial(physics, segments=method.segments) if name == "piecewise" else physics
    return Solving(ReconfigurationModel(case, goal, physics, exact, method.seed), budget)
