"""The one judge of candidates. It trusts no strategy, and rehearses each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from backfeed.grid.checks.breach import Breach
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.answers import Candidate
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.verify.rehearsal import Finding, Rehearsal


@dataclass(frozen=True, slots=True)
class Verdict:
    objective_kwh: float
    findings: tuple[Finding, ...]
    rejection: Finding | None  # the first that doing nothing does not excuse
    back_ticks: Array  # by bus

    @property
    def is_within_limits(self) -> bool:
        return not self.findings


class Verifier:
    def __init__(self, problem: Problem, idle: Callable[[], Candidate]) -> None:
        """`idle` gives the candidate with no operations. Where that breaks a limit, another may break one too."""
        self.problem, self._idle = problem, idle
        self._solver = FlowSolver(problem.network, problem.scenario.generators, is_local=True)

    def verdict(self, candidate: Candidate) -> Verdict:
        rehearsal = self.rehearse(candidate)
        rejected = (finding for finding in rehearsal.findings if not self._is_excused(finding))
        return Verdict(rehearsal.objective_kwh, tuple(rehearsal.findings), next(rejected, None), rehearsal.back_ticks)

    def rehearse(self, candidate: Candidate) -> Rehearsal:
        return Rehearsal(self.problem, self._solver, candidate)

    def _is_excused(self, finding: Finding) -> bool:
        return isinstance(finding.cause, Breach) and self._occasion(finding) in self._unavoidable

    @cached_property
    def _unavoidable(self) -> set[object]:
        return set(map(self._occasion, Rehearsal(self.problem, self._solver, self._idle()).findings))

    def _occasion(self, finding: Finding) -> object:
        """The tank that runs dry, or else the interval."""
        if isinstance(finding.cause, Breach) and finding.cause.kind == "fuel":
            return finding.cause.id
        return self.problem.window.interval_at(finding.tick)
